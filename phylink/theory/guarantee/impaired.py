"""The guarantee of a fitted score on a receiver that distorts each packet.

An ideal Eve can send any u, so u's own impairment does not help Bob. He tries J slopes, which multiplies the bound by
J. What remains is x's impairment. Its phases leave the score as it is. Its gain and its slope are told to Eve, and the
bound is averaged over them, by sums that are never below the integrals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.guarantee.fitted import FittedProof
from phylink.theory.guarantee.quadratic import Guarantee, Line, from_log
from phylink.theory.impaired.model import ImpairmentModel, slope_grid
from phylink.theory.linalg import Array, adjoint, blas_threads_for, on_both, transformed

_GAIN_EDGES = np.linspace(-12, 12, 961)
"""In standard deviations. Beyond them Eve is taken to pass always."""
_GAINS_WITH_A_SIGMA = (0.0, -3.0, 3.0)
_LOSS_PER_CELL = 0.1
"""About what a cell of slopes may add to ln β, beyond its centre's."""
_MOST_CELL_WORK = 2**20
"""Cells times n², which bounds the time of a proof."""
_FEWEST_CELLS = 32
"""However large n is, so many cells are afforded."""
_MOST_CELLS = 400
"""More would hardly lower the guarantee."""
_ORDERS = np.geomspace(1.01, 1e5, 100)[:, None]
_ROUNDING = 1e-9
_STEADY = ImpairmentModel(np.zeros(1))
"""Stands in for a receiver without impairments."""


class FittedTest(NamedTuple):
    """A detector accepts only if s* Q s ≤ `threshold` for s = (x, c u), with some c and at one of its slopes."""

    matrix: Array
    """Q, on Bob's estimates."""
    threshold: float
    fitted: int = 1
    """The number of equal runs of u that each get a c of their own."""
    slopes: int = 1


def why_not_covered(impairments: ImpairmentModel | None) -> str:
    """The reason why the proof does not reach this receiver, if there is one."""
    if impairments and impairments.slope and impairments.rank < impairments.size:
        return "with a timing error, the proof needs an estimator that keeps every pilot, such as ls"
    if impairments and impairments.sites > 1 and (impairments.slope or impairments.gain_db):
        return "the proof does not cover a timing or gain error at each of several receivers"
    return ""


def _couples_antennas(matrix: Array, receiver: ImpairmentModel) -> bool:
    """x's phases would then change the score."""
    n = len(matrix) // 2
    antennas = np.tile(np.arange(n) * receiver.phases // n, 2)
    return bool(np.abs(matrix * (antennas[:, None] != antennas)).max() > _ROUNDING * np.abs(matrix).max())


def fitted_guarantee(cov: JointCovariance, test: FittedTest, impairments: ImpairmentModel | None) -> Guarantee:
    """No attack passes the test more often. `cov` is without the impairments."""
    receiver = impairments or _STEADY
    if why_not_covered(receiver) or _couples_antennas(test.matrix, receiver) or not np.isfinite(test.threshold):
        return Guarantee(1.0, "unproved")
    with blas_threads_for(2 * cov.n):
        centre = _proof_at(cov, test, receiver, 0.0)
        if not centre.can_prove:
            return Guarantee(1.0, "flooded" if centre.flooded else "unproved")
        return from_log(math.log(_over_slopes(cov, test, receiver, centre)))


def rough_log_beta(cov: JointCovariance, test: FittedTest, impairments: ImpairmentModel | None) -> float:
    """A quick estimate of ln of that guarantee, to choose a test by. It proves nothing, and may lie above 0."""
    receiver = impairments or _STEADY
    logs = []
    for slope in {-0.7 * receiver.slope, 0.7 * receiver.slope}:
        proof = _proof_at(cov, test, receiver, slope)
        if not proof.can_prove:
            return math.inf
        line = proof.line_for(test.threshold, math.inf)
        logs += line(_thresholds(test, receiver, [1, -1])).tolist()
    return float(np.logaddexp.reduce(logs) + np.log(test.slopes / len(logs)))


def _proof_at(cov: JointCovariance, test: FittedTest, receiver: ImpairmentModel, slope: float) -> FittedProof:
    """For an x with this slope. Eve's u is given the same, which she could as well do herself."""
    matrix = test.matrix
    if slope:
        turn = on_both(receiver.on_estimates(np.exp(slope * receiver.turn_rates)))
        matrix = transformed(adjoint(turn), matrix)
    return FittedProof(canonical(cov), lambda F: transformed(adjoint(F), matrix), means(cov)[0], test.fitted)


def _over_slopes(cov: JointCovariance, test: FittedTest, receiver: ImpairmentModel, centre: FittedProof) -> float:
    """The bound on β, averaged over x's slope and gain. `centre` is the proof at a slope of 0."""
    thresholds = dict.fromkeys(_thresholds(test, receiver, _GAINS_WITH_A_SIGMA).tolist())
    if not receiver.slope or _ignores_a_common_slope(test, receiver):
        return _over_gains(test, receiver, [centre.line_for(threshold) for threshold in thresholds])
    lines = [centre.line_for(threshold, math.inf) for threshold in thresholds]
    drift = _Drift(cov, receiver)
    depth = max(-math.log(_over_gains(test, receiver, lines)), 1.0)
    wanted = receiver.slope * math.sqrt(2 * drift.information * depth)
    affordable = min(max(_MOST_CELL_WORK // cov.n**2, _FEWEST_CELLS), _MOST_CELLS)
    cells = math.ceil(min(wanted / _LOSS_PER_CELL + 1, affordable))
    betas = []
    for slope in slope_grid(receiver.slope, cells):
        proof = _proof_at(cov, test, receiver, slope)
        beta = _over_gains(test, receiver, [proof.tangent(line.tilt) for line in lines]) if proof.can_prove else 1.0
        betas.append(drift.at_most(beta, receiver.slope / cells))
    return float(np.mean(betas))


def _ignores_a_common_slope(test: FittedTest, receiver: ImpairmentModel) -> bool:
    moved = test.matrix @ on_both(receiver.on_estimates(receiver.turn_rates))
    return bool(np.abs(moved + adjoint(moved)).max() <= _ROUNDING * np.abs(moved).max())


def _thresholds(test: FittedTest, receiver: ImpairmentModel, deviations: ArrayLike) -> Array:
    """The score grows with the square of x's gain, which is as if the threshold fell."""
    return np.asarray(test.threshold * np.exp(-2 * receiver.gain * np.asarray(deviations)))


def _over_gains(test: FittedTest, receiver: ImpairmentModel, lines: Sequence[Line]) -> float:
    """β is monotone in the threshold, so each step of the gain is taken at its worse end."""
    logs = np.min([line(_thresholds(test, receiver, _GAIN_EDGES)) for line in lines], axis=0) + math.log(test.slopes)
    betas = np.exp(logs.clip(-700.0, 0.0))
    if not receiver.gain:
        return float(betas[0])
    tails = ndtr(-np.abs(_GAIN_EDGES))
    return float(np.abs(np.diff(tails)) @ np.maximum(betas[:-1], betas[1:]) + 2 * tails[0])


class _Drift:
    """How fast the law of (x, z) moves with x's slope. That bounds β between two slopes at which it is proved."""

    def __init__(self, cov: JointCovariance, impairments: ImpairmentModel) -> None:
        form = canonical(cov)
        self._rates = np.zeros(0)
        self._of_the_mean = math.inf
        if form.hidden.min() > 0:
            # In white coordinates: what Eve does not know of x, and then what she does.
            moved = (form.from_x / np.sqrt(form.hidden)[:, None]) @ impairments.on_estimates(impairments.turn_rates)
            top = moved @ np.hstack([form.to_x * np.sqrt(form.hidden), form.to_x * np.sqrt(1 - form.hidden)])
            generator = np.vstack([top, np.zeros_like(top)])
            self._rates = np.linalg.eigvalsh(generator + adjoint(generator))
            self._of_the_mean = float(np.linalg.norm(moved @ means(cov)[0]))
        self.information = float(np.sum(self._rates**2) + 2 * self._of_the_mean**2)
        """Fisher's."""

    def at_most(self, beta: float, distance: float) -> float:
        """At any slope within this distance of one with this β. It is Hölder's inequality, at the best order q."""
        growth = math.exp(min(distance * np.abs(self._rates).max(initial=0.0), 300.0))
        allowed = _ORDERS[_ORDERS[:, 0] * (growth - 1) < growth]
        if not (len(allowed) and math.isfinite(self.information)):
            return 1.0
        q = allowed[:, 0]
        logs = [sign * distance * self._rates for sign in (-1, 1)]
        of_the_spread = np.max(
            [np.sum((1 - allowed) * each - np.log1p((1 - allowed) * np.expm1(each)), axis=1) for each in logs], axis=0
        )
        of_the_mean = q * (q - 1) * (distance * self._of_the_mean) ** 2 * growth / (q + (1 - q) * growth)
        return math.exp(min(np.min(((q - 1) * math.log(beta) + of_the_spread + of_the_mean) / q), 0.0))
