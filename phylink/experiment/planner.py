"""The built-in detectors and attacks by name, each worked out once for a testbed."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from phylink.attacks.ascent import best_reply, maximin_from
from phylink.attacks.recommended import Recommendation, recommend
from phylink.attacks.search import search
from phylink.attacks.simple import Attack, FixedNorm, blind_guess, mmse_guess, noiseless
from phylink.data.channel_data import ChannelData
from phylink.detectors import invariant, learned, quadratic
from phylink.detectors.protocol import Score, prepare, tolerant
from phylink.errors import PhylinkError
from phylink.experiment.counting import Forger, Tally, count
from phylink.experiment.measuring import Defence, measure
from phylink.experiment.progress import report
from phylink.experiment.scenario import Scenario
from phylink.experiment.testbed import Testbed
from phylink.link.analytic import replay_gain
from phylink.theory.covariance import JointCovariance, canonical
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.seeds import derive, generator
from phylink.theory.solver import OptimalAttack, optimal_attack

LINK_ATTACKS = ("replay", "plain")
LEARNED_DETECTORS = ("one-class-svm", "neural-network")
SEARCHED = ("maximin", "best-reply", "fixed-norm", "recommended")
MAX_SEARCH_SIZE = 256
_NORM_STEPS = 8


def check_names(names: tuple[str, ...], source: Scenario | ChannelData) -> None:
    """Refuse early what would fail late: a missing extra, or a search in too many dimensions."""
    if any(name in LEARNED_DETECTORS for name in names):
        learned.require_sklearn("base")
    searched = [name for name in names if name in SEARCHED]
    if (
        searched
        and (size := source.ls_size if isinstance(source, Scenario) else rank(source.covariance)) > MAX_SEARCH_SIZE
    ):
        raise PhylinkError(
            f"{searched[0]!r} needs a search, which is limited to n = {MAX_SEARCH_SIZE}, but n is {size}; "
            "use fewer subcarriers or antennas, or other attacks"
        )


def rank(cov: JointCovariance) -> int:
    """n on its support."""
    return len(canonical(cov).from_u)


class Planner:
    """Eve's and Bob's preparations. Neither sees the calibration or the test frames."""

    def __init__(self, testbed: Testbed) -> None:
        self.testbed, self._cov, self._floor = testbed, testbed.cov, testbed.floor
        self.maximin, self.recommendation = cache(self._maximin), cache(self._recommendation)
        self._detector, self._fixed_attack = cache(self._make_detector), cache(self._make_fixed_attack)
        self.best_reply = cache(self._best_reply)

    @cached_property
    def optimal(self) -> OptimalAttack:
        """The paper's attack."""
        attack = optimal_attack(self._cov, noise_floor=self._floor)
        if attack.cause:
            raise PhylinkError(f"D* is infinite, so there is nothing to measure: {attack.cause}")
        return attack

    def _maximin(self, alpha: float) -> GaussianAttack:
        report("Searching for the maximin attack")
        return maximin_from(self._cov, self.optimal, alpha)

    def _recommendation(self, alpha: float) -> Recommendation:
        return recommend(self._cov, self.maximin(alpha), alpha)

    def detector(self, name: str, alpha: float) -> Score:
        """A built-in detector. Only the recommended one depends on α."""
        return self.recommendation(alpha).detector if name == "recommended" else self._detector(name)

    def _make_detector(self, name: str) -> Score:
        cov, frames = self._cov, self.testbed.fit_frames
        makers: dict[str, Callable[[], Score]] = {
            "neyman-pearson": lambda: quadratic.neyman_pearson(cov, self.optimal),
            "glrt": lambda: quadratic.glrt(cov),
            "distance": lambda: quadratic.distance(cov.n),
            "phase-invariant": lambda: invariant.phase_invariant,
            "magnitude": lambda: invariant.magnitude,
            "correlation": lambda: invariant.correlation,
            "one-class-svm": lambda: prepare(name, learned.OneClassSvm(), frames),
            "neural-network": lambda: prepare(name, learned.NeuralNetwork(derive(self.testbed.seed, name)), frames),
        }
        return makers[name]()

    def attack(self, name: str, defence: Defence) -> Attack | None:
        """A built-in attack on this defence. None stands for plain transmission."""
        if name == "maximin":
            return self.maximin(defence.alpha)
        if name == "best-reply":
            return self.best_reply(defence)
        return self.fixed_norm(self.best_reply(defence), defence) if name == "fixed-norm" else self._fixed_attack(name)

    def _make_fixed_attack(self, name: str) -> GaussianAttack | None:
        if name == "replay":
            assert self.testbed.scenario is not None
            return noiseless(replay_gain(self.testbed.scenario), self._floor)
        if name in ("mmse", "blind"):
            return (mmse_guess if name == "mmse" else blind_guess)(self._cov, self._floor)
        return self.optimal if name == "optimal" else None

    def _best_reply(self, defence: Defence) -> GaussianAttack:
        """Exact gradients on the quadratic stand-in; then, unless that settles it, a search on frames."""
        known = [self.optimal, self.maximin(defence.alpha)]
        report(f"Searching for the best reply to {defence.name}")
        form, threshold, exact = defence.stand_in
        reply = best_reply(self._cov, form, threshold, known)
        if exact and self.testbed.theory == "limit":
            return reply
        # A fitted form has blind spots that the real score may lack, and a reply would aim at them.
        cautious = best_reply(self._cov, quadratic.watchful(self._cov, form, 0.02), threshold, known)
        simple = [mmse_guess(self._cov, self._floor), self.optimal, blind_guess(self._cov, self._floor)]
        candidates = [*simple, known[1], cautious, reply]
        rng = generator(self.testbed.seed, "search")
        found = search(defence.score, defence.threshold, self.testbed.search_frames, candidates, rng)
        return max([found, cautious, reply], key=lambda attack: self._trial(attack, defence))

    def fixed_norm(self, linear: GaussianAttack, defence: Defence) -> FixedNorm:
        """A linear attack at a fixed norm. Against a score that is not quadratic, fixed moduli may do better."""
        whole = self._best_length(linear, defence, by_entry=False)
        if defence.stand_in.exact:
            return whole
        if self._trial(FixedNorm(self._cov, linear, 1.0, by_entry=True), defence) <= self._trial(whole, defence):
            return whole
        return self._best_length(linear, defence, by_entry=True)

    def _best_length(self, linear: GaussianAttack, defence: Defence, by_entry: bool) -> FixedNorm:
        """Uphill in steps, then the top of a parabola."""
        step = 0.3 / np.sqrt(rank(self._cov) or 1)

        @cache
        def beta(index: int) -> float:
            return self._trial(FixedNorm(self._cov, linear, np.exp(step * index), by_entry), defence)

        best = 0
        while abs(best) < _NORM_STEPS and (better := max(best, best + 1, best - 1, key=beta)) != best:
            best = better
        shift = 0.0
        if abs(best) < _NORM_STEPS and beta(best - 1) and beta(best + 1):
            left, middle, right = np.log([beta(best - 1), beta(best), beta(best + 1)])
            shift = (right - left) / (2 * (2 * middle - left - right) or 1.0)
        return FixedNorm(self._cov, linear, np.exp(step * (best + shift)), by_entry)

    def _trial(self, attack: Attack, defence: Defence) -> float:
        """β on the search frames."""
        tally = Tally(Forger(attack, derive(self.testbed.seed, "trial")), tolerant(defence.score), defence.thresholds)
        count(self.testbed.search_frames, [tally])
        return measure(defence, attack, tally.accepted, tally.frames, "trial").beta
