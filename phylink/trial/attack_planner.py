"""The attacks on a source, each planned once."""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.by_place import ByPlace, without_fold
from phylink.attacks.definition import BuiltinAttack
from phylink.attacks.observation import Attack
from phylink.attacks.user_attacks import checked_attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.user_scores import CheckedScore
from phylink.sources.source import SEARCHED_IN_DOUBT, Source, kept_frames
from phylink.theory.episodes import Episodes, first_rows
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.shrinkage import strongest_part
from phylink.theory.seeds import derive
from phylink.trial.forger import Forger
from phylink.trial.selection import is_named
from phylink.trial.senders import Eve
from phylink.trial.statistics.rare_misses import RareMisses
from phylink.trial.statistics.tally import Tally

_SCORES_PER_FRAME = 10
"""A search may score so many forgeries for each test frame."""
_MOST_SCORES = 1_000_000
_MOST_IMPAIRED_SCORES = 250_000
"""Detectors that integrate impairments out take some twenty times as long for each frame."""
_SCORES_PER_PLACEMENT = 400
"""With an enrolment it is the tested placements that decide how finely β is known."""
_FEWEST_SCORES = 30_000
_MOST_ENROLLED_SCORES = 400_000
_MOST_VALUES = 2**25
"""Scores times the size of a window."""
_BRIEF_SCORES = 50_000
_SLOW_SHARE = 0.2
_FEWEST_ROWS = 2000
"""A user's score may be slow, so it ranks attacks on only this share of the test frames' number."""


class AttackPlanner:
    """Eve's preparations for a trial of `test_frames`. They never see the calibration or the test frames.

    The detectors that `brief` names get a shorter search.
    """

    def __init__(self, source: Source, test_frames: int, effort: float, brief: Collection[str] = ()) -> None:
        self.source = source
        self.effort = effort
        self.brief = brief
        # A search learns no more by scoring a few recorded rows again and again.
        frames = min(test_frames, _SCORES_PER_FRAME * source.frames_for("test", test_frames))
        most = _MOST_IMPAIRED_SCORES if source.impairments else _MOST_SCORES
        wanted = _SCORES_PER_FRAME * frames
        if source.protocol.enrolled:
            most = min(most, _MOST_ENROLLED_SCORES)
            wanted = _SCORES_PER_PLACEMENT * source.placements if source.placements else wanted
        size = source.model.cov.n * source.protocol.window
        self.score_budget = max(min(wanted, most, _MOST_VALUES // size), _FEWEST_SCORES)
        self.doubts: dict[str, dict[str, str]] = {}
        """By detector and then by attack: why its search may have failed."""
        self.rows_for_slow_scores = max(int(_SLOW_SHARE * frames), _FEWEST_ROWS)
        self._planned: dict[tuple[str, Any], Attack | None] = {}
        self._checked: dict[str, Attack] = {}
        self._senders: dict[tuple[str, int], Eve] = {}

    @cached_property
    def search_frames(self) -> list[Episodes]:
        """The frames on which attacks are searched for and compared."""
        return list(self.source.batches("search", kept_frames(self.source)))

    @cached_property
    def search_model(self) -> GaussianModel:
        """The model on which attacks are searched for. A large one that is in doubt is cut to its strongest part."""
        model = self.source.informed_model
        if self.source.validity.in_doubt and model.rank > SEARCHED_IN_DOUBT:
            return GaussianModel(strongest_part(model.cov, SEARCHED_IN_DOUBT // 2))
        return model

    def sender(self, label: str, item: Any, detector: CalibratedDetector, *, ideal: bool = False) -> Eve:
        """Eve with a built-in attack, by its name, or with the user's own. One attack has one sender."""
        if isinstance(item, str):
            attack = self.attack(item, detector)
            informed = ATTACKS[item].informed
            hears = ATTACKS[item].hears
        else:
            if label not in self._checked:
                self._checked[label] = checked_attack(label, item, self.source.model)
            attack = self._checked[label]
            informed = isinstance(item, Forger) and item.informed
            hears = True
        mode = "ideal" if ideal else ""
        if is_named(item, *self.source.eve.elsewhere):
            mode = item
        elif detector.score.several_users and "outsider" in self.source.eve.guesses:
            # A classifier that has learned her place would know her by what is left of it in a forgery.
            mode = "" if is_named(item, "other-place") else "outsider"
        eve = Eve(attack, derive(self.source.seed, "attack", label), informed, hears, mode)
        return self._senders.setdefault((label, id(attack)), eve)

    def attack(self, name: str, detector: CalibratedDetector) -> Attack | None:
        """The built-in attack of this name on a detector. None stands for plain transmission."""
        builtin = ATTACKS[name]
        if detector.guide and builtin.adapts_to == "detector" and not builtin.refines:
            detector = detector.guide
        key = name, {"model": None, "alpha": detector.alpha, "detector": detector}[builtin.adapts_to]
        if key not in self._planned:
            self._planned[key] = self._plan(builtin, detector)
        return self._planned[key]

    def _plan(self, builtin: BuiltinAttack, detector: CalibratedDetector) -> Attack | None:
        if not (builtin.stranger and builtin.adapts_to == "detector" and self.source.eve.places > 1):
            return builtin.plan(_KnownDetector(self, detector, builtin))
        folds = [_KnownDetector(self, detector, builtin, fold) for fold in (0, 1)]
        # Where one fold has no rows to tune on, she knows no better than to send from her own place.
        return ByPlace([(eve.search_frames and builtin.plan(eve)) or self._transmitting for eve in folds])

    @property
    def _transmitting(self) -> Attack:
        return self.source.eve.guesses["other-place"]()[0]


class _KnownDetector:
    """The `EvesKnowledge` of one detector on one source. It leaves out the places of a `fold`, if one is given."""

    def __init__(
        self, planner: AttackPlanner, detector: CalibratedDetector, builtin: BuiltinAttack, fold: int | None = None
    ) -> None:
        source = planner.source
        self._planner = planner
        self._builtin = builtin
        self._detector = detector
        self._fold = fold
        self.alpha = detector.alpha
        self.model = planner.search_model if builtin.searches else source.model_for(builtin.informed)
        self.problem = source.eve.posterior() if source.eve.posterior else self.model
        self.enrolled = source.protocol.enrolled
        self.abilities = source.eve
        self.tested = source.placements or 0
        self.seed = source.seed
        self._is_brief = detector.name in planner.brief
        budget = min(planner.score_budget, _BRIEF_SCORES) if self._is_brief else planner.score_budget
        self.effort = planner.effort
        self.score_budget = math.ceil(self.effort * budget / (1 if fold is None else 2))
        self.model_holds = source.validity.theory == "limit" and not source.impairments

    @property
    def detector(self) -> CalibratedDetector:
        assert self._builtin.adapts_to == "detector", "its label would leave the detector out"
        return self._detector

    @cached_property
    def search_frames(self) -> Sequence[Episodes]:
        batches = self.detector.score.affordable(self._planner.search_frames)
        if self._fold is not None:
            batches = without_fold(batches, self._fold)
        return [replace(batch, informed=self._builtin.informed) for batch in batches]

    def search_beta(self, attack: Attack) -> float:
        detector = self.detector
        frames = self.search_frames
        if isinstance(detector.score.pair, CheckedScore) or self._is_brief:
            frames = first_rows(frames, self._planner.rows_for_slow_scores)
        tally = Tally(Eve(attack, derive(self.seed, "trial")), detector.score, detector.thresholds)
        for batch in frames:
            tally.add(detector.score.probe(batch, tally.sender.send(batch)))
        return RareMisses(self._planner.source, detector, tally, "trial").roughly()

    def on(self, frames: Sequence[Episodes]) -> "_KnownDetector":
        other = copy.copy(self)
        other.search_frames = frames
        return other

    def doubt(self, symptom: str) -> None:
        self._planner.doubts.setdefault(self.detector.name, {})[self._builtin.name] = symptom

    def planned(self, name: str) -> Attack | None:
        return self._planner.attack(name, self.detector)

    def planned_for_the_guide(self, name: str) -> Attack | None:
        return self._planner.attack(name, self.detector.guide) if self.detector.guide else None
