"""A guarantee against an Eve who reaches only the estimates A p, where A follows from her channel h to Bob.

Tell her h. Then x = μ + Ψ ξ + e, where μ = E[x | h], ξ is the white rest of what she knows, and e is unknown to her.
With Σ the covariance of e and of Bob's noise, and R = σ Q (I + σ Σ Q)⁻¹, the tangent bound is

    P(T ≤ t | h, ξ) ≤ c(σ) exp(σ t) exp(−s* R s),    s = (μ + Ψ ξ, A p).

Her best p and the mean over ξ are Gaussian integrals. The mean over h is sampled, and its upper end is taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq
from scipy.special import logsumexp

from phylink.theory.frames import BATCH_VALUES, batch_sizes
from phylink.theory.gaussian.covariance import JointCovariance, canonical
from phylink.theory.guarantee.quadratic import GuaranteeProof
from phylink.theory.linalg import Array, adjoint, complex_normal, gram, hermitian_part, psd_factor, transformed
from phylink.theory.seeds import generator

RISK = 0.01
"""That the true mean over h lies above that upper end."""
_STAKES = np.array([0.99, 0.3, 0.1, 0.03])
_MOST_DRAWS = 30_000
_MOST_WORK = 2**31
"""Draws, times the cube of the size of u."""
_FEWEST_DRAWS = 500
_PILOT_DRAWS = 50
_TILTS = np.arange(-9.0, 3.0, 0.4)
_KEPT_TILTS = 3
_CLOSE_ENOUGH = 1.08
"""Sampling stops once the upper end is within this factor of the mean."""


class Scored(NamedTuple):
    """A quadratic score on a model whose z is all that Eve knows."""

    cov: JointCovariance
    matrix: Array
    threshold: float
    floor: Array | None


class Reach(NamedTuple):
    """Her channel as a function of a white vector."""

    of_x: Array
    """μ, less the mean of x, is this times the white vector."""
    maps: Callable[[Array], Array]
    """A for each row of white vectors, of shape (rows, entries of u, what she sends)."""
    centre: Array
    """The mean of u, about which the score is taken."""


class _Tilted(NamedTuple):
    """R, the same once ξ is integrated out, and the logarithm of all the factors that do not depend on h."""

    before: Array
    after: Array
    log_factor: float


def guarantee_within(scored: Scored, reach: Reach, seed: int) -> float:
    """No attack passes more often, but with the probability `RISK`. It is 1 where the proof gives nothing."""
    rng = generator(seed, "reach")
    white = complex_normal(rng, _PILOT_DRAWS, reach.of_x.shape[1])
    tilted = _at_each_tilt(scored, reach.of_x)
    if not tilted or np.linalg.matrix_rank(reach.maps(white[:1])[0]) >= np.linalg.matrix_rank(
        scored.cov.block("y", "y")
    ):
        return 1.0
    means = _terms(scored, reach, tilted, white).mean(axis=1)
    tilted = [tilted[index] for index in np.argsort(means)[:_KEPT_TILTS]]
    terms = np.zeros(0)
    most = int(np.clip(_MOST_WORK / scored.cov.n**3, _FEWEST_DRAWS, _MOST_DRAWS))
    for count in batch_sizes(most, 4 * scored.cov.n**2 + BATCH_VALUES // _FEWEST_DRAWS):
        white = complex_normal(rng, count, reach.of_x.shape[1])
        terms = np.append(terms, _terms(scored, reach, tilted, white).min(axis=0))
        if (highest := upper_end(terms)) <= _CLOSE_ENOUGH * terms.mean():
            break
    return highest


def upper_end(terms: Array) -> float:
    """Of the mean of independent numbers from 0 to 1. It holds whenever the sampling is stopped.

    If the mean is m, the product of 1 + λ (m − term) is a martingale, and by Ville's inequality it reaches 1 / RISK
    with no more than that probability. This betting bound has half the floor of the empirical Bernstein one.
    """

    def evidence(mean: float) -> float:
        return float(logsumexp(np.log1p(np.outer(_STAKES, mean - terms)).sum(axis=1)) + np.log(RISK / len(_STAKES)))

    return 1.0 if evidence(1.0) <= 0 else float(brentq(evidence, 0.0, 1.0, xtol=1e-12))


def _at_each_tilt(scored: Scored, of_x: Array) -> list[_Tilted]:
    """A σ that the proof for any estimate allows is allowed here too."""
    cov, Q, threshold, floor = scored
    n = cov.n
    form = canonical(cov)
    proof = GuaranteeProof(form, lambda factor: transformed(adjoint(factor), Q), floor)
    known = (form.to_x * (1 - form.hidden)) @ adjoint(form.to_x) - gram(of_x)
    of_xi = np.pad(psd_factor(hermitian_part(known)), ((0, n), (0, 0)))
    noise = block_diag((form.to_x * form.hidden) @ adjoint(form.to_x), np.zeros((n, n)) if floor is None else floor)
    found = []
    for sigma, log_peak in proof.tangents(_TILTS):
        R = hermitian_part(sigma * np.linalg.solve(np.eye(2 * n) + sigma * Q @ noise, Q))
        pull = R @ of_xi
        spread = np.eye(of_xi.shape[1]) + adjoint(of_xi) @ pull
        after = R - pull @ np.linalg.solve(spread, adjoint(pull))
        found.append(_Tilted(R, after, sigma * threshold + log_peak - np.linalg.slogdet(spread)[1]))
    return found


def _terms(scored: Scored, reach: Reach, tilted: list[_Tilted], white: Array) -> Array:
    """The bound given h, for each σ and each row of white vectors."""
    n = scored.cov.n
    basis = np.linalg.qr(reach.maps(white))[0]
    onto = adjoint(basis)
    centre = np.hstack([white @ reach.of_x.T, np.broadcast_to(-reach.centre, (len(white), n))])
    logs = []
    for before, after, log_factor in tilted:
        pulled = centre @ after.T
        pull = onto @ pulled[:, n:, None]
        cost, left = (onto @ R[n:, n:] @ basis for R in (before, after))
        ridge = 1e-11 * np.abs(before).max() * np.eye(cost.shape[1])  # for directions that the score ignores
        exponent = np.vecdot(centre, pulled) - np.vecdot(pull[..., 0], np.linalg.solve(left + ridge, pull)[..., 0])
        gained = np.linalg.slogdet(cost + ridge)[1] - np.linalg.slogdet(left + ridge)[1]
        logs.append(log_factor + gained - exponent.real)
    return np.exp(np.fmin(logs, 0.0))
