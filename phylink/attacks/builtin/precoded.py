"""An Eve who cannot make every estimate precodes for the detector, and not by least squares toward a target.

Against (u − L x)* Q (u − L x) she should weight her miss by Q (I + σ D Q)⁻¹, where D is the covariance of what she
cannot control: L x given z, and Bob's noise.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.observation import Attack, ObservingAttack, aim
from phylink.attacks.search.objective import Objective, best_first
from phylink.attacks.search.starts import searched
from phylink.detectors.builtin.distance import distance
from phylink.detectors.builtin.glrt import glrt
from phylink.progress import report_progress
from phylink.theory.episodes import Episodes, EveView, first_rows
from phylink.theory.gaussian.attack import floor_factor
from phylink.theory.gaussian.covariance import canonical
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, adjoint, gram, power, psd_factor
from phylink.theory.precoding import Precoding, Turn, turns_of

_TILTS = (0.0, 0.3, 3.0)
"""Values of σ, times the mean eigenvalue of D Q."""
_ROWS = 1000
_MOST_SUBSETS = 6
_SHARE = 0.2
"""Of the budget, for the search of her target."""


@dataclass(frozen=True, eq=False)
class Precoded(ObservingAttack):
    """An attack's targets, with the way in which her antennas are driven toward them."""

    attack: Attack
    way: Precoding

    @property
    def precoding(self) -> Precoding:
        return self.way

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        return aim(self.attack, seen, rng)


def _plan(eve: EvesKnowledge) -> Attack | None:
    """She chooses the weights, then what the detector may ignore, and then searches for her target."""
    if "precoded" in eve.abilities.guesses:
        return Objective(eve).ranked(eve.abilities.guesses["precoded"](), _ROWS)[0]
    reply = eve.planned("best-reply")
    guess = eve.planned("mmse")
    if not (eve.abilities.precodes and reply and guess):
        return reply
    report_progress(f"Precoding for {eve.detector.name}")
    frames = first_rows(eve.search_frames, _ROWS)
    radio = frames[0].radio

    def through(way: Precoding) -> EvesKnowledge:
        return eve.on([batch.with_precoding(way) for batch in frames])

    def best(ways: list[Precoding]) -> Precoding:
        excess = np.vstack([Objective(through(way)).of_attacks([guess, reply], _ROWS) for way in ways])
        return ways[int(best_first(excess)[0]) // 2]

    roots = list(_roots(eve, frames[0].y.shape[1]))
    votes = [] if eve.detector.is_quadratic else _giving_up_some(eve, frames[0], eve.abilities.precodes)
    way = best([*(radio.precoding_for(root, None) for root in roots), *votes])
    # With all phases free, the weights of a coherent detector are of no use.
    bases = way, radio.precoding_for(roots[0], None)
    way = best([way, *(_turned(base, turn) for base in bases for turn in turns_of(eve.abilities.precodes)[1:])])
    found = searched(through(way), [guess, reply], share=_SHARE)
    return Precoded(Objective(through(way)).ranked([found, guess, reply], _ROWS)[0], way)


def _turned(way: Precoding, turn: Turn | None) -> Precoding:
    return replace(way, turn=turn, rivals=tuple(_turned(rival, turn) for rival in way.rivals))


def _giving_up_some(eve: EvesKnowledge, batch: Episodes, alignment: Alignment) -> Iterator[Precoding]:
    """Against a vote among Bob's sites, or else his antennas: in each frame she serves those that she serves best."""
    voters = alignment.sites if alignment.sites > 1 else len(alignment.groups)
    _, window, n = batch.y.shape
    form = canonical(eve.model.cov)
    unknown = np.tile(power(form.to_x) @ form.hidden, window)
    voter_of = np.tile(np.arange(n) * voters // n, window)
    for served in sorted({1, voters // 2, voters // 2 + 1, voters - 1}.intersection(range(1, voters))):
        subsets: Iterable[ArrayLike] = combinations(range(voters), served)
        if math.comb(voters, served) > _MOST_SUBSETS:
            firsts = range(0, voters, math.ceil(voters / _MOST_SUBSETS))
            subsets = [(first + np.arange(served)) % voters for first in firsts]
        ways = []
        for subset in subsets:
            kept = np.isin(voter_of, subset)
            way = batch.radio.precoding_for(np.eye(len(kept))[kept], None)
            ways.append(replace(way, doubt=float(unknown[kept].sum())))
        yield replace(ways[0], rivals=tuple(ways[1:]))


def _roots(eve: EvesKnowledge, window: int) -> Iterator[Array]:
    """For each packet, and for a window's mean. The first is least squares."""
    cov = eve.model.cov
    form = canonical(cov)
    unknown = form.to_x * np.sqrt(form.hidden)
    detectors = [distance(cov.n), glrt(cov), *([eve.detector.surrogate.detector] if eve.detector.score.pair else [])]
    for detector in detectors:
        coupling, of_u = np.split(detector.matrix[cov.n :], 2, axis=1)
        factor = psd_factor(of_u)
        missed = np.linalg.pinv(factor) @ coupling @ unknown
        doubt = gram(np.hstack([missed, adjoint(factor) @ floor_factor(eve.model.floor, cov.n)]))
        for tilt in _TILTS if len(doubt) else ():
            weights = np.eye(len(doubt)) + tilt * doubt / (doubt.diagonal().real.mean() or 1.0)
            root = np.linalg.solve(np.linalg.cholesky(weights), adjoint(factor))
            yield np.kron(np.eye(window), root)
            if window > 1:
                yield np.kron(np.full(window, 1 / window), root)


BUILTIN = BuiltinAttack(
    name="precoded",
    summary="What her few antennas should send against this detector. In a survey she sends Alice's old packets or "
    "tones, through her own place's channel.",
    plan=_plan,
    position=6,
    recorded=True,
    made_from="her channel to Bob",
    stranger=False,
    possible=lambda abilities: bool(abilities.precodes) or "precoded" in abilities.guesses,
    needs="an Eve who is limited or has few eve.transmit_antennas, and windows of up to 256 entries; or a survey that "
    "tells the sender's antennas, as an axis named sender does",
)
