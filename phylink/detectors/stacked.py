"""The best quadratic detector for an enrolment and a window, and its guarantee."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from phylink.detectors.authenticator import Authenticator
from phylink.detectors.by_reference import Referencing
from phylink.detectors.impaired import ImpairedForm
from phylink.detectors.quadratic import (
    QuadraticDetector,
    from_factors,
    from_whitened_form,
    proof_for,
    with_weight_floor,
)
from phylink.theory.gaussian.attack import forged_factor, whitened_forged_factor
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.guarantee.reach import Scored
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, adjoint, power, transformed
from phylink.theory.rows import flat
from phylink.theory.separable.law import in_each_mode
from phylink.theory.separable.stack import ModeAttacks, Stack

_WEIGHT_FLOOR = 1e-4
"""Within a mode, every direction of u gets this share of the largest weight. A mode with less is left out whole."""
_MOST_ENTRIES = 256


class StackedForm:
    """The likelihood ratio test for the stack's maximin attack, with its blind spots closed.

    In each mode the score is Σ w |A x + B u|², where x and u are summaries. It has at most twice as many terms as u
    has entries.
    """

    def __init__(self, stack: Stack, alpha: float) -> None:
        self.law = stack.law
        terms = {each: self._terms(stack, alpha, each) for each in stack.models}
        weights, maps = (np.array(part) for part in zip(*(terms[each] for each in stack.powers), strict=True))
        largest = np.abs(weights).max(axis=1)
        self._modes = np.flatnonzero(largest >= _WEIGHT_FLOOR * largest.max())
        self._weights = weights[self._modes]
        self._of_x, self._of_u = np.split(maps[self._modes], [self.law.parts[0].stop], axis=2)

    def _terms(self, stack: Stack, alpha: float, mode_power: float) -> tuple[Array, Array]:
        cov = stack.models[mode_power].cov
        factor = whitened_forged_factor(cov, stack.maximin(alpha)[mode_power])
        assert factor is not None
        vectors, singular, _ = np.linalg.svd(factor)
        matrix = with_weight_floor(cov, from_whitened_form(cov, 1 - singular**-2, vectors), _WEIGHT_FLOOR).matrix
        x, y = self.law.sizes[:2]
        unpadded = np.append(np.arange(x), cov.n + np.arange(y))
        weights, directions = np.linalg.eigh(matrix[np.ix_(unpadded, unpadded)])
        kept = np.argsort(-np.abs(weights))[: 2 * y]
        return weights[kept], adjoint(directions[:, kept])

    def references(self, enrolments: Array) -> Array:
        """A x, which is all that Bob keeps of enrolments of shape (rows, times, antenna pairs, subcarriers)."""
        return self.of_summaries(self.law.of_enrolment(enrolments))

    def of_summaries(self, summaries: Array) -> Array:
        """The same from their summaries."""
        return flat(in_each_mode(self._of_x, summaries[:, self._modes]))

    def of_windows(self, windows: Array) -> Array:
        """The u of `on_references`."""
        u = flat(self.law.of_window(windows)[:, self._modes])
        return np.pad(u, ((0, 0), (0, self._weights.size - u.shape[1])))

    def __call__(self, references: Array, windows: Array) -> Array:
        """The scores of windows of that shape."""
        of_u = in_each_mode(self._of_u, self.law.of_window(windows)[:, self._modes])
        return np.asarray(power(references + of_u.reshape(references.shape)) @ self._weights.ravel())

    @property
    def why_no_guarantee(self) -> str:
        """The reason, if the proof would be too large."""
        if self._of_u.shape[0] * self._of_u.shape[2] <= _MOST_ENTRIES:
            return ""
        return f"the proof is worked out only for windows of up to {_MOST_ENTRIES} entries"

    def guarantee(self, alpha: float, good_enough: float = 0.0) -> float:
        """The β that no attack exceeds at the exact threshold, or 1. The proof stops once it is `good_enough`."""
        cov, _, threshold, floor = self.scored(alpha)
        return proof_for(cov, self.on_references, floor).at(threshold, good_enough).beta

    def scored(self, alpha: float) -> Scored:
        """The pair of `on_references`, at the exact threshold."""
        cov = self._pair_covariance()
        size = self._of_u.shape[0] * self._of_u.shape[2]
        floor = np.diag(self.law.noise.forgery * (np.arange(cov.n) < size)) if self.law.noise.forgery else None
        return Scored(cov, self.on_references.matrix, self.on_references.threshold(cov, alpha), floor)

    @cached_property
    def on_references(self) -> QuadraticDetector:
        """The same score for one pair: A x as x, and the window's summary, padded with zeros, as u."""
        of_u = block_diag(*self._of_u)
        terms, entries = of_u.shape
        return from_factors(
            self._weights.ravel(), np.hstack([np.eye(terms), np.pad(of_u, ((0, 0), (0, terms - entries)))])
        )

    def forged_factor(self, stack: Stack, attacks: ModeAttacks) -> Array:
        """F with that pair = F ω for a white ω, under an attack. A third block of zeros stands for Bob's noise."""
        references = []
        windows = []
        for mode, of_x in zip(self._modes, self._of_x, strict=True):
            mode_power = stack.powers[mode]
            x, u = np.split(forged_factor(stack.models[mode_power].cov, attacks[mode_power]), 2)
            references.append(of_x @ x[: of_x.shape[1]])
            windows.append(u[: self._of_u.shape[2]])
        factor = np.vstack([block_diag(*references), block_diag(*windows)])
        return np.pad(factor, ((0, 3 * self._weights.size - len(factor)), (0, 0)))

    def _pair_covariance(self) -> JointCovariance:
        """With A x in place of x. Eve's best guess of A x holds all that she knows of it, so it serves as z."""
        law = self.law
        modes, terms, entries = self._of_u.shape
        blocks = []
        for mode_power, of_x in zip(law.modes[0][self._modes], self._of_x, strict=True):
            view = block_diag(of_x, np.eye(entries), of_x @ law.guess(mode_power, law.parts[0]))
            blocks.append(transformed(view, law.covariance(mode_power)))
        n = modes * terms
        places = np.hstack(
            [
                part * n + np.arange(modes * size).reshape(modes, size)
                for part, size in enumerate((terms, entries, terms))
            ]
        ).ravel()
        K = np.zeros((3 * n, 3 * n), complex)
        K[np.ix_(places, places)] = block_diag(*blocks)
        return JointCovariance(K, n)


@dataclass(eq=False, repr=False)
class StackedDetector(Referencing):
    """The recommended detector of a link's enrolment.

    The enrolment is aligned among its packets, and then turned to a flat channel, where a fixed line of sight lies.
    """

    form: StackedForm | ImpairedForm
    _at_pilots: Callable[[Array], Array]
    """From Bob's estimates of some packets in each row to his LS estimates."""
    _alignment: Alignment
    _line_of_sight: float

    def __post_init__(self) -> None:
        self.window = self.form.law.window

    def __deepcopy__(self, memo: object) -> "StackedDetector":
        """All Alices share the form."""
        return copy.copy(self)

    def enrol(self, packets: Array) -> None:
        """Keep what the form needs of them."""
        self._reference = self.references([packets])

    def score(self, windows: Array) -> Array:
        """Of single packets, or of windows."""
        rows = len(windows)
        return self.judged(self._reference.repeat(rows, axis=0), windows.reshape(rows, self.window, -1))

    def references(self, enrolments: Array | list[Array]) -> Array:
        packets = self._alignment.together(self._at_pilots(np.asarray(enrolments)))
        if "phase" in self._alignment.steps:
            packets = self._alignment.with_steps("phase").like(packets, np.ones(packets[:1, 0].shape))
        return np.hstack([packets.mean(axis=1), self.form.references(self._scattered(packets))])

    def judged(self, references: Array, windows: Array) -> Array:
        packets = self._at_pilots(windows)
        means, references = np.split(references, [packets.shape[2]], axis=1)
        if isinstance(self.form, ImpairedForm):
            return self.form(references, self._scattered(self._alignment.together(packets)))
        aligned = self._alignment.rows(packets, means.repeat(packets.shape[1], axis=0))
        return self.form(references, self._scattered(aligned))

    def _scattered(self, packets: Array) -> Array:
        return packets.reshape(*packets.shape[:2], self.form.law.antennas.bob, -1) - self._line_of_sight


def exact_form_of(score: Authenticator) -> StackedForm | None:
    """The quadratic form behind an enrolment's detector, if it has one."""
    detector = getattr(score, "detector", None)
    return detector.form if isinstance(detector, StackedDetector) and isinstance(detector.form, StackedForm) else None
