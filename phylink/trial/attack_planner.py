"""The attacks on a source, each planned once."""

from collections.abc import Sequence
from typing import Any

from phylink.attacks.builtin import ATTACKS
from phylink.attacks.definition import BuiltinAttack
from phylink.attacks.observation import Attack
from phylink.attacks.user_attacks import checked_attack
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.user_scores import CheckedScore, rejecting_nan
from phylink.sources.source import Source
from phylink.theory.frames import Frames, first_rows
from phylink.theory.seeds import derive
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.forger import Forger
from phylink.trial.measuring import measure
from phylink.trial.senders import Eve


class AttackPlanner:
    """Eve's preparations. They never see the calibration or the test frames."""

    def __init__(self, source: Source, test_frames: int) -> None:
        # Detectors that integrate impairments out take some twenty times as long for each frame.
        self.source, self.score_budget = source, min(10 * test_frames, 250_000 if source.distortions else 1_000_000)
        self.rows_for_slow_scores = max(test_frames // 5, 2000)
        self._planned: dict[tuple[str, Any], Attack | None] = {}
        self._checked: dict[str, Attack] = {}
        self._senders: dict[tuple[str, int], Eve] = {}

    def sender(self, label: str, item: Any, detector: CalibratedDetector, *, ideal: bool = False) -> Eve:
        """Eve with a built-in attack, by its name, or with the user's own. One attack has one sender."""
        if not isinstance(item, str) and label not in self._checked:
            self._checked[label] = checked_attack(label, item, self.source.model)
        attack = self.attack(item, detector) if isinstance(item, str) else self._checked[label]
        informed = ATTACKS[item].informed if isinstance(item, str) else isinstance(item, Forger) and item.informed
        eve = Eve(attack, derive(self.source.seed, "attack", label), informed=informed, ideal=ideal)
        return self._senders.setdefault((label, id(attack)), eve)

    def attack(self, name: str, detector: CalibratedDetector) -> Attack | None:
        """The built-in attack of this name on a detector. None stands for plain transmission."""
        builtin = ATTACKS[name]
        if detector.guide and builtin.adapts_to == "detector" and not builtin.refines:
            detector = detector.guide
        key = name, {"model": None, "alpha": detector.alpha, "detector": detector}[builtin.adapts_to]
        if key not in self._planned:
            self._planned[key] = builtin.plan(KnownDetector(self, detector, builtin))
        return self._planned[key]


class KnownDetector:
    """The `EvesKnowledge` of one detector on one source."""

    def __init__(self, planner: AttackPlanner, detector: CalibratedDetector, builtin: BuiltinAttack) -> None:
        self._planner, self._source, self.detector, self._builtin = planner, planner.source, detector, builtin
        self.model = self._source.search_model if builtin.searches else self._source.model_for(builtin.informed)
        self.abilities, self.seed, self.score_budget = self._source.eve, self._source.seed, planner.score_budget
        self.model_holds = self._source.validity.theory == "limit" and not self._source.distortions

    @property
    def search_frames(self) -> Sequence[Frames]:
        frames = self._source.search_frames
        return [batch.with_eves_channel() for batch in frames] if self._builtin.informed else frames

    def search_beta(self, attack: Attack) -> float:
        detector = self.detector
        passed = AcceptanceCount(
            Eve(attack, derive(self.seed, "trial")), rejecting_nan(detector.score), detector.thresholds
        )
        slow = isinstance(detector.score, CheckedScore)
        count(
            first_rows(self.search_frames, self._planner.rows_for_slow_scores) if slow else self.search_frames, [passed]
        )
        return measure(self._source, detector, attack, passed.accepted, passed.frames, "trial").beta

    def planned(self, name: str) -> Attack | None:
        return self._planner.attack(name, self.detector)

    def planned_for_the_guide(self, name: str) -> Attack | None:
        return self._planner.attack(name, self.detector.guide) if self.detector.guide else None
