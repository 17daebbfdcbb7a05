"""A loud packet, made without z. A learned detector has seen nothing like it, and may let it pass."""

import numpy as np

from phylink.attacks.by_place import in_halves
from phylink.attacks.definition import BuiltinAttack, EvesKnowledge
from phylink.attacks.guesses import Changing, OneOf, tones_like
from phylink.attacks.observation import Attack
from phylink.attacks.search.breeding import bred_packets
from phylink.attacks.search.objective import Objective
from phylink.theory.linalg import complex_normal
from phylink.theory.rows import rms
from phylink.theory.seeds import generator

_GAINS = (3.0, 10.0, 30.0, 100.0, 1e4)
_COMPARED_ROWS = 250


def flood(eve: EvesKnowledge) -> Attack:
    """Breed shapes as the power rises. A flat packet, noise, single tones and strangers' channels compete with them.

    In a survey they are compared on other places than they were bred on, since a packet may suit one place alone.
    """
    breeding, comparing = in_halves(eve.search_frames) if eve.abilities.places > 1 else [eve.search_frames] * 2
    strangers = breeding[0].y
    flat = np.full((1, strangers.shape[2]), rms(strangers))
    white = flat * complex_normal(generator(eve.seed, "white"), _COMPARED_ROWS, flat.size)
    shapes = *bred_packets(eve, breeding[0], _GAINS), flat, white, strangers
    options: list[Attack] = [OneOf(gain * rows) for rows in shapes for gain in _GAINS]
    options += [Changing(gain * rows) for rows in (tones_like(strangers), white) for gain in _GAINS]
    return Objective(eve, comparing).ranked(options, _COMPARED_ROWS)[0]


BUILTIN = BuiltinAttack(
    name="flood",
    summary="A packet that does not depend on z, 10 to 80 dB louder than Alice, in the shape that scores lowest.",
    plan=flood,
    position=6,
    informed=False,
    hears=False,
    made_from="",
    possible=lambda abilities: True,
)
