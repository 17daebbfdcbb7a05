"""Mistakes in a user's detector that one batch of frames shows."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from phylink.attacks.builtin.blind import blind_guess
from phylink.attacks.observation import Attack
from phylink.detectors.authenticator import Authenticator
from phylink.detectors.builtin.correlation import correlation
from phylink.detectors.builtin.phase_invariant import phase_invariant
from phylink.detectors.calling import has_two_scores, on_a_module
from phylink.detectors.definition import Score
from phylink.detectors.enrolled import is_enrolled
from phylink.detectors.quadratic import QuadraticDetector
from phylink.detectors.user_scores import CheckedScore, has_fit, has_gradient, rejecting_nan
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.progress import report_progress
from phylink.sources.source import Source
from phylink.theory.episodes import Episodes
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array, complex_normal, ranks
from phylink.theory.rows import rms
from phylink.theory.seeds import generator

_FRAMES = 4096
"""A score of one pair is checked on so many."""
_ENROLLED_FRAMES = 200
"""A detector with `enrol` is checked on fewer, since each placement trains a model."""
_ORDERED_FRAMES = 3
"""One would do, but for a score that happens to be flat there."""
_MOSTLY = 0.75
_ROUNDING = 1e-4
"""Scores that differ by less than this share are the same, as in single precision."""
_BELOW_CHANCE = 0.48
"""A score whose AUC is below this by more than chance ranks Alice above forgeries."""
_SAME_ORDER = 0.99
"""Two scores seem alike if this share of the frames has the same rank under both, but for rounding."""
_NUDGE = 1e-2
"""Of u, beside its own size: large enough for single precision."""
_AGREEING_SLOPES = 0.9
"""The share of random directions in which a sound gradient foretells whether the score rises."""


def check_score(score: Authenticator, detector: Any, source: Source) -> Iterator[Finding]:
    """Warnings that put a user's `detector` in doubt. A wrong shape, NaNs and a reversed sign are errors."""
    name = score.name
    frames = _FRAMES if score.pair else _ENROLLED_FRAMES
    batch = next(source.batches("search", source.frames_for("search", frames))).part(slice(frames))
    report_progress(f"Checking {name}")
    (batch,) = score.affordable([batch])
    rng = generator(source.seed, "sanity")
    genuine = score(batch, batch.y)
    yield from _on_its_methods(name, detector)
    if set(genuine.tolist()) == {-1, 1}:
        yield codes.SIGNS_AS_SCORES(
            f"Detector {name!r} returns only −1 and +1, as scikit-learn's predict does, where +1 accepts. Here high "
            "means forged, so these rates may be wrong. To audit that decision, return predict(…) == -1."
        )
    elif score.pair:
        yield from _on_a_pair(name, score.pair, source, batch, rng)
    else:
        yield from _on_a_model(score, batch, genuine, rng)
    yield from _on_repeats(score, batch, genuine, rng)
    if score.pair and not (isinstance(detector, QuadraticDetector) or has_fit(detector)):
        yield from _on_the_order(name, score.pair, batch.part(slice(_ORDERED_FRAMES)).pairs, source)
    if isinstance(score.pair, CheckedScore):
        yield from on_a_module(score.pair.call, detector)
    if score.pair and has_two_scores(detector):
        yield codes.TWO_SCORES(
            f"Detector {name!r} can be called and has a method score. It was called, and score was not used."
        )
    if has_gradient(detector) and (fault := _fault_of_gradient(score.pair, source, batch.pairs, rng)):
        if isinstance(score.pair, CheckedScore):
            score.pair.gradient = None
        yield codes.UNUSED_GRADIENT(f"Eve did not use the gradient of {name!r}, since {fault}.")


def _on_its_methods(name: str, detector: Any) -> Iterator[Finding]:
    if is_enrolled(detector) and has_fit(detector):
        yield codes.TRAINING(
            f"Detector {name!r} has enrol, so phylink did not call its fit. To learn from other Alices first, give it "
            "pretrain(enrolments)."
        )
    elif has_fit(detector) and not inspect.isclass(detector):
        yield codes.TRAINING(
            f"Detector {name!r} was fitted on this source's frames, over anything that it had learned. To audit it as "
            "it stands, pass its score alone."
        )
    if hasattr(detector, "pretrain") and not is_enrolled(detector):
        yield codes.TRAINING(f"Detector {name!r} has no enrol, so phylink did not call its pretrain.")


def _on_a_pair(
    name: str, score: Score, source: Source, episodes: Episodes, rng: np.random.Generator
) -> Iterator[Finding]:
    batch = episodes.pairs
    genuine = score(batch.x, batch.y)
    yield from _on_the_sign(name, score, source, episodes, genuine, rng)
    if len(np.unique(genuine)) > 1 and np.array_equal(score(rng.permutation(batch.x), batch.y), genuine):
        yield codes.IGNORES_X(
            f"Detector {name!r} ignores x, so it cannot know which Alice it is checking. If it is a model that is "
            "trained on one Alice, give it the methods enrol and score; see the manual's page on enrolments."
        )
    for built_in, function in (("correlation", correlation), ("phase-invariant", phase_invariant)):
        if np.mean(np.abs(ranks(genuine) - ranks(function(batch.x, batch.y))) <= 1) > _SAME_ORDER:
            yield codes.LIKE_A_BUILT_IN(
                f"Detector {name!r} seems to make the same decisions as the built-in {built_in}, which has a guarantee "
                "on Gaussian frames. That proves nothing for your function."
            )


def _fault_of_gradient(score: Score | None, source: Source, batch: Frames, rng: np.random.Generator) -> str:
    if not isinstance(score, CheckedScore):
        return "it is the gradient of a model that was trained on x, which she never sees"
    if not source.eve.follows_model:
        return "she would need a Gaussian model of x, which a survey lacks"
    step = _NUDGE * rms(batch.y) * complex_normal(rng, *batch.y.shape)
    try:
        predicted = np.sum(score.gradient_at(batch.x, batch.y).conj() * step, axis=1).real
    except PhylinkError as error:
        return f"that failed: {error}"
    with np.errstate(invalid="ignore"):
        found = rejecting_nan(score)(batch.x, batch.y + step) - rejecting_nan(score)(batch.x, batch.y - step)
    moved = np.isfinite(found) & (found != 0)
    if moved.any() and np.mean(np.sign(predicted[moved]) == np.sign(found[moved])) < _AGREEING_SLOPES:
        return "it does not match the score; it must be d score / d Re u + j d score / d Im u"
    return ""


def _on_a_model(score: Authenticator, batch: Episodes, genuine: Array, rng: np.random.Generator) -> Iterator[Finding]:
    """Some real ones are worse than chance, so a reversed sign is only suspected."""
    noise = rms(batch.y) * complex_normal(rng, *batch.y.shape)
    if (below := np.mean(score.probe(batch, noise) < genuine)) > _MOSTLY:
        yield codes.REVERSED_SIGN(
            f"Detector {score.name!r} scores white noise below Alice {below:.0%} of the time. High must mean "
            "forged, so check its sign."
        )


def _on_the_order(name: str, score: Score, batch: Frames, source: Source) -> Iterator[Finding]:
    """A caveat if a score changes once the entries are put in the order of the user's file."""
    stored = source.origin.stored
    if stored is None or np.all(np.diff(stored.places[:, 0]) > 0):
        return
    order = np.argsort(stored.places[:, 0])
    scores = rejecting_nan(score)(batch.x[:, order], batch.y[:, order])
    if not np.allclose(scores, score(batch.x, batch.y), rtol=_ROUNDING, atol=0):
        yield codes.OTHER_ORDER(
            f"Detector {name!r} depends on the order of a packet's entries. It gets them by antenna and then by "
            f"subcarrier, which is not the order of your file's frames of shape {stored.shape}. If it was trained on "
            "the file, these rates are wrong unless it calls load_data(...).in_file_layout(packets) first."
        )


def _on_repeats(score: Authenticator, batch: Episodes, genuine: Array, rng: np.random.Generator) -> Iterator[Finding]:
    name = score.name
    finite = genuine[np.isfinite(genuine)]
    tolerance = _ROUNDING * np.median(np.abs(finite)) if len(finite) else 0.0

    def repeats(rows: Array) -> bool:
        return np.allclose(
            score(batch.claiming(batch.claims[rows]), batch.y[rows]), genuine[rows], rtol=_ROUNDING, atol=tolerance
        )

    # Other neighbours, in a smaller batch, show any use of the other rows.
    if repeats(rng.permutation(len(batch))[: len(batch) // 2 + 1]):
        return
    if repeats(np.arange(len(batch))):
        yield codes.UNTRUSTED_SCORE(
            f"Do not trust the rates of {name!r}: it scores a frame differently in another batch, so it uses the "
            "other rows. Here rows are unrelated channels, and a batch is all Alice's or all Eve's, so averaging over "
            "rows gives a β that no receiver gets. Score each row alone. To average Bob's reference, set "
            "protocol.averaged_frames. To decide on several packets, set protocol.window_packets, or give a detector "
            "with enrol a window."
        )
    else:
        yield codes.UNTRUSTED_SCORE(
            f"Do not trust the rates of {name!r}: it scores the same frame differently in another batch, so it is "
            "random or keeps state. A batch here is all Alice's or all Eve's, so a memory of earlier rows gives a "
            "wrong β. Make the score a function of its own row alone, and switch off dropout, as with "
            "network.eval() in PyTorch."
        )


def _on_the_sign(
    name: str, score: Score, source: Source, episodes: Episodes, genuine: Array, rng: np.random.Generator
) -> Iterator[Finding]:
    """A sound score can be worse than chance, as where J0 is negative. It still ranks a copy of x below a forgery."""
    model = source.model
    batch = episodes.pairs
    frames = len(batch)

    def forged(attack: Attack) -> Array:
        return score(batch.x, episodes.enrolments.mean_of(episodes.forge(attack(batch.z, rng))))

    def outranks(forgeries: Array, others: Array = genuine) -> float:
        """P(a forgery scores above the other), with ties counted half."""
        order = ranks(np.append(forgeries, others))
        return float((order[:frames].mean() - (frames + 1) / 2) / frames)

    blind = forged(blind_guess(model.cov, model.floor))
    margin = 2 / np.sqrt(frames * source.clusters("search", frames).share)  # about five standard errors of an AUC
    if outranks(blind) >= _BELOW_CHANCE - margin:
        return
    # On recorded frames the model's forgeries may be better than Alice's own packets. A stranger's are not.
    others: list[Attack] = [model.optimal, *source.eve.guesses.get("random-channel", list)()]
    if any(outranks(forged(attack)) >= 0.5 + margin for attack in others):
        return
    found = f"Alice scores above a blind forgery {1 - outranks(blind):.0%} of the time"
    if outranks(blind, rejecting_nan(score)(batch.x, batch.x)) < 1 - _MOSTLY:
        raise PhylinkError(
            f"detector {name!r} seems to have its sign reversed: {found}, but high must mean forged; "
            "return the negative"
        )
    yield codes.REVERSED_SIGN(
        f"Detector {name!r} is worse than chance here: {found}. Either its sign is reversed, or the channel has "
        "changed in a way that it does not expect."
    )
