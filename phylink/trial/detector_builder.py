"""The detectors of a study, each built or fitted once."""

from typing import Any

import numpy as np

from phylink.detectors.authenticator import Authenticator, PairAuthenticator
from phylink.detectors.builtin import DETECTORS
from phylink.detectors.builtin.nearest_neighbour import NearestNeighbour
from phylink.detectors.by_reference import ByReference, NearestStretch, Referencing
from phylink.detectors.chosen import ChosenDetector, clearly_best
from phylink.detectors.definition import BobsKnowledge, Rehearsal
from phylink.detectors.enrolled import Trained, is_enrolled
from phylink.detectors.model_store import ModelStore
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.tracking import Tracker
from phylink.detectors.user_scores import fitted_score
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Source, kept_frames
from phylink.theory.frames import BATCH_VALUES, Frames, joined
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive
from phylink.trial.score_checks import check_score
from phylink.trial.senders import Eve
from phylink.trial.tracking.closed_loop import streams_of

_FROM_THE_THEORY = ("recommended", "chernoff")
"""On a link's enrolment these are one detector, whose guarantee `bound` gives."""
_REHEARSED_IN_A_SURVEY = ("other-place", "mean-of-others")
"""There no detector stops an Eve who has Alice's packets."""
_REHEARSED = ("mean", "old-packet", "replay", "random-channel")
_REHEARSED_FRAMES = 8000
_PRETRAINED_FRAMES = 2000
_FOLLOWED_FRAMES = 200
"""A tracker learns from the streams of about so many Alices, or in a survey from all."""


class DetectorBuilder:
    """Bob's preparations. They never see the calibration or the test frames."""

    def __init__(self, source: Source, store: ModelStore) -> None:
        self._source = source
        self._store = store
        self._built: dict[object, Authenticator] = {}
        self.findings: list[Finding] = []
        """Mistakes in the user's own detectors, and what was chosen for the recommended one."""

    def authenticator(self, label: str, detector: Any, alpha: float) -> Authenticator:
        """A built-in detector by its name, or the user's own, fitted and checked."""
        key: object = label
        if isinstance(detector, str):
            key = detector, alpha if DETECTORS[detector].depends_on_alpha else None
        if key in self._built:
            return self._built[key]
        if isinstance(detector, str):
            score = self._adapted(detector, self.built_in(detector, alpha))
        else:
            is_ready = is_enrolled(detector) or isinstance(detector, QuadraticDetector)
            score = self._adapted(label, detector if is_ready else fitted_score(label, detector, self._fit_frames))
            self.findings += check_score(score, detector, self._source)
        self.findings += score.remarks(self._source.protocol)
        return self._built.setdefault(key, score)

    def _adapted(self, name: str, detector: Any) -> Authenticator:
        if isinstance(detector, Referencing):
            return ByReference(name, detector, self._store)
        if isinstance(detector, ChosenDetector) and self._source.protocol.enrolled and self._source.eve.guesses:
            return self._on_a_recorded_enrolment(name, detector)
        if not is_enrolled(detector):
            return PairAuthenticator(name, detector)
        return (Tracker if hasattr(detector, "update") else Trained)(name, detector, self._store, self._others)

    def _on_a_recorded_enrolment(self, name: str, score: ChosenDetector) -> Authenticator:
        """The best way to compare with it, on visits before those that are measured."""
        source = self._source
        assert source.eve.alignment
        candidates = {
            "the mean of the enrolment": PairAuthenticator(name, score),
            "the mean of its nearest quarter": ByReference(
                name, NearestStretch(score, source.eve.alignment), self._store
            ),
            "its nearest packet, but by amplitudes": Trained(name, NearestNeighbour, self._store),
        }
        batches = list(source.batches("search", _REHEARSED_FRAMES))
        forgeries = [[eve.send(batch) for batch in batches] for eve in self._rehearsing()]

        def scores(way: str) -> list[list[Array]]:
            senders = [batch.y for batch in batches], *forgeries
            return [[np.concatenate(list(map(candidates[way], batches, windows))) for windows in senders]]

        frames = sum(map(len, batches))
        independent = source.clusters("search", frames).share * frames
        best = clearly_best(list(candidates), scores, score.alpha, independent)
        self.findings.append(codes.METHOD(f"It compares a packet with {best}, which did best on the earlier visits."))
        return candidates[best]

    def _rehearsing(self) -> list[Eve]:
        guesses = self._source.eve.guesses
        names = _REHEARSED_IN_A_SURVEY if "other-place" in guesses else _REHEARSED
        return [Eve(guesses[n]()[0], derive(self._source.seed, "rehearsal", n)) for n in names if n in guesses]

    def built_in(self, name: str, alpha: float) -> Any:
        """A score of one pair, or a class or an object with `enrol`."""
        source = self._source
        if name in _FROM_THE_THEORY and source.protocol.tracked:
            self.findings.append(codes.METHOD(f"With tracked packets, the {name} detector is the kalman one."))
            name = "kalman"
        elif name == "recommended" and source.few_antennas:
            text = "Against an Eve with few antennas, the recommended detector is glrt, which trusts no direction."
            self.findings.append(codes.METHOD(text))
            name = "glrt"
        if name in _FROM_THE_THEORY and (best := source.theory.recommended(alpha)):
            return best
        bob = BobsKnowledge(
            source.model,
            lambda: source.informed_model,
            source.impairments,
            source.eve.alignment,
            source.protocol,
            alpha,
            derive(source.seed, name),
            self._fit_frames,
            self._streams,
            self._rehearsal if source.validity.in_doubt and source.eve.guesses else None,
        )
        if DETECTORS[name].on_the_model and source.validity.has(codes.PACKET_OFFSETS, codes.KNOWN_OFFSETS):
            text = (
                f"The {name} detector is built from a covariance, which the packets' random phase or timing hides, so "
                "it may be no better than chance. Use recommended, which allows for them."
            )
            self.findings.append(codes.MISFIT_DETECTOR(text))
        score = DETECTORS[name].build(bob)
        if isinstance(score, ChosenDetector):
            text = f"Here the recommended detector is {score.description}. It did best on the training rows."
            self.findings.append(codes.METHOD(text))
        return score

    def _fit_frames(self) -> Frames:
        return joined(batch.pairs for batch in self._source.batches("fit", kept_frames(self._source)))

    def _others(self) -> Array:
        """The enrolments of other Alices, cut to the shortest."""
        batches = list(self._source.batches("fit", self._source.frames_for("fit", _PRETRAINED_FRAMES)))
        each = {(b.enrolments.key, claim): b.enrolments.packets[claim] for b in batches for claim in b.claims.tolist()}
        shortest = min(map(len, each.values()))
        return np.array([packets[-shortest:] for packets in each.values()], complex)

    def _streams(self) -> list[Array]:
        source = self._source
        frames = source.frames_for("fit", _FOLLOWED_FRAMES if source.placements else kept_frames(source))
        alices = streams_of(source.batches("fit", frames), source.clusters("fit", frames)).alices
        return [alice.enrolments.tracked[alice.claims[0]] for alice in alices]

    def _rehearsal(self) -> Rehearsal:
        """Where frames are recorded and the model is in doubt, the recommended detector is chosen on these."""
        source = self._source
        assert source.eve.alignment
        batches = list(source.batches("fit", min(_REHEARSED_FRAMES, BATCH_VALUES // source.model.cov.n)))
        forgeries = [
            np.vstack([batch.enrolments.mean_of(eve.send(batch)) for batch in batches]) for eve in self._rehearsing()
        ]
        frames = joined(batch.pairs for batch in batches)
        independent = source.clusters("fit", len(frames)).share * len(frames)
        return Rehearsal(frames, forgeries, source.eve.alignment, independent)
