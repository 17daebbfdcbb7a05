"""A β that is too rare to count: by importance sampling where that can be trusted, and otherwise by splitting."""

import numpy as np

from phylink.attacks.builtin.gradient import Climb
from phylink.attacks.on_streams import StackAttack
from phylink.attacks.user_attacks import CheckedAttack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.stacked import exact_form_of
from phylink.detectors.surrogate import QuadraticSurrogate
from phylink.detectors.user_scores import rejecting_nan
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack
from phylink.rare_events.importance import TiltedForgeries
from phylink.rare_events.splitting import split
from phylink.sources.source import Source
from phylink.theory.linalg import Array
from phylink.theory.rates import Z_95
from phylink.theory.seeds import generator
from phylink.trial.senders import Eve
from phylink.trial.statistics.tally import Method, Rate, Tally, with_thresholds_error

_ENOUGH_MISSES = 1000
"""So many give β to ±6%. With fewer, a model's β is sampled."""
_ENOUGH_FOR_SLOW_METHODS = 100
"""So many give β to ±20%. Sampling through a link and splitting are slow, so they start only below that."""
_RARE = 0.05
"""Above this β, sampling gains little over counting."""
_CONTRADICTION = 1e-4
"""A sampled β is dropped if the count rules it out at this risk."""
_NEGLIGIBLE = 0.1
"""Splitting stops at this share of a rival attack's β."""
_WIDEST_MARGIN = 0.8
"""Of a β from splitting, relative to it."""


class RareMisses:
    """Improves on Eve's tally against a detector. `stream` names the random numbers."""

    def __init__(self, source: Source, detector: CalibratedDetector, tally: Tally, stream: str) -> None:
        assert isinstance(tally.sender, Eve)
        self._source = source
        self._detector = detector
        self._tally = tally
        self._attack = tally.sender.attack
        self._informed = tally.sender.informed
        self._rng = generator(source.seed, "importance", stream)

    def roughly(self) -> float:
        """A β that is good enough to rank attacks by. It leaves out splitting, and a link's transmitter."""
        law = self._law() if self._is_rare() else None
        counted = self._tally.beta()
        return self._tilted(law._replace(transmit=None), counted, self._tally.frames).value if law else counted.value

    def carefully(self, counted: Rate, rival: float, frames: int) -> Rate:
        """The sampled β if it can be trusted, or else the counted one.

        `rival` is the highest β of the other attacks. The slow methods are spared where this one is known to be
        below it. Importance sampling draws `frames` frames.
        """
        on_model = self._source.draws_from_model
        if not self._is_rare() or (not on_model and counted.interval[1] < rival):
            return counted
        if isinstance(self._attack, StackAttack):
            return self._on_the_stack(self._attack, counted, frames)
        law = self._law()
        rate = self._tilted(law, counted, frames) if law else counted
        if rate.method != "count" or not on_model or self._tally.accepted[1] >= _ENOUGH_FOR_SLOW_METHODS:
            return rate
        if self._detector.is_quadratic and not self._source.impairments:
            return rate  # the guarantee bounds every attack on a quadratic score
        return self._split(rate, _NEGLIGIBLE * rival)

    def _is_rare(self) -> bool:
        if self._attack is None or isinstance(self._attack, CheckedAttack | Climb):
            return False  # these can only be counted
        enough = _ENOUGH_MISSES if self._source.draws_from_model else _ENOUGH_FOR_SLOW_METHODS
        return bool(self._tally.accepted[1] < min(enough, _RARE * self._tally.frames))

    def _law(self) -> ForgeryLaw | None:
        """That of a linear attack. A fitted surrogate needs frames that can be turned, and so have no mean."""
        if not (self._detector.score.pair and isinstance(self._attack, LinearAttack)):
            return None
        law = self._source.forgery_law(self._attack)
        return law if law and (self._detector.is_quadratic or not law.mean.any()) else None

    def _on_the_stack(self, attack: StackAttack, counted: Rate, frames: int) -> Rate:
        """An enrolment's recommended detector is quadratic in the summaries, in which this attack is linear."""
        source = self._source
        built = exact_form_of(self._detector.score)
        if built is None or built.why_no_guarantee:
            return counted
        if source.validity.why_no_guarantee or not source.eve.hits_target:
            return counted
        factor = built.forged_factor(attack.stack, attack.attacks)
        form = QuadraticSurrogate(built.on_references, self._detector.threshold, exact=True)
        sampler = TiltedForgeries(
            ForgeryLaw(factor, np.zeros(len(factor)), 0, 0), attack, form, form.detector, form.threshold, self._rng
        )
        return self._sampled(sampler, counted, frames)

    def _tilted(self, law: ForgeryLaw, counted: Rate, frames: int) -> Rate:
        detector = self._detector
        assert self._attack
        assert detector.score.pair
        sampler = TiltedForgeries(
            law, self._attack, detector.surrogate, detector.score.pair, detector.threshold, self._rng
        )
        return self._sampled(sampler, counted, frames)

    def _sampled(self, sampler: TiltedForgeries, counted: Rate, frames: int) -> Rate:
        weighted = sampler.estimate(self._detector.thresholds, frames, self._rng)
        sampled = self._checked(weighted.betas, Z_95 * weighted.standard_error, "importance")
        rate = sampled if sampled and weighted.trusted else counted._replace(unresolved=True)
        return rate._replace(effective_samples=weighted.effective_samples)

    def _split(self, counted: Rate, negligible: float) -> Rate:
        assert self._attack is not None
        source = self._source
        assert self._detector.score.pair
        score = rejecting_nan(self._detector.score.pair)
        thresholds = self._detector.thresholds
        found = split(
            source.model_for(self._informed),
            source.impairments,
            self._attack,
            score,
            thresholds,
            self._tally.frames,
            negligible,
            self._rng,
        )
        if found and found.below and not counted.value:
            return Rate(0.0, (0.0, min(float(found.betas[1]), counted.interval[1])), "splitting")
        if found and 0 < found.relative_margin < _WIDEST_MARGIN:
            return self._checked(found.betas, found.relative_margin * found.betas[1], "splitting") or counted
        return counted if counted.value else counted._replace(unresolved=True)

    def _checked(self, betas: Array, margin: float, method: Method) -> Rate | None:
        """A sampled β with this 95% margin, unless the count contradicts it."""
        beta = float(betas[1])
        low, high = self._tally.interval(self._tally.accepted[1], _CONTRADICTION)
        if not (beta > 0 and low <= beta + margin and beta - margin <= high):
            return None
        if not np.isfinite(self._detector.thresholds[2]):
            betas = np.append(betas[:2], 1.0)
        return Rate(beta, with_thresholds_error(betas, (beta - margin, beta + margin)), method)
