"""A scenario from end to end: link, covariance, attack, forgery, detector, bound."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, cast

from phylink.detectors.quadratic import QuadraticDetector
from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.link.description import Link, as_link
from phylink.link.radio.pilots import check_slot
from phylink.progress import expect_frames, watched
from phylink.scenario.schema import Scenario, too_few_to_set
from phylink.sources.link import LinkSource
from phylink.sources.source import NO_SIZES
from phylink.studies.answers import on_eves_antennas, on_the_protocols, usual_alpha
from phylink.studies.curves import curves_around
from phylink.studies.divergence import divergence_on, on_the_bias
from phylink.studies.run.agreement import verdict
from phylink.studies.run.payload import decode_payloads
from phylink.studies.run.points import point_of
from phylink.studies.run.result import Point, Result
from phylink.studies.source_fields import fields_of
from phylink.studies.stored import announce
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.theory.linalg import blas_threads_for
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.requirements import in_groups
from phylink.trial.selection import WORST, Selection, built_in, selection_of, with_worst_spelled_out
from phylink.trial.trial import Plan, Trial

_QUICK_SEARCH = 64
"""Up to this n, the nonlinear attack costs little enough to be added unasked."""
_FIRST_TRY = codes.FIRST_TRY(
    "β is that of Eve's first try. One pass can hand her a tracker's link, and jamming can help her. Audit shows both."
)
_EVES_CHANNEL = codes.EVES_CHANNEL(
    "On this link Eve gains from her own channel to Bob, which the paper's attack and its curves leave out."
)


@watched()
def run(
    scenario: Link | Scenario | PathLike,
    *,
    detectors: Any = None,
    attacks: Any = None,
    effort: float = 1,
    threshold: float | None = None,
) -> Result:
    """Simulate a scenario with Sionna, and set the measured α and β beside the theory.

    Training frames give the covariance, and from it the paper's attack and the detectors. On fresh
    frames Eve then precodes and transmits her pilots, and Bob's own estimator produces what he scores.

    Args:
        scenario: A `Scenario`, a `Link`, a TOML file, or the name of a shipped scenario such as `"ofdm"`.
        detectors: In place of the scenario's: your own or built-in ones, as `audit` takes them.
        attacks: In place of the scenario's, likewise. The default, `"optimal"`, is the paper's and often not the
            strongest. `"worst"` tries all the built-in attacks, and reports the strongest on each detector.
        effort: A factor on the budget of Eve's search, as in `audit`.
        threshold: The first detector's own, as in `audit`. It replaces the scenario's false alarm rates.

    Returns:
        A `Result`. Its `points` hold the measured α and β, with 95% intervals, for each detector, attack and target α.

    Examples:
        >>> frames = {"training_frames": 5000, "test_frames": 5000}
        >>> small = phylink.Scenario(ofdm={"subcarriers": 16}, simulation=frames)
        >>> result = phylink.run(small)
        >>> [point.alpha_target for point in result.points]
        [0.1, 0.01, 0.001]
    """
    link = as_link(scenario)
    with blas_threads_for(2 * link.scenario.n):
        result = simulate(link, selection_of(detectors, attacks, effort, threshold))
    announce(result)
    return result


def prepared(link: Link, given: Selection) -> list[tuple[LinkSource, Selection]]:
    """The given selection or else the scenario's, in a group for each protocol. What could not finish is refused."""
    scenario = link.scenario
    simulation = scenario.simulation
    check_slot(scenario.ofdm)
    selection = replace(
        given,
        detectors=given.detectors or {name: name for name in simulation.detectors},
        attacks=given.attacks or {name: name for name in simulation.attacks},
    )
    groups = in_groups(LinkSource(link, learned=True), selection, NO_SIZES, min(simulation.alphas))
    for label, detector in selection.detectors.items() if groups[0][0].placements is None else ():
        if isinstance(detector, str):
            needs_frames = scenario.calibrates(detector)
        else:
            needs_frames = scenario.impairments.active or not isinstance(detector, QuadraticDetector)
        if (
            needs_frames
            and not given.thresholds
            and (cause := too_few_to_set(simulation, f"the threshold of {label!r}"))
        ):
            raise PhylinkError(cause)
    return cast(list[tuple[LinkSource, Selection]], groups)


def simulate(link: Link, given: Selection) -> Result:
    """`run`, with warnings in the result only."""
    simulation = link.scenario.simulation
    groups = prepared(link, given)
    source = groups[0][0]
    expect_frames(simulation.test_frames + (0 if source.placements else simulation.training_frames))
    source.theory.check_finite()
    truth = source.theory.plain_model and source.exact_model
    divergence = divergence_on(source, simulation.alphas, truth)
    trials = [Trial(source, _plan(*groups[0]))]
    _ = trials[0].calibration  # this settles the α of a detector with its own threshold
    for each, selection in groups[1:]:
        trials.append(Trial(each, replace(_plan(each, selection), alphas=trials[0].plan.alphas, leads=False)))
    measured = [_measured(trial, *group) for trial, group in zip(trials, groups, strict=True)]
    points = [point for each, _ in measured for point in each]

    bias = list(on_the_bias(source.model, divergence.limit_estimates))
    agrees, sentence = verdict(points, source, bool(bias) or source.validity.has(codes.FEW_FRAMES))
    findings = [finding for each, _ in groups for finding in (*each.validity.findings, *_on_eve(each))]
    findings += [*bias, *on_the_protocols(trials)]
    findings += [finding for trial in trials for finding in trial.findings(trial.operating_points)]
    return Result(
        seed=source.seed,
        divergence_analytic=truth.solution.divergence if truth else None,
        points=tuple(points),
        curves=curves_around(source, simulation.alphas),
        agrees=agrees,
        verdict=sentence,
        findings=tuple(findings),
        **fields_of(source),
        **dict(divergence),
        **measured[0][1],
    )


def _measured(trial: Trial, source: LinkSource, selection: Selection) -> tuple[list[Point], dict[str, Any]]:
    """The points of one protocol, and the fields on Alice's block errors."""
    limit = cache(lambda alpha: None if source.theory.why_no_limit else source.theory.limit(alpha).beta)
    shown = _shown(trial, selection)
    block_errors, decoded = decode_payloads(source, [(c.detector, c.senders[label]) for c, label in shown])
    points = []
    for (operating_point, label), payload in zip(shown, decoded, strict=True):
        worst = WORST in built_in(selection.attacks) and label == operating_point.worst
        more = {**payload, "beta_limit": limit(operating_point.alpha_at_the_attack), "worst": worst}
        points.append(point_of(trial, operating_point, label, more))
    trial.models.clear()
    return points, block_errors


def _plan(source: LinkSource, selection: Selection) -> Plan:
    simulation = source.scenario.simulation
    if WORST in built_in(selection.attacks):
        attacks = selection.attacks
        reported = with_worst_spelled_out(selection.attacks, [])
    else:
        attacks = reported = with_worst_spelled_out({**selection.attacks, WORST: WORST}, _added_attacks(source))
    return Plan(
        replace(selection, attacks=attacks),
        list(dict.fromkeys(simulation.alphas)),
        simulation.test_frames,
        list(reported),
        simulation.beta_precision,
        ideal=None if source.scenario.eve.ideal else source.with_ideal_eve(),
    )


def _added_attacks(source: LinkSource) -> list[str]:
    """The Gaussian attacks are built for another distribution, and alone would flatter a line of sight."""
    if not source.eve.line_of_sight:
        return []
    return ["line-of-sight", "nonlinear"] if source.search_size <= _QUICK_SEARCH else ["line-of-sight"]


def _shown(trial: Trial, selection: Selection) -> list[tuple[OperatingPoint, str]]:
    """The attacks that were listed come first. Then come those that were added, or else the worst of all."""
    listed = with_worst_spelled_out(selection.attacks, [])
    shown = [(operating_point, label) for operating_point in trial.operating_points for label in listed]
    for operating_point in trial.operating_points:
        others = [operating_point.worst] if WORST in built_in(selection.attacks) else trial.plan.reported
        shown += [(operating_point, label) for label in others if label not in listed]
    return shown


def _on_eve(source: LinkSource) -> Iterator[Finding]:
    alphas = source.scenario.simulation.alphas
    if source.protocol.tracked:
        yield _FIRST_TRY
    yield from on_eves_antennas(source, usual_alpha(alphas))
    if source.search_size <= MAX_SEARCH_SIZE and source.theory.eves_channel_matters(alphas):
        yield _EVES_CHANNEL
