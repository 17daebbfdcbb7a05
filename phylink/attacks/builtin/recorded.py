"""The attacks that work on real channels, where most of the secret is a place's mean.

The source says how each is made from its packets. Where it offers variants, Eve searches among the mixes of the two
that pass most often and of the last, which is a mean.
"""

from functools import partial

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.attacks.search.objective import Objective
from phylink.attacks.search.starts import searched

_TRIED_FRAMES = 1000
_SHARE = 0.25
"""Of the budget. A mix of three guesses has few numbers to tune."""


def _best_variant(name: str, eve: EvesKnowledge) -> Attack | None:
    if name in eve.abilities.elsewhere:
        return None
    *others, centre = eve.abilities.guesses[name]()
    if not others:
        return centre
    best = Objective(eve).ranked(others, _TRIED_FRAMES)[:2]
    return searched(eve, [*best, centre], share=_SHARE, alignment=eve.abilities.alignment)


def _builtin(position: int, name: str, summary: str, made_from: str, needs: str) -> BuiltinAttack:
    return BuiltinAttack(
        name=name,
        summary=summary,
        plan=partial(_best_variant, name),
        position=position,
        adapts_to="detector" if name in _TUNED else "model",
        informed=False,
        recorded=True,
        hears=name in _HEARING or not made_from,
        transmits=not made_from,
        made_from=made_from,
        stranger=made_from in ("", _OTHERS),
        possible=lambda abilities: name in abilities.guesses or name in abilities.elsewhere,
        needs=needs,
        worth_trying=lambda score: score.several_users or name != "outsider",
    )


_TUNED = ("prediction", "tuned-mean", "tuned-replay")
_HEARING = ("prediction", "tuned-replay")
_OTHERS = "the other places' channels"
_OLD = "Alice's old packets"
_SURVEY = "a survey"
_RECORDED = "recorded frames"
_ROWS = {
    "other-place": (
        "None: she transmits from another place of the survey, or from an unrelated one on a link with an enrolment.",
        "",
        _SURVEY,
    ),
    "mean-of-others": ("The average channel of all places but Alice's.", _OTHERS, _SURVEY),
    "mean-spectrum": ("Their mean amplitude on each subcarrier.", _OTHERS, _SURVEY),
    "prediction": (
        "A searched mix of those averages, her own channel, and kriging from nearby places.",
        _OTHERS,
        _SURVEY,
    ),
    "mean": ("The average of Alice's earlier packets.", "Alice's mean channel", _RECORDED),
    "old-packet": (
        "Some of Alice's earlier packets, in their order. In a survey, they are from the visit before the enrolment.",
        "an old packet of Alice's",
        _RECORDED,
    ),
    "recent-packet": ("Alice's packet just before x.", "a recent packet of Alice's", "one capture"),
    "tuned-mean": ("A searched mix of Alice's mean, a running mean and her old packets.", _OLD, _RECORDED),
    "tuned-replay": (
        "A searched mix of z with its noise reduced, Alice's channel as predicted from z, and her mean.",
        _OLD,
        "recorded frames with a z that has the shape of x, or that are not Gaussian",
    ),
    "random-channel": ("A Rayleigh channel with Alice's power delay profile.", "the delay profile", _RECORDED),
    "impostor": ("None: a recorded impostor transmits.", "", "a capture with an impostor"),
    "outsider": (
        "None: she transmits from a place that a classifier has not learned.",
        "",
        "a survey of 3 to 40 places",
    ),
    "other-user": ("None: an enrolled user claims to be another.", "", "a link and a detector for several users"),
}
"""For each name: the summary, what it is made from, and what it needs of a source."""
BUILTINS = [_builtin(position, name, *row) for position, (name, row) in enumerate(_ROWS.items(), 14)]
