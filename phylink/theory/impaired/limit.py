"""The limit on β when Bob's receiver distorts each packet. It has no closed form, so it is sampled.

Bob is credited with a clean x, which can only lower the limit. The best detector is then the ratio of
the two `ImpairedDensity`, and both its error rates are means over frames from any known mixture.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from phylink.theory.frames import batch_sizes
from phylink.theory.gaussian.attack import GaussianAttack, forged_factor, whitened_forged_factor
from phylink.theory.gaussian.chernoff import tilt_for
from phylink.theory.gaussian.covariance import JointCovariance, of_bob
from phylink.theory.impaired.density import ImpairedDensity, Prior, decoupled, slope_resolution
from phylink.theory.impaired.model import ImpairmentModel, slope_grid
from phylink.theory.linalg import Array, gram, hermitian_part
from phylink.theory.rows import gaussian_rows
from phylink.theory.seeds import generator

_FRAMES = 10_000
_MAX_SLOPES = 256


class SampledLimit(NamedTuple):
    """β at each α, and the ends of its 95% interval."""

    beta: Array
    low: Array
    high: Array


def impaired_limit(
    cov: JointCovariance, attack: GaussianAttack, impairments: ImpairmentModel, alphas: Sequence[float], seed: int
) -> SampledLimit:
    """The β that no detector gets below against this attack. It is 0 for one that is told without error."""
    if whitened_forged_factor(cov, attack) is None:
        return SampledLimit(*np.zeros((3, len(alphas))))
    K, centre = of_bob(cov)
    alice, mean = impairments.on_entries(K, centre)
    eve, _ = impairments.on_entries(gram(forged_factor(cov, attack)), centre)
    return limit_between(alice, eve, mean, impairments, alphas, seed)


def limit_between(
    alice: Array, eve: Array, mean: Array, impairments: ImpairmentModel, alphas: Sequence[float], seed: int
) -> SampledLimit:
    """The same for two covariances of (x, u), where u is a packet's entries and x may have any length."""
    rates = np.asarray(alphas, float)
    layout = replace(impairments, estimator=None)
    if layout.phases > layout.sites:
        apart = decoupled(alice, layout), decoupled(eve, layout)
        if apart[0] is None or apart[1] is None:
            layout = replace(layout, phases=layout.sites)  # Bob is told the differences, which keeps the limit valid
        else:
            alice = apart[0]
            eve = apart[1]
    # Laws between Alice's and Eve's put frames near the threshold when both error rates are small.
    ratios = np.linalg.svd(np.linalg.solve(*np.linalg.cholesky([alice, eve])), compute_uv=False) ** 2
    tilts = [np.clip(tilt_for(ratios, alpha)[0], 0.05, 0.95) for alpha in (rates.min(), math.sqrt(rates.min() / 3))]
    between = [np.linalg.inv(s * np.linalg.inv(alice) + (1 - s) * np.linalg.inv(eve)) for s in tilts]
    laws = [alice, eve, *map(hermitian_part, between)]

    layout, prior = _with_prior(laws, mean, layout)
    densities = [ImpairedDensity(K, mean, layout, prior) for K in laws]
    rng = generator(seed, "limit")
    logs = []
    for K in laws:
        factor = np.linalg.cholesky(K)
        for count in batch_sizes(_FRAMES if layout.slope or layout.gain_db else 3 * _FRAMES, len(K)):
            rows = gaussian_rows(rng, count, factor) + mean
            x, u = np.split(rows, [-layout.size], axis=1)
            u = layout.apply(u, rng)
            logs.append([density(x, u) for density in densities])
    return _error_rates(np.hstack(logs), rates)


def _with_prior(laws: Sequence[Array], mean: Array, layout: ImpairmentModel) -> tuple[ImpairmentModel, Prior]:
    """The grid of slopes. If it would be too large, their range is cut, which can only lower the limit."""
    step = min(slope_resolution(K, mean, layout) for K in laws[:2])
    layout = replace(layout, slope=min(layout.slope, step * _MAX_SLOPES / 2))
    count = math.ceil(2 * layout.slope / step) + 4 if layout.slope else 1
    slopes = slope_grid(layout.slope, count)
    return layout, Prior(layout.phases, slopes, np.full(count, 1 / count), layout.gain)


def _error_rates(logs: Array, alphas: Array) -> SampledLimit:
    """From each frame's log density under Alice's law, Eve's and the others that were sampled."""
    logs = logs[:, np.argsort(logs[0] - logs[1])]  # the most like Eve come first
    log_weights = logs[:2] - logsumexp(logs, axis=0)
    log_weights -= logsumexp(log_weights, axis=1, keepdims=True)
    alice, eve = np.exp(log_weights)
    cuts = np.minimum(np.searchsorted(np.cumsum(alice), alphas), len(alice) - 1)
    betas = np.maximum(np.cumsum(eve[::-1])[::-1][cuts], 1e-300)
    errors = []
    for alpha, beta, cut in zip(alphas, betas, cuts, strict=True):
        # An error in α moves β by the likelihood ratio at the threshold.
        rejected = np.arange(len(alice)) < cut
        ratio = np.exp(log_weights[1, cut] - log_weights[0, cut] - np.log(beta))
        errors.append(np.linalg.norm(np.where(rejected, 0, eve) / beta - eve + ratio * alice * (rejected - alpha)))
    margin = np.exp(1.96 * np.minimum(errors, 10))
    return SampledLimit(*np.minimum([betas, betas / margin, betas * margin], 1 - alphas))
