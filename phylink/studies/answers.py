"""Sentences and caveats that the answers of several studies share."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.findings.validity import GuaranteeStatus, LimitStatus
from phylink.report.numbers import at_least, how_often, percent
from phylink.scenario.labels import setting_in_words
from phylink.scenario.schema import MAX_FRAMES, Scenario, value_of
from phylink.sources.link import LinkSource
from phylink.sources.link_findings import has_only_a_steady_limit
from phylink.sources.source import Source
from phylink.sources.theories import Theory
from phylink.spelling import in_words
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.theory.rates import Interval
from phylink.trial.trial import Trial

Standing = Literal[LimitStatus, "other Eve"]
_SET_UP = (
    "channel.model",
    "bob.antennas",
    "bob.receivers",
    "bob.snr_db",
    "eve.capability",
    "eve.antennas",
    "eve.transmit_antennas",
    "eve.snr_db",
    "eve.rho_ae",
    "eve.rho_be",
    "eve.distance_to_bob_m",
    "eve.distance_to_alice_m",
    "impairments.random_phase",
    "impairments.phase_per_antenna",
    "impairments.timing_offset_ns",
    "impairments.gain_std_db",
)
_WORTH_SAYING = 1.25
"""More antennas for Eve are mentioned if they raise her β by this factor."""


def usual_alpha(alphas: Iterable[float]) -> float:
    """The false alarm rate that an answer quotes: the one nearest to 1%."""
    return min(alphas, key=lambda alpha: abs(math.log(alpha / 0.01)))


def whose(detector: str) -> str:
    """A detector in a sentence."""
    return f"the {detector} detector" if detector in DETECTORS else f"your detector ({detector})"


def on_the_limit(
    limit: float, theory: LimitStatus, measured: Interval | None, scenario: Scenario | None, reached: bool = False
) -> str:
    """The limit, to follow a measured β with this interval. It is `reached` if some detector is known to reach it."""
    if scenario and scenario.restricted_eve:
        return f"An unlimited Eve would pass even the best detector {how_often(limit)}."
    if theory == "limit" and measured and measured[1] < 0.95 * limit:
        return f"With a better attack she passes any detector {at_least(limit)}."
    if theory == "limit" and scenario and has_only_a_steady_limit(scenario):
        return f"Even without the receiver's impairments she would pass any detector {at_least(limit)}."
    if theory == "limit" and reached:
        return f"The best possible on this link is {percent(limit)}."
    if theory == "limit":
        return f"She passes any detector {at_least(limit)}."
    return f"For the best detector, the model predicts {percent(limit)}."


def attacks_tried(attacks: Iterable[str], winner: str | None) -> str:
    """What a measured β is worth. `winner` is the strongest attack, if all the built-in ones were tried."""
    if winner is not None:
        return f"Her strongest attack was {winner}, and a stronger one may exist."
    names = ["the paper's attack" if name == "optimal" else name for name in dict.fromkeys(attacks)]
    adapted = any(name in ATTACKS and ATTACKS[name].adapts_to == "detector" for name in names)
    stronger = "Another attack" if adapted else "An Eve who knows the detector"
    return f"That is with {in_words(names)} alone. {stronger} may do better: add --attacks worst, or use audit."


def on_the_others(betas: Mapping[str, tuple[float, Interval]]) -> list[str]:
    """A sentence on the further detectors of a study, if there are any."""
    clauses = [f"{whose(name)} {how_often(*beta)}" for name, beta in betas.items()]
    return [f"She passes {in_words(clauses)}."] if clauses else []


def standing_of(theory: LimitStatus, scenario: Scenario | None) -> Standing:
    """The curves are those of another Eve, where the scenario's cannot make every estimate."""
    return "other Eve" if scenario and scenario.restricted_eve else theory


def limit_word(standing: Standing) -> str:
    """What to call a limit."""
    return {"limit": "limit", "prediction": "predicted limit", "other Eve": "unlimited Eve"}[standing]


def limit_label(standing: Standing) -> str:
    """The same, to start a label."""
    word = limit_word(standing)
    return word[0].upper() + word[1:]


def guarantee_word(status: GuaranteeStatus) -> str:
    """What to call a guarantee."""
    return "predicted guarantee" if status == "predicted" else "guarantee"


def set_up(n: int, m: int, scenario: Scenario | None) -> list[str]:
    """The sizes, and what a reader must know of a link to compare it with another."""
    facts = [f"Bob's estimate has n = {n} entries, and z, which is what Eve hears of a packet, has m = {m}."]
    if scenario:
        keys = [key for key in _SET_UP if value_of(scenario, key)]
        facts.append(f"The link: {'; '.join(setting_in_words(key, value_of(scenario, key)) for key in keys)}.")
    return [*facts, *_enrolment_facts(scenario)]


def _enrolment_facts(scenario: Scenario | None) -> list[str]:
    """What Bob enrols and judges, unless that is one packet each."""
    if scenario is None or (protocol := scenario.protocol).one_pair:
        return []
    enrolled, judged = (
        "one packet" if count == 1 else f"{count:,} packets"
        for count in (protocol.enrolment_packets, protocol.window_packets)
    )
    if protocol.tracked_packets:
        return [
            f"Bob enrols {enrolled}. From {protocol.delay_ms:g} ms later he judges {protocol.tracked_packets:,} more, "
            f"{protocol.interval_ms:g} ms apart, and then Eve tries."
        ]
    return [
        f"Bob enrols {enrolled}, and judges {judged} {protocol.delay_ms:g} ms later. Packets are "
        f"{protocol.interval_ms:g} ms apart."
    ]


def on_eves_antennas(source: Source, alpha: float) -> Iterator[Finding]:
    """A caveat if the link looks safe because Eve was given fewer antennas than Alice or Bob."""
    if not isinstance(source, LinkSource):
        return
    scenario = source.scenario
    near_bob, near_alice = scenario.rhos
    nodes = {"Bob": scenario.bob.all_antennas if near_bob else 0, "Alice": scenario.alice.antennas if near_alice else 0}
    name, antennas = max(nodes.items(), key=lambda node: node[1])
    if antennas <= scenario.eve.antennas:
        return
    cause = f"{name} has {antennas} antennas and Eve only {scenario.eve.antennas}, which hides some of the channel."
    stronger = _with_antennas(source, antennas, alpha)
    if stronger is None:
        yield codes.EVES_ANTENNAS(f"{cause} She may do much better with eve.antennas = {antennas}.")
    elif stronger.papers_curve(alpha) > _WORTH_SAYING * source.theory.papers_curve(alpha):
        passes = at_least(stronger.limit(alpha).beta)
        yield codes.EVES_ANTENNAS(
            f"{cause} With eve.antennas = {antennas} she passes any detector {passes}, at "
            f"{percent(alpha)} false alarms."
        )


def _with_antennas(source: LinkSource, antennas: int, alpha: float) -> Theory | None:
    """That of the link on which Eve has this many antennas. None if it has no analytic limit, or is too large."""
    if source.search_size > MAX_SEARCH_SIZE or not source.spec.gaussian_channel or source.validity.in_doubt:
        return None
    if source.scenario.few_antennas:
        return None
    try:
        changes = {"eve.antennas": antennas, "simulation.training_frames": MAX_FRAMES}
        theory = LinkSource(source.scenario.replace(changes)).theory
        theory.papers_curve(alpha)
    except PhylinkError:
        return None
    return theory


def on_the_protocols(trials: Sequence[Trial]) -> Iterator[Finding]:
    """A caveat if the detectors of one result do not all judge the same packets."""
    if len(trials) > 1:
        each = [f"{', '.join(trial.plan.selection.detectors)}: {trial.source.protocol}" for trial in trials]
        yield codes.SEVERAL_PROTOCOLS(
            f"Each detector has the protocol that it would get alone, and its own limit ({'; '.join(each)})."
        )
