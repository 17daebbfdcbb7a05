"""The detectors of a study, each built or fitted once."""

from typing import Any

import numpy as np

from phylink.detectors.builtin import DETECTORS
from phylink.detectors.definition import BobsKnowledge, Rehearsal, Score
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.user_scores import fitted_score
from phylink.findings.finding import Finding
from phylink.sources.source import Source
from phylink.theory.frames import joined
from phylink.theory.seeds import derive
from phylink.trial.score_checks import check_score
from phylink.trial.senders import Eve

_OUTSIDERS = ("other-place", "mean-of-others")
_SIMPLE = ("mean", "old-packet", "replay", "random-channel")
_REHEARSED_FRAMES = 8000


class DetectorBuilder:
    """Bob's preparations. They never see the calibration or the test frames."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._built: dict[tuple[str, float | None], Score] = {}
        self._fitted: dict[str, Score] = {}
        self.findings: list[Finding] = []
        """About mistakes in the user's own detectors."""

    def score_of(self, label: str, detector: Any, alpha: float) -> Score:
        """A built-in detector by its name, or the user's own, fitted and checked."""
        if isinstance(detector, str):
            return self.score(detector, alpha)
        if label not in self._fitted:
            known = isinstance(detector, QuadraticDetector)
            self._fitted[label] = detector if known else fitted_score(label, detector, self._source.fit_frames)
            self.findings += check_score(label, self._fitted[label], self._source)
        return self._fitted[label]

    def score(self, name: str, alpha: float) -> Score:
        """The built-in detector of this name."""
        builtin, source = DETECTORS[name], self._source
        key = name, alpha if builtin.depends_on_alpha else None
        if key not in self._built:
            self._built[key] = builtin.build(
                BobsKnowledge(
                    source.model,
                    lambda: source.informed_model,
                    source.distortions,
                    alpha,
                    derive(source.seed, name),
                    source.fit_frames,
                    self._rehearsal if source.validity.in_doubt and source.eve.guesses else None,
                )
            )
        return self._built[key]

    def _rehearsal(self) -> Rehearsal:
        """In a survey no detector stops an Eve who has Alice's packets, so only the others' attacks are rehearsed."""
        source, guesses = self._source, self._source.eve.guesses
        assert source.eve.offsets
        names = [name for name in _OUTSIDERS if name in guesses] or [name for name in _SIMPLE if name in guesses]
        batches = list(source.batches("fit", min(_REHEARSED_FRAMES, 2**19 // source.model.cov.n)))
        senders = [Eve(guesses[name]()[0], derive(source.seed, "rehearsal", name)) for name in names]
        forgeries = [np.vstack([eve.send(batch) for batch in batches]) for eve in senders]
        frames = joined(batches)
        return Rehearsal(frames, forgeries, source.eve.offsets, source.independence * len(frames))
