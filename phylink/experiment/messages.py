"""The payload of a run: how many of Alice's messages arrive, and how many of Eve's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phylink.experiment.counting import Forger
from phylink.experiment.measuring import Defence
from phylink.experiment.progress import tracked
from phylink.experiment.scenario import Scenario
from phylink.experiment.testbed import link_of
from phylink.theory.intervals import clopper_pearson
from phylink.theory.seeds import derive


def deliver(
    scenario: Scenario, contests: Sequence[tuple[Defence, Forger]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Fields for the result (Alice's block errors) and for each point (forgeries accepted and decoded)."""
    if not scenario.payload.bits_per_symbol:
        return {}, [{} for _ in contests]
    frames, errors, successes = scenario.payload.frames, 0, np.zeros(len(contests), int)
    batches = link_of(scenario).messages(frames, derive(scenario.seed, "messages"))
    for batch in tracked("Messages", batches, frames):
        errors += int(np.sum(~batch.alice_decodes()))
        for forger in dict.fromkeys(forger for _, forger in contests):
            target = forger.target(batch)
            u = batch.forge(target)
            decoded = batch.forgery_decodes(target, u)
            for index, (defence, sender) in enumerate(contests):
                if sender is forger:
                    successes[index] += np.sum(decoded & (defence.score(batch.x, u) <= defence.threshold))

    def fields(name: str, events: int) -> dict[str, Any]:
        return {name: events / frames, f"{name}_interval": clopper_pearson(events, frames)}

    return fields("block_error_rate", errors), [fields("accepted_and_decoded", int(k)) for k in successes]
