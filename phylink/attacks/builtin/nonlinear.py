"""The best reply found, linear or not, to a detector of any kind."""

import numpy as np

from phylink.attacks.builtin.best_reply import linear_start
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.learned_reply import BATCH, learn_reply
from phylink.attacks.observation import Attack
from phylink.attacks.summaries import ChannelSummaries
from phylink.detectors.quadratic import proof_for
from phylink.progress import report_progress
from phylink.theory.episodes import in_parts
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.linalg import Array
from phylink.theory.seeds import generator


def nonlinear_reply(eve: EvesKnowledge) -> Attack:
    """Train a reply, and keep it if it beats the best linear and fixed-norm ones on frames that it has not seen."""
    linear = linear_start(eve)
    stretched = eve.planned("fixed-norm")
    assert stretched is not None
    detector = eve.detector
    simple: Attack = stretched if eve.search_beta(stretched) > eve.search_beta(linear) else linear
    batches = in_parts(eve.search_frames, BATCH)
    if _little_to_gain(eve, linear) or len(batches[0]) < 20:
        return simple
    report_progress(f"Training a nonlinear reply to {detector.name}")
    if len(batches) < 4:
        batches = in_parts(batches, len(batches[0]) // 4 + 1)
    score = detector.score
    rng = generator(eve.seed, "nonlinear")
    held_out = len(batches) // 4
    direct = eve.planned("line-of-sight") if eve.abilities.line_of_sight else None
    summaries = ChannelSummaries(eve.model.cov, [linear, stretched, *([direct] if direct else [])])
    learned = learn_reply(eve.model, summaries, score, detector.threshold, batches[held_out:], eve.score_budget, rng)

    def passes(attack: Attack) -> Array:
        scores = [score.probe(batch, batch.forge(attack(batch.seen.z, rng))) for batch in batches[:held_out]]
        return np.asarray(np.concatenate(scores) <= detector.threshold, int)

    before = passes(simple)
    if before.sum() < 20 and not detector.is_quadratic:
        return learned  # too rare to compare, so the audit measures both
    gain = passes(learned) - before
    return learned if gain.sum() > np.sqrt(np.abs(gain).sum()) else simple


def _little_to_gain(eve: EvesKnowledge, linear: GaussianAttack) -> bool:
    """Whether a guarantee shows that no attack beats the linear one by much, or by enough to be counted."""
    if not (eve.detector.is_quadratic and eve.model_holds):
        return False
    form, threshold, _ = eve.detector.surrogate
    enough = 1.05 * form.beta(eve.model.cov, linear, threshold) + 1e-4
    return proof_for(eve.model.cov, form, eve.model.floor).at(threshold, enough).beta <= enough


BUILTIN = BuiltinAttack(
    name="nonlinear",
    summary="A nonlinear function of z, trained against the detector. It falls back on `best-reply` or `fixed-norm`.",
    plan=nonlinear_reply,
    position=5,
    searches=True,
    worth_trying=lambda score: score.pair,
)
