"""The best reply found, linear or not, to a detector of any kind."""

import numpy as np

from phylink.attacks.builtin.best_reply import linear_start
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.attacks.search.objective import Objective, beats
from phylink.attacks.search.starts import searched
from phylink.attacks.summaries import ChannelSummaries
from phylink.detectors.quadratic import proof_for
from phylink.progress import report_progress
from phylink.theory.gaussian.attack import GaussianAttack

_FEWEST_ROWS = 20
_FEWEST_PASSES = 20
"""With fewer, two attacks cannot be compared."""
_COMPARED_SHARE = 0.05
"""Of the budget, for each of the two."""


def nonlinear_reply(eve: EvesKnowledge) -> Attack:
    """The result of the search, if it clearly beats the best linear and fixed-norm replies."""
    linear = linear_start(eve)
    stretched = eve.planned("fixed-norm")
    assert stretched is not None
    simple: Attack = stretched if eve.search_beta(stretched) > eve.search_beta(linear) else linear
    if _little_to_gain(eve, linear) or len(eve.search_frames[0]) < _FEWEST_ROWS:
        return simple
    report_progress(f"Searching for a nonlinear reply to {eve.detector.name}")
    direct = eve.planned("line-of-sight") if eve.abilities.line_of_sight else None
    summaries = ChannelSummaries(eve.model.cov)
    found = searched(eve, [summaries, linear, stretched, *([direct] if direct else [])], finish=summaries.confined)
    after, before = Objective(eve).of_attacks([found, simple], _COMPARED_SHARE * eve.score_budget)
    if np.sum(before <= 0) < _FEWEST_PASSES and not eve.detector.is_quadratic:
        return found  # the audit then measures both
    return found if beats(after, before, deviations=1) else simple


def _little_to_gain(eve: EvesKnowledge, linear: GaussianAttack) -> bool:
    """Whether a guarantee shows that no attack beats the linear one by much, or by enough to be counted."""
    if not (eve.detector.is_quadratic and eve.model_holds):
        return False
    form, threshold, _ = eve.detector.surrogate
    enough = 1.05 * form.beta(eve.model.cov, linear, threshold) + 1e-4
    return proof_for(eve.model.cov, form, eve.model.floor).at(threshold, enough).beta <= enough


BUILTIN = BuiltinAttack(
    name="nonlinear",
    summary="The result of the search, on a score of one pair. It falls back on `best-reply` or `fixed-norm`.",
    plan=nonlinear_reply,
    position=5,
    searches=True,
    worth_trying=lambda score: score.pair,
)
