"""The linear attack that does best against a known detector."""

from phylink.attacks.builtin.blind import blind_guess
from phylink.attacks.builtin.mmse import mmse_guess
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.direct_search import direct_search
from phylink.attacks.observation import Attack
from phylink.attacks.on_streams import Posterior
from phylink.attacks.tuned_guess import tuned_guess
from phylink.detectors.quadratic import whitened_form, with_weight_floor
from phylink.progress import report_progress
from phylink.theory.episodes import first_rows
from phylink.theory.gaussian.ascent import best_linear_reply, refined_reply
from phylink.theory.gaussian.attack import GaussianAttack, noiseless
from phylink.theory.seeds import generator


def best_reply(eve: EvesKnowledge) -> Attack:
    """The best linear reply. On an enrolment her tuned guesses compete with it, unless the score is quadratic."""
    detector = eve.detector
    replies: list[Attack] = [_linear_reply(eve)] if detector.score.pair else []
    if isinstance(eve.problem, Posterior) and not (detector.is_quadratic and eve.model_holds):
        replies.append(tuned_guess([*eve.problem.guesses, eve.problem.maximin(detector.alpha)], eve))
    return max(replies, key=eve.search_beta) if len(replies) > 1 else replies[0]


def linear_start(eve: EvesKnowledge) -> GaussianAttack:
    """For attacks that build on a linear one: the best reply if that is linear, and else her best guess."""
    reply = eve.planned("best-reply")
    return reply if isinstance(reply, GaussianAttack) else mmse_guess(eve.model.cov, eve.model.floor)


def _linear_reply(eve: EvesKnowledge) -> GaussianAttack:
    """Return the linear attack with the largest β against this detector.

    For a quadratic score on a model that holds, exact gradients find it. Otherwise they find the reply
    to a quadratic surrogate, and a search on frames improves that against the real score.
    """
    model = eve.model
    detector = eve.detector
    cov = model.cov
    known = [model.optimal, model.maximin(detector.alpha)]
    if eve.abilities.plain_gain and eve.problem is model:
        known.append(noiseless(cov, eve.abilities.plain_gain(), model.floor))
    report_progress(f"Searching for the best reply to {detector.name}")
    form, threshold, exact = detector.surrogate
    if isinstance(nearby := eve.planned_for_the_guide("best-reply"), GaussianAttack):
        if not (exact and eve.model_holds):
            return nearby
        return refined_reply(cov, whitened_form(cov, form), threshold, [nearby, *known])
    reply = best_linear_reply(cov, whitened_form(cov, form), threshold, known)
    if exact and eve.model_holds:
        return reply
    # A fitted form has blind spots that the real score may lack, and a reply would aim at them.
    cautious = best_linear_reply(cov, whitened_form(cov, with_weight_floor(cov, form, 0.02)), threshold, known)
    simple = [mmse_guess(cov, model.floor), model.optimal, blind_guess(cov, model.floor)]
    candidates = [*simple, *known[1:], cautious, reply]
    frames = first_rows(eve.search_frames, max(eve.score_budget // 50, 1000))
    found = direct_search(cov, detector.score, detector.threshold, frames, candidates, generator(eve.seed, "search"))
    return max([found, cautious, reply], key=eve.search_beta)


BUILTIN = BuiltinAttack(
    name="best-reply",
    summary="The linear attack that passes the audited detector most often.",
    plan=best_reply,
    position=3,
    searches=True,
    refines=True,
)
