"""Likelihood ratio tests that integrate out what the receiver does to each packet."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from phylink.detectors.definition import Score
from phylink.detectors.model_threshold import alices_scores, frames_for
from phylink.detectors.quadratic import QuadraticDetector, whitened_form
from phylink.errors import PhylinkError
from phylink.theory.gaussian.covariance import JointCovariance, canonical, of_bob
from phylink.theory.impaired.density import ImpairedDensity, Prior, slope_resolution
from phylink.theory.impaired.model import ImpairmentModel, slope_grid
from phylink.theory.linalg import Array, adjoint, gram, hermitian_part
from phylink.theory.rates import check_rate
from phylink.theory.rows import flat, gaussian_rows
from phylink.theory.seeds import generator
from phylink.theory.separable.law import in_each_mode
from phylink.theory.separable.reduced import reduced
from phylink.theory.separable.stack import Stack

_MAX_SLOPES = 1024
_ALIGNED_FRAMES = 4000
_WILD_GAIN = 5.5
"""In standard deviations."""


class ImpairedDetector:
    """The score ln p_Eve(x, u) − ln p_Alice(x, u), with u's phase, slope and gain integrated out.

    Call it as `detector(x, u)`. x is impaired too. Its slope and gain are first estimated from x alone
    and undone, and the two laws are widened by what that leaves.

    Args:
        cov: The model without impairments.
        impairments: The receiver's.
        forged: The covariance of (x, u) under the attack. Without one, the score is −ln p_Alice(u | x).
    """

    def __init__(self, cov: JointCovariance, impairments: ImpairmentModel, forged: Array | None) -> None:
        self._impairments = impairments
        of_x = slice(impairments.size)
        alice, mean = impairments.on_entries(*of_bob(cov))
        K, centre = _widened(alice, mean, impairments, np.ones((1, impairments.size)))
        K = K[of_x, of_x]
        centre = centre[of_x]
        prior = _prior(impairments, slope_resolution(K, centre, impairments), 0.0, 0.0)._replace(phases=0)
        self._x_alone = ImpairedDensity(K, centre, impairments, prior)

        rng = generator(0, "alignment")
        clean = gaussian_rows(rng, _ALIGNED_FRAMES, np.linalg.cholesky(alice[of_x, of_x])) + mean[of_x]
        phases, *drawn = impairments.draw(_ALIGNED_FRAMES, rng)
        seen = clean * impairments.factors(phases, *drawn)
        left = np.array(drawn) - self._estimate(
            seen if impairments.estimator is None else impairments.entries(seen @ impairments.estimator.T)
        )
        residual = impairments.factors(0 * phases, *left)
        K, self._mean = _widened(alice, mean, impairments, residual)
        prior = _prior(impairments, slope_resolution(K, self._mean, impairments), *left.std(axis=(1, 2)))
        self._alice = ImpairedDensity(K, self._mean, impairments, prior)
        self._eve = None
        if forged is not None:
            widened, _ = _widened(impairments.on_entries(forged, of_bob(cov)[1])[0], mean, impairments, residual)
            self._eve = ImpairedDensity(_no_blind_spot(K, widened, impairments.size), self._mean, impairments, prior)

    def _estimate(self, x: Array) -> Array:
        """At each site, the slope of each x, and the logarithm of its gain."""
        if not (self._impairments.slope or self._impairments.gain_db):
            return np.zeros((2, len(x), self._impairments.sites))
        return np.array(self._x_alone.posterior(x[:, :0], x)[1:])

    def __call__(self, x: Array, u: Array) -> Array:
        impairments = self._impairments
        n = impairments.from_estimates.shape[1]
        if x.shape[1:] != (n,) or u.shape != x.shape:
            raise PhylinkError(f"this detector takes x and u of shape (frames, {n}), not {x.shape} and {u.shape}")
        x = impairments.entries(x)
        u = impairments.entries(u)
        if impairments.slope or impairments.gain_db:
            x = x / impairments.factors(np.zeros((len(x), 1)), *self._estimate(x))
        if self._eve:
            return _log_ratio(self._alice, self._eve, x, u)
        return self._alice.of_x(x) - self._alice(x, u)

    def threshold(self, cov: JointCovariance, alpha: float) -> float:
        """The score above which Alice is rejected with probability `alpha`, from simulated frames of the model.

        The α that it gives has a standard error of 3% at 0.01, and 10% from 0.001 down. `alpha` must be 1e-5 or more.
        """
        return float(np.quantile(alices_scores(self, cov, self._impairments, frames_for(alpha, 100_000)), 1 - alpha))

    def guarantee(self, cov: JointCovariance, alpha: float, noise_floor: ArrayLike | None = None) -> float:
        """1.0: no guarantee is proved for this score. Audit it, or use the built-in `aligned`, which has one."""
        check_rate(alpha, "alpha")
        return 1.0

    def arrays(self) -> dict[str, ArrayLike]:
        """All that defines the score, for another simulator. The how-to on exports gives the formula."""
        impairments = self._impairments
        arrays: dict[str, ArrayLike] = {
            "entries": impairments.from_estimates,
            "phases": impairments.phases,
            "rank": impairments.rank,
            "sites": impairments.sites,
            "positions": np.tile(impairments.positions, impairments.pairs),
        }
        for name, density in (("reference", self._x_alone), ("alice", self._alice), ("eve", self._eve)):
            if density:
                law = {"K": density.K, "mean": density.mean, **density.prior._asdict()}
                arrays |= {f"{name}_{key}": value for key, value in law.items() if key != "phases"}
        return arrays

    def __repr__(self) -> str:
        return f"ImpairedDetector(n={self._impairments.from_estimates.shape[1]})"


class ImpairedForm:
    """The same ratio for an enrolment and a window, each aligned among its own packets.

    The window then counts as one long packet, with one unknown phase, slope and gain.

    Args:
        stack: The problem for an aligned enrolment.
        alpha: The false alarm rate, at which the stack's maximin attack is taken.
        receiver: The impairments of one packet's LS estimates.
        line_of_sight: The amplitude of the fixed one.
    """

    def __init__(self, stack: Stack, alpha: float, receiver: ImpairmentModel, line_of_sight: float) -> None:
        self.law = law = stack.law
        self._line_of_sight = line_of_sight
        self._reduced = reduced(stack, stack.maximin(alpha))
        alice, eve, _ = self._reduced
        mean = self._reduced.mean(line_of_sight)
        layout = replace(receiver, pairs=receiver.pairs * law.window, gain_db=receiver.gain_db / math.sqrt(law.window))
        left = np.array([receiver.slope / math.sqrt(3), receiver.gain]) / math.sqrt(law.enrolment)
        prior = _prior(layout, slope_resolution(alice, mean, layout), *left)
        self._alice = ImpairedDensity(alice, mean, layout, prior)
        self._eve = ImpairedDensity(_no_blind_spot(alice, eve, layout.size), mean, layout, prior)

    def references(self, enrolments: Array) -> Array:
        """As in `StackedForm`."""
        return flat(in_each_mode(self._reduced.keeping, self.law.of_enrolment(enrolments)))

    def __call__(self, references: Array, windows: Array) -> Array:
        u = flat(windows.swapaxes(1, 2)) + self._line_of_sight
        return _log_ratio(self._alice, self._eve, references, u)


def allowing_for(impairments: ImpairmentModel | None, cov: JointCovariance, test: QuadraticDetector) -> Score:
    """A likelihood ratio test Q = K_0⁻¹ − K_1⁻¹ as it is, or the same test with the impairments integrated out."""
    if impairments is None:
        return test
    lift = canonical(cov).lift()
    weights, vectors = np.linalg.eigh(whitened_form(cov, test))
    # A weight of 1 stands for an attack of unlimited power, as in the test that assumes no attack.
    factor = lift @ vectors / np.sqrt(np.maximum(1 - weights, 1e-6))
    return ImpairedDetector(cov, impairments, gram(factor))


def _widened(K: Array, mean: Array, impairments: ImpairmentModel, residual: Array) -> tuple[Array, Array]:
    """The covariance and the mean of (x, u) when both have x's phases, and a residual factor like these rows."""
    together = residual.T @ residual.conj() / len(residual) * impairments.same_phase
    kept = np.zeros_like(mean) if impairments.phases else mean * np.tile(residual.mean(axis=0), 2)
    return (K + np.outer(mean, mean.conj())) * np.tile(together, (2, 2)) - np.outer(kept, kept.conj()), kept


def _prior(impairments: ImpairmentModel, step: float, slope_error: float, gain_error: float) -> Prior:
    """The impairment of a packet relative to a reference that has these normal errors."""
    gain = math.hypot(impairments.gain, gain_error)
    if not impairments.slope:
        return Prior(impairments.phases, np.zeros(1), np.ones(1), gain)
    reach = impairments.slope + min(3 * slope_error, impairments.slope)
    count = min(math.ceil(2 * reach / step) + 2, _MAX_SLOPES)
    blur = slope_error + 1e-9 * reach
    slopes = slope_grid(reach, count)
    weights = (
        ndtr((impairments.slope - np.abs(slopes)) / blur) - ndtr((-impairments.slope - np.abs(slopes)) / blur) + 1e-9
    )
    return Prior(impairments.phases, slopes, weights / weights.sum(), gain)


def _log_ratio(alice: ImpairedDensity, eve: ImpairedDensity, x: Array, u: Array) -> Array:
    """Both laws find a wild gain equally unlikely, so their ratio alone would let a flood pass."""
    of_alice, _, log_gain = alice.posterior(x, u)
    wild = np.abs(log_gain).max(axis=1) / (alice.prior.gain or 1.0)
    return np.where(wild > _WILD_GAIN, 1e6 * wild, eve(x, u) - of_alice)


def _no_blind_spot(alice: Array, eve: Array, entries: int) -> Array:
    """Eve's covariance, made at least as wide as Alice's in every direction of u given x, so that no flood passes."""
    size = len(alice) - entries
    precision = np.linalg.inv(eve)
    root = np.linalg.cholesky(hermitian_part(np.linalg.inv(alice)[size:, size:]))
    ratios, vectors = np.linalg.eigh(np.linalg.solve(root, adjoint(np.linalg.solve(root, precision[size:, size:]))))
    lacking = np.linalg.solve(adjoint(root), vectors) * np.sqrt(np.maximum(1.001 - 1 / ratios, 0.0))
    widened = eve.copy()
    widened[size:, size:] += gram(lacking)
    return widened
