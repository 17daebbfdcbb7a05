"""The steps of an audit that all its α share: prepare, calibrate, attack and count."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector, guiding_alphas, with_guides
from phylink.detectors.chosen import ChosenDetector
from phylink.detectors.definition import Score
from phylink.detectors.stand_in import StandIns
from phylink.detectors.user_scores import CheckedScore
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import as_texts
from phylink.progress import expect_frames, one_step, report_progress, tracked
from phylink.sources.source import Source
from phylink.studies.audit.judge import Contest, Judge
from phylink.studies.audit.result import Audit
from phylink.studies.divergence import divergence_of, on_the_bias
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.limits import exact_curve
from phylink.trial.lineup import Lineup, built_in
from phylink.trial.senders import Alice
from phylink.trial.thresholds import sharpened, thresholds_on

_Scores = dict[float, Score]
"""One detector, by α."""
_BY_FORMULA = "A quadratic score gets its exact threshold from a formula here. The calibration frames only check it."


class Auditor:
    """One audit on one source."""

    def __init__(self, source: Source, alphas: Sequence[float], frames: int, tries: int, lineup: Lineup) -> None:
        self._source, self._alphas, self._tries, self._lineup = source, alphas, tries, lineup
        self._wanted, self._frames = frames, source.frames_for("test", frames)
        # A search learns no more by scoring a few recorded rows again and again.
        self._builder, self._planner = DetectorBuilder(source), AttackPlanner(source, min(frames, 10 * self._frames))
        self._on_model = source.draws_from_model and not source.distortions
        self._known_stand_ins: dict[int, StandIns] = {}

    def audit(self) -> Audit:
        """The result for the first α. If there are several, its `curve` holds that of each."""
        source, alphas = self._source, self._alphas
        _ = source.model.optimal  # refuses an infinite D*
        scores = [
            (label, {alpha: self._builder.score_of(label, item, alpha) for alpha in alphas})
            for label, item in self._lineup.detectors.items()
        ]
        reference = self._add_reference(scores)
        calibration = self._calibration_frames([score for _, by_alpha in scores for score in by_alpha.values()])
        alice = Alice()
        expect_frames(calibration + self._frames)
        detectors = self._calibrated(scores, calibration)
        self._planned, self._to_plan = 0, sum(map(len, detectors)) * len(self._lineup.attacks)
        contests = [[self._contest(detector, alice) for detector in row] for row in detectors]
        batches = tracked("Test frames", source.batches("test", self._frames), self._frames)
        count(batches, [counter for row in contests for c in row for counter in (c.genuine, *c.forged.values())])

        limits = cache(
            lambda attack, informed: dict(
                zip(alphas, exact_curve(source, source.model_for(informed), attack, alphas), strict=True)
            )
        )
        estimates = () if source.validity.why_no_guarantee else divergence_of(source.model, alphas).limit_estimates
        chosen = [score for _, by_alpha in scores for score in by_alpha.values() if isinstance(score, ChosenDetector)]
        notes = [f"Here the recommended detector is {s.description}. It did best on the training rows." for s in chosen]
        notes += [_BY_FORMULA] * any(
            d.thresholds[0] == d.thresholds[2] and self._on_model and d.stand_in.exact for row in detectors for d in row
        )
        audits = []
        for alpha, row in zip(alphas, zip(*contests, strict=True), strict=True):
            judge = Judge(source, alpha, self._tries, self._lineup, limits)
            judge.findings += [*map(codes.METHOD, notes), *(each.in_words() for each in estimates)]
            judge.findings += [*self._builder.findings, *on_the_bias(source.model, estimates)]
            audits.append(judge.result(row, reference, calibration))
        if len(audits) == 1:
            return audits[0]
        findings = tuple(dict.fromkeys(finding for audit in audits for finding in audit.findings))
        return audits[0].model_copy(update={**as_texts(findings), "findings": findings, "curve": tuple(audits)})

    def _add_reference(self, scores: list[tuple[str, _Scores]]) -> int | None:
        """Where the attacks can test the limit, the recommended detector is measured too. Returns its index."""
        if not {"maximin", "other-place"} & set(built_in(self._lineup.attacks)):
            return None
        for index, item in enumerate(self._lineup.detectors.values()):
            if isinstance(item, str) and item == "recommended":
                return index
        guides = guiding_alphas(self._alphas)
        scores.append(("recommended", {a: self._builder.score("recommended", guides[a]) for a in self._alphas}))
        return len(scores) - 1

    def _calibration_frames(self, scores: Sequence[Score]) -> int:
        """10,000 false alarms fix α to 1%. They are cheap only for our own scores on a Gaussian model."""
        source, alpha, most = self._source, min(self._alphas), 2.0 * self._wanted
        if self._on_model and all(self._stand_ins(score).exact for score in scores):
            most = 0.0  # the frames only check the formula
        elif self._on_model:
            most = min(10 * self._wanted, 1e6) if any(isinstance(score, CheckedScore) for score in scores) else 1e6
        frames = source.frames_for("calibration", math.ceil(max(self._wanted, min(1e4 / alpha, most), 20 / alpha)))
        if alpha * (frames + 1) < 1:
            raise PhylinkError(
                f"{frames} calibration rows cannot set a threshold for alpha = {alpha:g}; record more, or choose a "
                "larger alpha"
            )
        return frames

    def _calibrated(self, scores: Sequence[tuple[str, _Scores]], frames: int) -> list[list[CalibratedDetector]]:
        source = self._source
        wanted = [(score, alpha) for _, by_alpha in scores for alpha, score in by_alpha.items()]
        thresholds = iter(thresholds_on(source, frames, wanted))

        def detector(label: str, score: Score, alpha: float) -> CalibratedDetector:
            counted, stand_ins = next(thresholds), self._stand_ins(score)
            final = sharpened(counted, stand_ins.cov, stand_ins, alpha) if self._on_model else counted
            return CalibratedDetector(label, score, alpha, final, stand_ins)

        return [with_guides([detector(label, s, a) for a, s in row.items()]) for label, row in scores]

    def _stand_ins(self, score: Score) -> StandIns:
        if id(score) not in self._known_stand_ins:
            model = self._source.search_model if self._source.validity.in_doubt else self._source.model
            self._known_stand_ins[id(score)] = StandIns(model.cov, score, self._source.seed)
        return self._known_stand_ins[id(score)]

    def _contest(self, detector: CalibratedDetector, alice: Alice) -> Contest:
        keep = self._source.units("test", self._frames) is not None
        # An attack that fell back on an earlier one is counted once, so that it cannot win by chance.
        forged, by_attack = {}, dict[int, AcceptanceCount]()
        for label, item in self._lineup.attacks.items():
            report_progress("Attacks planned", self._planned, self._to_plan)
            with one_step():
                eve = self._planner.sender(label, item, detector)
            self._planned += 1
            counter = AcceptanceCount(eve, detector.score, detector.thresholds, keep)
            forged[label] = by_attack.setdefault(id(eve.attack), counter)
        either_side = np.array([np.nextafter(detector.threshold, -np.inf), detector.threshold])
        return Contest(detector, AcceptanceCount(alice, detector.score, either_side, keep), forged)
