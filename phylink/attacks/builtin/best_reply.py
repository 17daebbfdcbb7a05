"""The linear attack that does best against a known detector."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from phylink.attacks.builtin.blind import blind_guess
from phylink.attacks.builtin.mmse import mmse_guess
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack
from phylink.attacks.on_streams import BestGuess, EarlierPackets, Posterior
from phylink.attacks.search.climb import Search
from phylink.attacks.search.family import SHAPE, Family, Shape
from phylink.attacks.search.starts import searched
from phylink.detectors.quadratic import whitened_form, with_weight_floor
from phylink.detectors.stacked import exact_form_of
from phylink.progress import report_progress
from phylink.theory.gaussian.ascent import best_linear_reply, refined_reply
from phylink.theory.gaussian.attack import GaussianAttack, linear_attack, noiseless, own_noise, with_floor
from phylink.theory.gaussian.covariance import means
from phylink.theory.linalg import Array, gram
from phylink.theory.rows import gaussian_rows

_MULTIPLES = (0.6, 1.0, 1.5, 2.5, 10.0)
_LITTLE_TO_GAIN = 1.1
_LINEAR_SHARE = 0.4
"""Of the budget. The starts are good, and `nonlinear` goes on from the end."""


def best_reply(eve: EvesKnowledge) -> Attack:
    """The best linear reply. On an enrolment the search competes with it, unless the score is quadratic."""
    detector = eve.detector
    replies: list[Attack] = [_linear_reply(eve)] if detector.score.pair else []
    if isinstance(eve.problem, Posterior) and not (detector.is_quadratic and eve.model_holds):
        if _is_settled(eve, eve.problem):
            return eve.planned("maximin") or BestGuess()
        report_progress(f"Searching for the best reply to {detector.name}")
        replies.append(searched(eve, [BestGuess(), EarlierPackets(), eve.problem.maximin(detector.alpha)]))
    return max(replies, key=eve.search_beta) if len(replies) > 1 else replies[0]


def _is_settled(eve: EvesKnowledge, posterior: Posterior) -> bool:
    """Whether the detector's guarantee leaves a search next to nothing to gain over the maximin attack."""
    form = exact_form_of(eve.detector.score)
    if (
        not (form and eve.model_holds and form.law is posterior.stack.law)
        or form.why_no_guarantee
        or eve.detector.is_own
    ):
        return False
    enough = _LITTLE_TO_GAIN * float(posterior.stack.region(posterior.stack.maximin(eve.alpha)).exact(eve.alpha))
    return form.guarantee(eve.alpha, enough) <= enough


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
    found = _best_mix(eve, [*simple, *known[1:], cautious, reply])
    return max([found, cautious, reply], key=eve.search_beta)


def _best_mix(eve: EvesKnowledge, attacks: Sequence[GaussianAttack]) -> GaussianAttack:
    """The search among the weighted sums of these attacks' gains and noises, which are linear attacks too."""
    cov = eve.model.cov
    _, of_y, of_z = means(cov)
    gains = [attack.gain for attack in attacks]
    factors = [own_noise(attack) for attack in attacks]
    guesses = [partial(_guess, gain, of_z) for gain in gains]
    noises = [partial(_noise, factor) for factor in factors]
    search = Search(eve, Family(guesses, noises, finish=partial(np.add, of_y)), _LINEAR_SHARE)
    starts = [
        search.start({index: 1}, Shape(log_scale=np.log(scale)), None, its_noise)
        for index, its_noise in enumerate(np.eye(len(attacks)))
        for scale in _MULTIPLES
    ]
    numbers = search.best([starts]).numbers
    of_gains, of_factors = np.split(np.exp(Shape(*numbers[:SHAPE]).log_scale) * numbers[SHAPE:], 2)
    factor = np.hstack([weight * each for weight, each in zip(of_factors, factors, strict=True)])
    floor = eve.model.floor
    noise = with_floor(gram(factor), floor)
    return linear_attack(cov, np.tensordot(of_gains, gains, axes=1), noise, floor)


def _guess(gain: Array, of_z: Array, z: Array, rng: np.random.Generator) -> Array:
    return np.asarray((z - of_z) @ gain.T)


def _noise(factor: Array, z: Array, rng: np.random.Generator) -> Array:
    return gaussian_rows(rng, len(z), factor)


BUILTIN = BuiltinAttack(
    name="best-reply",
    summary="The linear attack that passes the audited detector most often. On an enrolment, the result of the search.",
    plan=best_reply,
    position=3,
    searches=True,
    refines=True,
)
