"""The detectors of a study, each built or fitted once."""

from typing import Any

import numpy as np

from phylink.detectors.builtin import DETECTORS
from phylink.detectors.chosen import ChosenDetector
from phylink.detectors.definition import BobsKnowledge, Rehearsal, Score
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.user_scores import fitted_score, has_two_scores
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Source, held_in_memory
from phylink.theory.frames import BATCH_VALUES, Frames, joined
from phylink.theory.seeds import derive
from phylink.trial.score_checks import check_score, on_the_order
from phylink.trial.senders import Eve

_REHEARSED_IN_A_SURVEY = ("other-place", "mean-of-others")
"""There no detector stops an Eve who has Alice's packets."""
_REHEARSED = ("mean", "old-packet", "replay", "random-channel")
_REHEARSED_FRAMES = 8000


class DetectorBuilder:
    """Bob's preparations. They never see the calibration or the test frames."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._built: dict[tuple[str, float | None], Score] = {}
        self._fitted: dict[str, Score] = {}
        self.findings: list[Finding] = []
        """Mistakes in the user's own detectors, and what was chosen for the recommended one."""

    def score_of(self, label: str, detector: Any, alpha: float) -> Score:
        """A built-in detector by its name, or the user's own, fitted and checked."""
        if isinstance(detector, str):
            return self.score(detector, alpha)
        if label not in self._fitted:
            known = isinstance(detector, QuadraticDetector)
            self._fitted[label] = detector if known else fitted_score(label, detector, self._fit_frames)
            if has_two_scores(detector):
                text = (
                    f"Detector {label!r} can be called and has a method score. It was called, and score was not used."
                )
                self.findings.append(codes.TWO_SCORES(text))
            self.findings += check_score(label, self._fitted[label], self._source)
            if not (known or hasattr(detector, "fit")):
                self.findings += on_the_order(label, self._fitted[label], self._source)
        return self._fitted[label]

    def score(self, name: str, alpha: float) -> Score:
        """The built-in detector of this name."""
        key = name, alpha if DETECTORS[name].depends_on_alpha else None
        if key not in self._built:
            self._built[key] = self._build(name, alpha)
        return self._built[key]

    def _build(self, name: str, alpha: float) -> Score:
        source = self._source
        bob = BobsKnowledge(
            source.model,
            lambda: source.informed_model,
            source.impairments,
            alpha,
            derive(source.seed, name),
            self._fit_frames,
            self._rehearsal if is_rehearsed(source) else None,
        )
        build = DETECTORS[name].build
        assert build
        score = build(bob)
        if isinstance(score, ChosenDetector):
            text = f"Here the recommended detector is {score.description}. It did best on the training rows."
            self.findings.append(codes.METHOD(text))
        return score

    def _fit_frames(self) -> Frames:
        return joined(held_in_memory(self._source, "fit"))

    def _rehearsal(self) -> Rehearsal:
        source = self._source
        assert source.eve.alignment
        batches = list(source.batches("fit", min(_REHEARSED_FRAMES, BATCH_VALUES // source.model.cov.n)))
        forgeries = []
        for name in _REHEARSED_IN_A_SURVEY if "other-place" in source.eve.guesses else _REHEARSED:
            if name in source.eve.guesses:
                eve = Eve(source.eve.guesses[name]()[0], derive(source.seed, "rehearsal", name))
                forgeries.append(np.vstack([eve.send(batch) for batch in batches]))
        frames = joined(batches)
        return Rehearsal(
            frames, forgeries, source.eve.alignment, source.clusters("fit", len(frames)).share * len(frames)
        )


def is_rehearsed(source: Source) -> bool:
    """Whether the recommended detector is chosen on frames, as where they are recorded and the model is in doubt."""
    return source.validity.in_doubt and source.eve.alignment is not None
