"""The payload of a run: how many of Alice's messages arrive, and how many of Eve's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector
from phylink.progress import tracked
from phylink.sources.link import LinkSource
from phylink.theory.rates import clopper_pearson
from phylink.theory.seeds import derive
from phylink.trial.senders import Eve


def decode_payloads(
    source: LinkSource, operating_points: Sequence[tuple[CalibratedDetector, Eve]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Fields for the result (Alice's block errors) and for each point (forgeries accepted and decoded)."""
    scenario = source.scenario
    if not scenario.payload.bits_per_symbol:
        return {}, [{} for _ in operating_points]
    frames = scenario.payload.frames
    errors = 0
    successes = np.zeros(len(operating_points), int)
    batches = source.simulator.messages(frames, derive(scenario.seed, "messages"))
    for batch in tracked("Messages", batches, frames):
        errors += int(np.sum(~batch.alice_decodes()))
        for eve in dict.fromkeys(eve for _, eve in operating_points):
            target = eve.target(batch)
            u = batch.forge(target)
            decoded = batch.forgery_decodes(target, u)
            for index, (detector, sender) in enumerate(operating_points):
                if sender is eve:
                    successes[index] += np.sum(decoded & (detector.score(batch.x, u) <= detector.threshold))

    def fields(name: str, events: int) -> dict[str, Any]:
        return {name: events / frames, f"{name}_interval": clopper_pearson(events, frames)}

    return fields("block_error_rate", errors), [fields("accepted_and_decoded", int(k)) for k in successes]
