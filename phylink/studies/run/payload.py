"""The payload of a run: how many of Alice's messages arrive, and how many of Eve's."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from phylink.detectors.calibrated import CalibratedDetector
from phylink.progress import tracked
from phylink.sources.link import LinkSource
from phylink.theory.rates import clopper_pearson
from phylink.theory.seeds import derive
from phylink.trial.senders import Eve

if TYPE_CHECKING:
    from phylink.link.radio.transmitter import LinkRadio


def decode_payloads(
    source: LinkSource, operating_points: Sequence[tuple[CalibratedDetector, Eve]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Fields for the result (Alice's block errors) and for each point (forgeries accepted and decoded)."""
    scenario = source.scenario
    if not scenario.payload.bits_per_symbol:
        return {}, [{} for _ in operating_points]
    # A frame with an enrolment holds a message in each packet of its window.
    window = source.protocol.window
    frames = math.ceil(scenario.payload.frames / window)
    errors = 0
    successes = np.zeros(len(operating_points), int)
    batches = source.simulator.episodes(frames, derive(scenario.seed, "messages"), message=True)
    for batch in tracked("Messages", batches, frames):
        errors += int(np.sum(~cast("LinkRadio", batch.radio).alice_decodes(batch.y)))
        for eve in dict.fromkeys(eve for _, eve in operating_points):
            met = eve.at_her_radio(batch)
            target = eve.target(met)
            u = met.forge(target)
            decoded = cast("LinkRadio", met.radio).decodes(met.by_packet(target), u).reshape(-1, window).sum(axis=1)
            for index, (detector, sender) in enumerate(operating_points):
                if sender is eve:
                    successes[index] += decoded @ (detector.score(batch, u) <= detector.threshold)

    def fields(name: str, events: int) -> dict[str, Any]:
        return {name: events / window / frames, f"{name}_interval": clopper_pearson(events / window, frames)}

    return fields("block_error_rate", errors), [fields("accepted_and_decoded", int(k)) for k in successes]
