"""An upper bound on β that holds for every attack on a quadratic detector. docs/theory.md has the proofs.

Given z, the estimates (x, u) are a linear map of three vectors: Eve's free choice v, the white part ξ
of x that she knows, and the white noise e that she cannot know, in x and in Bob's receiver. The score
is a Hermitian form T of (v, ξ, e). Each bound lets her choose the best v for every ξ, and has the shape

    P(T ≤ t) ≤ exp(σ t + offset),

so one pair (σ, offset) serves every threshold t.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from phylink.theory.gaussian.attack import floor_factor
from phylink.theory.gaussian.canonical import CanonicalForm
from phylink.theory.linalg import Array, adjoint, hermitian_part
from phylink.theory.quadform import QuadraticForm

_NO_WEIGHT = 1e-11
"""A direction of u whose weight is below this share of the largest counts as ignored."""
_MARGIN = 1 + 1e-7
_SEARCH_NODES = 10
_PROOF_NODES = 96
_FINE_NODES = 768


class Guarantee(NamedTuple):
    """No attack gets β above `beta`. If that is 1, `basis` says why."""

    beta: float
    basis: Literal["exact", "bound", "flooded", "unproved"]
    """`exact`: an attack reaches it. `flooded`: a loud enough forgery passes half the time or more."""


class Line(NamedTuple):
    """ln β ≤ σ t + offset, at every threshold t. `tilt` says how near σ is to the largest that is allowed."""

    tilt: float
    sigma: float
    offset: float

    def __call__(self, thresholds: ArrayLike) -> Array:
        return np.asarray(self.sigma * np.asarray(thresholds) + self.offset)


def from_log(log_beta: float) -> Guarantee:
    """The guarantee that this bound on ln β gives."""
    beta = float(np.exp(np.clip(log_beta, -700.0, 0.0))) * _MARGIN
    return Guarantee(beta, "bound") if beta < 1 else Guarantee(1.0, "unproved")


class GuaranteeProof:
    """The guarantees of one score on one model, at any threshold.

    Args:
        form: The model.
        form_on: Gives F* Q F for the score s* Q s.
        floor: Covariance of the noise that Bob's receiver adds to every forgery, if any.
    """

    fitted = 0
    """The complex numbers that Bob fits to u before he scores it."""

    def __init__(self, form: CanonicalForm, form_on: Callable[[Array], Array], floor: Array | None) -> None:
        self._prepare(*form_on_choice_knowledge_noise(form, form_on, floor_factor(floor, len(form.to_x))))

    def _prepare(self, matrix: Array, choices: int, known: int) -> None:
        self._choices = choices
        self._known = known
        v = self._choices
        seen = self._choices + self._known
        weights, directions = np.linalg.eigh(matrix[:v, :v])
        self.flooded = bool(weights.min(initial=1.0) <= 0)
        if self.flooded:
            return
        # An Eve who also knew e would get the score down to this form of (ξ, e).
        pull = adjoint(directions / np.sqrt(weights)) @ matrix[:v, v:]
        least = hermitian_part(matrix[v:, v:] - adjoint(pull) @ pull)
        self._least = np.linalg.eigvalsh(least)
        self._least_by_noise = np.linalg.eigvalsh(least[self._known :, self._known :])
        self._noise, self._noise_vectors = np.linalg.eigh(matrix[seen:, seen:])
        self._seen = matrix[:seen, :seen]
        self._coupling = matrix[:seen, seen:] @ self._noise_vectors
        self._pole = max(-self._least.min(initial=0.0), 0.0)
        """σ must stay below 1 / pole."""
        self._scale = float(np.abs(np.append(self._noise, self._least)).max(initial=0.0))

    def at(self, threshold: float, good_enough: float = 0.0) -> Guarantee:
        """The guarantee. The slower of the two bounds is skipped if the other is `good_enough`."""
        if self.flooded:
            return Guarantee(1.0, "flooded")
        if np.abs(self._least).sum() <= 1e-9 * abs(threshold):
            # The score is a squared distance that Eve can centre, and by Anderson's theorem she should.
            return Guarantee(min(float(QuadraticForm(self._noise).cdf(threshold)) * _MARGIN, 1.0), "exact")
        if not np.isfinite(threshold) or not self._scale:
            return Guarantee(1.0, "unproved")
        return from_log(float(self.line_for(threshold, good_enough)(threshold)))

    def line_for(self, threshold: float, good_enough: float = 0.0) -> Line:
        """The bound that is lowest at this threshold."""
        tilt, log_beta = self._best_tilt(threshold, self._tangent_offset, self._rough_tilt(threshold), 3.0)
        lines = [Line(tilt, self._sigma(tilt), log_beta - self._sigma(tilt) * threshold)]
        if log_beta > np.log(max(good_enough, 1e-300)):
            tilt, estimate = self._best_tilt(threshold, self._estimated_contour_offset, tilt, 2.0)
            if estimate < min(log_beta, 0.0):
                lines.append(Line(tilt, self._sigma(tilt), self._contour_offset(self._sigma(tilt))))
        return min(lines, key=lambda line: float(line(threshold)))

    def tangents(self, tilts: Array) -> list[tuple[float, float]]:
        """Allowed σ, each with ln c(σ): the most that P(T₀ ≤ τ) exp(−σ τ) can be for the central form T₀."""
        if self.flooded or not self._scale:
            return []
        sigmas = [self._sigma(tilt) for tilt in tilts]
        return [(each, self._log_peak(each) - np.log1p(each * self._noise).sum()) for each in sigmas]

    def _sigma(self, tilt: float) -> float:
        """Every real `tilt` gives an allowed σ, and a lower one comes closer to the edge."""
        return float(1 / (self._pole * (1 + 1e-7) + self._scale * np.exp(tilt)))

    def _rough_tilt(self, threshold: float) -> float:
        """The tilt, on a wide grid, at which the inversion integrand is lowest on the real axis."""

        def height(tilt: float) -> float:
            sigma = self._sigma(tilt)
            return sigma * threshold + self._log_chernoff(sigma) - float(np.log(sigma))

        return float(min(np.arange(-16.0, 8.0, 0.5), key=height))

    def _best_tilt(
        self, threshold: float, offset: Callable[[float], float], near: float, within: float
    ) -> tuple[float, float]:
        def log_beta(tilt: float) -> float:
            return min(self._sigma(tilt) * threshold + offset(self._sigma(tilt)), 1e6)

        best = minimize_scalar(log_beta, bounds=(near - within, near + within), options={"xatol": 0.01})
        return float(best.x), float(best.fun)

    def _log_chernoff(self, sigma: float) -> float:
        """ln of the mean over ξ of the largest E[exp(−σ T)] that a choice of v gives."""
        by_noise, least, noise = (np.log1p(sigma * w).sum() for w in (self._least_by_noise, self._least, self._noise))
        return float(by_noise - least - noise)

    @staticmethod
    def _spread(sigma: float, weights: Array) -> float:
        return float(np.sqrt(np.sum((weights / (1 + sigma * weights)) ** 2) + sigma**-2))

    def _tangent_offset(self, sigma: float) -> float:
        """T is the central form of e plus an independent rest, and the former's law is known exactly."""
        return self._log_chernoff(sigma) + self._log_peak(sigma)

    def _log_peak(self, sigma: float) -> float:
        peak = _highest_density(np.append(self._sure_noise / (1 + sigma * self._sure_noise), 1 / sigma))
        return float(np.log(peak / sigma))

    @property
    def _sure_noise(self) -> Array:
        """Weights that the central form has at least, whatever Eve sends."""
        return self._noise

    def _estimated_contour_offset(self, sigma: float) -> float:
        return self._contour_offset(sigma, proved=False)

    def _contour_offset(self, sigma: float, proved: bool = True) -> float:
        """The inversion integral along σ + jω, with the modulus and Eve's best v taken at each ω.

        Both factors of the integrand fall with ω, and their logarithms are convex in ω². So chords in ω²
        lie above them, and the sum below is never less than the integral.
        """
        leading = self._noise[np.argsort(-np.abs(self._noise))][: self.fitted + 1]
        if len(leading) <= self.fitted or abs(leading[-1]) < 1e-12 * self._scale:
            return np.inf
        width = 1 / self._spread(sigma, np.append(self._noise, self._least))
        reach = 1e5 * max(sigma, 1 / abs(leading[-1]))
        omega = width * np.sinh(np.linspace(0, np.arcsinh(reach / width), 64))
        heights = np.exp(self._log_noise_factor(sigma, omega) + self._log_growth(sigma, omega))
        mass = np.cumsum((heights * np.gradient(omega))[::-1])[::-1]
        end = np.arcsinh(omega[min(np.sum(mass > 1e-4 * mass[0]), 63)] / width)
        steps = np.linspace(0, end, _PROOF_NODES // (1 + (len(self._seen) > 256)) if proved else _SEARCH_NODES)
        fine = np.linspace(0, end, _FINE_NODES if proved else 64)
        nodes = width * np.sinh(steps)
        omega = width * np.sinh(np.append(fine, np.linspace(end, end + 8, 65)[1:]))
        try:
            known = np.array([self._log_knowledge_factor(sigma + 1j * node) for node in nodes])
        except np.linalg.LinAlgError:
            return np.inf
        if proved:
            between = np.interp(omega**2, nodes**2, known)
        else:
            between = CubicSpline(steps, known, bc_type="clamped")(np.minimum(np.arcsinh(omega / width), end))
        g = np.exp(self._log_noise_factor(sigma, omega) + between - known[0])
        a = omega[:-1]
        b = omega[1:]
        chords = (b - a) * (g[:-1] + np.diff(g) * (b + 2 * a) / (3 * (b + a)))
        growth = np.exp(self._log_growth(sigma, b))
        # Past the last node the leading weights make the integrand fall at least as 1/ω².
        last = sigma + 1j * omega[-1]
        factors = np.abs((1 + last * leading) / (omega[-1] * leading))
        tail = g[-1] * growth[-1] * abs(last) * factors.prod()
        at_zero = known[0] - np.log(sigma) - np.log1p(sigma * self._noise).sum()
        return float(at_zero + np.log((chords @ growth + tail) / np.pi))

    def _log_noise_factor(self, sigma: float, omega: Array) -> Array:
        """ln of 1 / |p det(I + p Σ Q)| at p = σ + jω, over its value at ω = 0. The first fitted number cancels 1/p."""
        rates = np.append(self._noise / (1 + sigma * self._noise), 0.0 if self.fitted else 1 / sigma)
        return np.asarray(-np.log1p(np.outer(omega, rates) ** 2).sum(axis=1) / 2)

    def _log_growth(self, sigma: float, omega: Array) -> Array:
        """ln of |p / σ| for each further fitted number. It rises with ω, so the sum takes it at each step's end."""
        return np.asarray(max(self.fitted - 1, 0) * np.log1p((omega / sigma) ** 2) / 2)

    def _log_knowledge_factor(self, p: complex) -> float:
        """ln of the mean over ξ of the largest |exp(−μ* R μ)| that a choice of v gives."""
        root = np.linalg.cholesky(self._exponent(p, self._seen, self._coupling))
        return float(-2 * np.log(root.diagonal()[self._choices :].real).sum())

    def _exponent(self, p: complex, seen: Array, coupling: Array) -> Array:
        """The Hermitian part of R, plus the identity on ξ from its own density."""
        R: Array = p.real * seen - (coupling * (p * p / (1 + p * self._noise)).real) @ adjoint(coupling)
        known = np.arange(self._choices, self._choices + self._known)
        R[known, known] += 1
        return R


def form_on_choice_knowledge_noise(
    form: CanonicalForm, form_on: Callable[[Array], Array], noise_of_u: Array, mean_of_x: Array | None = None
) -> tuple[Array, int, int]:
    """The score's matrix on (v, ξ, e), and the lengths of v and ξ. Directions of v that it ignores are left out.

    With a mean of x, the matrix has a last row and column for it.
    """

    def moving_u(columns: Array) -> Array:
        return np.vstack([np.zeros_like(columns), columns])

    known = form.hidden < 1
    hidden = form.hidden > 0
    choice = moving_u(np.hstack([form.to_u, form.to_fixed]))
    knowledge = (np.vstack([form.to_x, form.predictor]) * np.sqrt(1 - form.hidden))[:, known]
    unknown_x = (np.vstack([form.to_x, np.zeros_like(form.to_x)]) * np.sqrt(form.hidden))[:, hidden]
    mean = [] if mean_of_x is None else [np.append(mean_of_x, np.zeros_like(mean_of_x))[:, None]]
    matrix = form_on(np.hstack([choice, knowledge, unknown_x, moving_u(noise_of_u), *mean]))
    v = choice.shape[1]
    _, singular, directions = np.linalg.svd(matrix[:, :v], full_matrices=False)
    watched = directions[singular > _NO_WEIGHT * singular.max(initial=0.0)]
    matrix = np.vstack([watched @ matrix[:v], matrix[v:]])
    return np.hstack([matrix[:, :v] @ adjoint(watched), matrix[:, v:]]), len(watched), int(known.sum())


def _highest_density(weights: Array) -> float:
    """An upper bound on the density of Σ w_i E_i, for independent unit exponentials E_i.

    Sampling the characteristic function wraps the density round a circle, which only adds to it. The
    terms that are cut off, and what may lie between the points of the FFT, are added too.
    """
    weights = weights[np.argsort(-np.abs(weights))]
    first, second = np.abs(np.append(weights, 0.0)[:2])
    step = 2 * np.pi / (16 * np.linalg.norm(weights))

    def tail(count: int) -> float:
        """Past the last term, the modulus falls at least as fast as the two largest weights make it."""
        omega = step * count
        others = np.exp(-np.log1p((omega * weights[2:]) ** 2).sum() / 2)
        return float(others / (np.pi * first * second * omega)) if second else np.inf

    count = next((2**bits for bits in range(4, 13) if tail(2**bits) < 1e-4 * step), 2**13)
    omega = step * np.arange(count + 1)
    products = np.outer(omega, weights)
    terms = np.exp(-np.log1p(products**2).sum(axis=1) / 2 - 1j * np.arctan(products).sum(axis=1)) * step / np.pi
    points = max(8 * count, 2048)
    on_grid = np.fft.irfft(terms, points).max() * points / 2
    between = (2 * np.pi / (step * points)) ** 2 / 8 * (omega**2 @ np.abs(terms))
    return float(min(on_grid + between + tail(count), 1 / first))
