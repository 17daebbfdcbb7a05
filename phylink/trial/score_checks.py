"""Mistakes in a user's detector that one batch of frames shows."""

from collections.abc import Iterator

import numpy as np

from phylink.attacks.builtin.blind import blind_guess
from phylink.attacks.observation import Attack
from phylink.detectors.builtin.correlation import correlation
from phylink.detectors.builtin.phase_invariant import phase_invariant
from phylink.detectors.definition import Score
from phylink.detectors.user_scores import CheckedScore, rejecting_nan
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Source
from phylink.theory.claims import Claim, Enrolment
from phylink.theory.frames import Frames
from phylink.theory.linalg import Array, complex_normal, power, ranks
from phylink.theory.seeds import generator

_FRAMES = 4096
_ENROLLED_FRAMES = 200
_ORDERED_FRAMES = 3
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


def check_score(name: str, score: Score, source: Source) -> Iterator[Finding]:
    """Warnings that put its rates in doubt. A wrong shape, NaNs and a surely reversed sign are errors."""
    batch = next(source.batches("search", source.frames_for("search", _FRAMES)))
    rng = generator(source.seed, "sanity")
    genuine = score(batch.x, batch.y)
    yield from _on_the_sign(name, score, source, batch, genuine, rng)
    if len(np.unique(genuine)) > 1 and np.array_equal(score(rng.permutation(batch.x), batch.y), genuine):
        yield codes.IGNORES_X(
            f"Detector {name!r} ignores x, so it cannot know which Alice it is checking. If it is a model that is "
            "trained on one Alice, give it the methods enrol and score; see the manual's page on enrolments."
        )
    yield from _on_repeats(name, score, batch, genuine, rng)
    for built_in, function in (("correlation", correlation), ("phase-invariant", phase_invariant)):
        if np.mean(np.abs(ranks(genuine) - ranks(function(batch.x, batch.y))) <= 1) > _SAME_ORDER:
            yield codes.LIKE_A_BUILT_IN(
                f"Detector {name!r} seems to make the same decisions as the built-in {built_in}, which has a guarantee "
                "on Gaussian frames. That proves nothing for your function."
            )
    if isinstance(score, CheckedScore) and score.gradient and (fault := _fault_of_gradient(score, source, batch, rng)):
        score.gradient = None
        yield codes.UNUSED_GRADIENT(f"Eve did not use the gradient of {name!r}, since {fault}.")


def _fault_of_gradient(score: CheckedScore, source: Source, batch: Frames, rng: np.random.Generator) -> str:
    if not source.eve.follows_model:
        return "she would need a Gaussian model of x, which a survey lacks"
    step = _NUDGE * np.sqrt(power(batch.y).mean()) * complex_normal(rng, *batch.y.shape)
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


def check_enrolled_score(name: str, score: Score, source: Source) -> Iterator[Finding]:
    """The same for a trained model. Some real ones are worse than chance, so a reversed sign is only suspected."""
    batch = next(source.batches("search", _ENROLLED_FRAMES)).part(slice(_ENROLLED_FRAMES))
    rng = generator(source.seed, "sanity")
    genuine = score(batch.x, batch.y)
    noise = np.sqrt(power(batch.y).mean()) * complex_normal(rng, *batch.y.shape)
    if (below := np.mean(rejecting_nan(score)(batch.x, noise) < genuine)) > _MOSTLY:
        yield codes.REVERSED_SIGN(
            f"Detector {name!r} scores white noise below Alice {below:.0%} of the time. High must mean forged, so "
            "check its sign."
        )
    yield from on_the_order(name, score, source)
    yield from _on_repeats(name, score, batch, genuine, rng)


def on_the_order(name: str, score: Score, source: Source) -> Iterator[Finding]:
    """A caveat if a score changes once the entries are put in the order of the user's file."""
    stored = source.origin.stored
    if stored is None or np.all(np.diff(stored.places[:, 0]) > 0):
        return
    order = np.argsort(stored.places[:, 0])
    batch = next(source.batches("search", _ORDERED_FRAMES))
    if source.enrolling:
        reordered = [
            {user: packets[:, order] for user, packets in claim.enrolment.packets.items()} for claim in batch.x
        ]
        x = np.array([Claim(Enrolment(packets), claim.user) for packets, claim in zip(reordered, batch.x, strict=True)])
    else:
        x = batch.x[:, order]
    if not np.allclose(rejecting_nan(score)(x, batch.y[..., order]), score(batch.x, batch.y), rtol=_ROUNDING, atol=0):
        yield codes.OTHER_ORDER(
            f"Detector {name!r} depends on the order of a packet's entries. It gets them by antenna and then by "
            f"subcarrier, which is not the order of your file's frames of shape {stored.shape}. If it was trained on "
            "the file, these rates are wrong unless it calls load_data(...).in_file_layout(packets) first."
        )


def _on_repeats(name: str, score: Score, batch: Frames, genuine: Array, rng: np.random.Generator) -> Iterator[Finding]:
    finite = genuine[np.isfinite(genuine)]
    tolerance = _ROUNDING * np.median(np.abs(finite)) if len(finite) else 0.0

    def repeats(rows: Array) -> bool:
        return np.allclose(score(batch.x[rows], batch.y[rows]), genuine[rows], rtol=_ROUNDING, atol=tolerance)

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
    name: str, score: Score, source: Source, batch: Frames, genuine: Array, rng: np.random.Generator
) -> Iterator[Finding]:
    """A sound score can be worse than chance, as where J0 is negative. It still ranks a copy of x below a forgery."""
    model = source.model
    frames = len(batch)

    def forged(attack: Attack) -> Array:
        return score(batch.x, batch.forge(attack(batch.z, rng)))

    def outranks(forgeries: Array, others: Array = genuine) -> float:
        """P(a forgery scores above the other), with ties counted half."""
        order = ranks(np.append(forgeries, others))
        return float((order[:frames].mean() - (frames + 1) / 2) / frames)

    blind = forged(blind_guess(model.cov, model.floor))
    margin = 2 / np.sqrt(frames * source.clusters("search", frames).share)  # about five standard errors of an AUC
    # On recorded frames the model's forgeries may be better than Alice's own packets. A stranger's are not.
    others: list[Attack] = [model.optimal, *source.eve.guesses.get("random-channel", list)()]
    if outranks(blind) >= _BELOW_CHANCE - margin or any(outranks(forged(attack)) >= 0.5 + margin for attack in others):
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
