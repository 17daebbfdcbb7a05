"""The attacks that work on real channels, where most of the secret is a place's mean.

The source says how each is made from its packets. Where it offers variants, Eve takes the best against the detector.
"""

from collections.abc import Collection
from functools import partial

import numpy as np

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack, aim
from phylink.attacks.tuned_guess import tuned_guess
from phylink.theory.episodes import first_rows
from phylink.theory.seeds import generator

_NEED_ALICES_PACKETS = ("mean", "old-packet", "recent-packet", "tuned-mean")
_TRIED_FRAMES = 1000


def strangers_among(attacks: Collection[str]) -> list[str]:
    """Those that need no recording of Alice's place. Without transmitting from another place, they would flatter."""
    if {"other-place", "impostor"}.isdisjoint(attacks):
        return []
    return [name for name in attacks if name not in _NEED_ALICES_PACKETS]


def _best_variant(name: str, eve: EvesKnowledge) -> Attack | None:
    if name in eve.abilities.elsewhere:
        return None
    variants = eve.abilities.guesses[name]()
    if len(variants) == 1:
        return variants[0]
    if eve.enrolled:
        return tuned_guess(variants, eve)
    score = eve.detector.score.probe
    batches = first_rows(eve.search_frames, _TRIED_FRAMES)

    def failure(attack: Attack) -> tuple[float, float]:
        rng = generator(eve.seed, "variants")
        scores = np.concatenate([score(batch, batch.forge(aim(attack, batch.seen, rng))) for batch in batches])
        rejected = np.mean(scores > eve.detector.threshold)
        # Where all pass or none does, the scores nearest to the threshold decide.
        return float(rejected), float(np.sort(scores)[int(len(scores) * (0.1 if rejected > 0.5 else 0.9))])

    return min(variants, key=failure)


def _builtin(position: int, name: str, summary: str, knows: str, needs: str, tuned: bool = False) -> BuiltinAttack:
    return BuiltinAttack(
        name=name,
        summary=summary,
        plan=partial(_best_variant, name),
        position=position,
        adapts_to="detector" if tuned else "model",
        informed=False,
        recorded=True,
        knows=f"{knows} and the detector" if tuned else knows,
        possible=lambda abilities: name in abilities.guesses or name in abilities.elsewhere,
        needs=needs,
    )


_SURVEY = "a survey"
_RECORDED = "recorded frames"

BUILTINS = (
    _builtin(
        14,
        "other-place",
        "None: she transmits from another place of the survey, or from an unrelated one on a link with an enrolment.",
        "nothing",
        _SURVEY,
    ),
    _builtin(
        15, "mean-of-others", "The average channel of all places but Alice's.", "the other places' channels", _SURVEY
    ),
    _builtin(
        16,
        "prediction",
        "A tuned mix of that average and the channel of her own place: the nearest, if there are positions.",
        "the other places' channels",
        _SURVEY,
        tuned=True,
    ),
    _builtin(17, "mean", "The average of Alice's earlier packets.", "Alice's mean channel", _RECORDED),
    _builtin(
        18,
        "old-packet",
        "One of Alice's earlier packets. In a survey, it is from the visit before the enrolment.",
        "an old packet of Alice's",
        _RECORDED,
    ),
    _builtin(
        19,
        "recent-packet",
        "Alice's packet just before x.",
        "a recent packet of Alice's",
        "one capture",
    ),
    _builtin(
        20,
        "tuned-mean",
        "The best of Alice's mean, a running mean and her old packets, mixed and scaled.",
        "Alice's old packets",
        _RECORDED,
        tuned=True,
    ),
    _builtin(
        21,
        "tuned-replay",
        "z with its noise reduced, or Alice's channel as predicted from z, mixed with Alice's mean and scaled.",
        "z, Alice's old packets",
        "recorded frames with a z that has the shape of x, or that are not Gaussian",
        tuned=True,
    ),
    _builtin(
        22,
        "random-channel",
        "A Rayleigh channel with Alice's power delay profile, as a stranger might have.",
        "the delay profile",
        _RECORDED,
    ),
    _builtin(23, "impostor", "None: a recorded impostor transmits.", "nothing", "a capture with an impostor"),
    _builtin(
        24,
        "other-user",
        "None: an enrolled user claims to be another.",
        "nothing",
        "a link and a detector for several users",
    ),
)
