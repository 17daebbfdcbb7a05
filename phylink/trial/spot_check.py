"""A quick measurement on recorded frames, against which a doubtful prediction is checked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.calibrated import CalibratedDetector
from phylink.detectors.stand_in import StandIns
from phylink.errors import PhylinkError
from phylink.progress import tracked
from phylink.sources.source import Source
from phylink.trial.attack_planner import AttackPlanner
from phylink.trial.counting import AcceptanceCount, count
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.independence import independence_on
from phylink.trial.measuring import Measured, counted
from phylink.trial.requirements import possible_attacks
from phylink.trial.senders import Alice
from phylink.trial.thresholds import thresholds_on

_FRAMES = 20_000


class SpotCheck(NamedTuple):
    """The recommended detector at one target α, against each attack that needs no search."""

    alpha: float
    attacks: dict[str, Measured]


def spot_check(whole: Source, alphas: Sequence[float]) -> dict[float, SpotCheck]:
    """By target α, for those that the frames are enough for."""
    alphas = [alpha for alpha in alphas if _can_measure(whole, alpha)]
    if not alphas:
        return {}
    source = whole.for_measuring(min(alphas))
    score = DetectorBuilder(source).score("recommended", float(np.median(alphas)))
    frames, planner = source.frames_for("test", _FRAMES), AttackPlanner(source, _FRAMES)
    wanted = [(score, alpha) for alpha in alphas]
    triples = thresholds_on(source, source.frames_for("calibration", _FRAMES), wanted)
    names = [name for name in possible_attacks(source) if not ATTACKS[name].searches and name != "flood"]
    alice, keep, counts = Alice(), source.units("test", frames) is not None, {}
    for alpha, thresholds in zip(alphas, triples, strict=True):
        detector = CalibratedDetector(
            "recommended", score, alpha, thresholds, StandIns(source.model.cov, score, source.seed)
        )
        forged = {
            name: AcceptanceCount(planner.sender(name, name, detector), score, thresholds, keep) for name in names
        }
        counts[alpha] = AcceptanceCount(alice, score, thresholds), forged
    batches = tracked("Test frames", source.batches("test", frames), frames)
    count(batches, [counter for genuine, forged in counts.values() for counter in (genuine, *forged.values())])
    return {
        alpha: SpotCheck(
            1 - genuine.accepted[1] / frames,
            {
                name: counted(c.accepted, frames, independence_on(source, "test", c.passes))
                for name, c in forged.items()
            },
        )
        for alpha, (genuine, forged) in counts.items()
    }


def _can_measure(source: Source, alpha: float) -> bool:
    try:
        held_out = source.for_measuring(alpha)
    except PhylinkError:
        return False
    return alpha >= held_out.smallest_alpha and alpha * (held_out.frames_for("calibration", _FRAMES) + 1) >= 1
