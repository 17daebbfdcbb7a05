"""A scenario from end to end: link, covariance, attack, forgery, detector, bound."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from phylink.detectors.quadratic import QuadraticDetector
from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.link.description import Link, as_link
from phylink.link.radio.pilots import check_slot
from phylink.progress import expect_frames, watched
from phylink.scenario.schema import Scenario, too_few_to_set
from phylink.sources.enrolling import Needs
from phylink.sources.link import LinkSource
from phylink.studies.answers import on_eves_antennas, usual_alpha
from phylink.studies.curves import curves_around
from phylink.studies.divergence import divergence_on, on_the_bias
from phylink.studies.run.agreement import verdict
from phylink.studies.run.payload import decode_payloads
from phylink.studies.run.points import point_of
from phylink.studies.run.result import Result
from phylink.studies.source_fields import fields_of
from phylink.studies.stored import announce
from phylink.theory.linalg import blas_threads_for
from phylink.trial.limits import eves_channel_matters, limit_on
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.requirements import MAX_SEARCH_SIZE, check_requirements, every_attack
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
def run(scenario: Link | Scenario | PathLike, *, detectors: Any = None, attacks: Any = None) -> Result:
    """Simulate a scenario with Sionna, and set the measured α and β beside the theory.

    Training frames give the covariance, and from it the paper's attack and the detectors. On fresh
    frames Eve then precodes and transmits her pilots, and Bob's own estimator produces what he scores.

    Args:
        scenario: A `Scenario`, a `Link`, a TOML file, or the name of a shipped scenario such as `"ofdm"`.
        detectors: In place of the scenario's: your own or built-in ones, as `audit` takes them.
        attacks: In place of the scenario's, likewise. The default, `"optimal"`, is the paper's and often not the
            strongest. `"worst"` tries all the built-in attacks, and reports the strongest on each detector.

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
        result = simulate(link, selection_of(detectors, attacks))
    announce(result)
    return result


def prepared(link: Link, given: Selection) -> tuple[LinkSource, Selection]:
    """The source, and the given selection or else the scenario's. What could not finish is refused early."""
    scenario = link.scenario
    check_slot(scenario.ofdm)
    selection = Selection(
        given.detectors or {name: name for name in scenario.simulation.detectors},
        given.attacks or {name: name for name in scenario.simulation.attacks},
    )
    source = Needs(selection.detectors).on_link(link, learned=True)
    attacks = with_worst_spelled_out(selection.attacks, every_attack(source, selection.detectors))
    check_requirements(source, built_in(selection.detectors), built_in(attacks))
    if source.enrolling:
        if scenario.payload.bits_per_symbol:
            raise PhylinkError(
                'a payload is not simulated with an enrolment or a window; set payload.modulation = "none"'
            )
        source.for_measuring(min(scenario.simulation.alphas))
        return source, selection
    for label, detector in selection.detectors.items():
        if isinstance(detector, str):
            needs_frames = scenario.calibrates(detector)
        else:
            needs_frames = scenario.impairments.active or not isinstance(detector, QuadraticDetector)
        if needs_frames and (cause := too_few_to_set(scenario.simulation, f"the threshold of {label!r}")):
            raise PhylinkError(cause)
    return source, selection


def simulate(link: Link, given: Selection) -> Result:
    """`run`, with warnings in the result only."""
    scenario = link.scenario
    simulation = scenario.simulation
    source, selection = prepared(link, given)
    if not source.enrolling:
        expect_frames(simulation.training_frames + simulation.test_frames)
        _ = source.model.optimal  # refuses an infinite D*
    divergence = divergence_on(source, simulation.alphas, source.exact_model)
    has_limit = not source.validity.has(codes.NOT_SEPARABLE)
    limit = cache(lambda alpha: limit_on(source, alpha).beta if has_limit else None)

    trial = Trial(source, _plan(source, selection))
    shown = _shown(trial, selection)
    block_errors, decoded = decode_payloads(source, [(c.detector, c.senders[label]) for c, label in shown])
    points = []
    for (operating_point, label), payload in zip(shown, decoded, strict=True):
        worst = WORST in built_in(selection.attacks) and label == operating_point.worst
        more = {**payload, "beta_limit": limit(operating_point.alpha_at_the_attack), "worst": worst}
        points.append(point_of(trial, operating_point, label, more))

    bias = list(on_the_bias(source.model, divergence.limit_estimates))
    agrees, sentence = verdict(points, source, bool(bias) or source.validity.has(codes.FEW_FRAMES))
    return Result(
        seed=scenario.seed,
        divergence_analytic=source.exact_model.solution.divergence if source.exact_model else None,
        points=tuple(points),
        curves=curves_around(source, simulation.alphas),
        agrees=agrees,
        verdict=sentence,
        findings=(*source.validity.findings, *_on_eve(source), *bias, *trial.findings(trial.operating_points)),
        **fields_of(source),
        **dict(divergence),
        **block_errors,
    )


def _plan(source: LinkSource, selection: Selection) -> Plan:
    simulation = source.scenario.simulation
    if WORST in built_in(selection.attacks):
        attacks = with_worst_spelled_out(selection.attacks, every_attack(source, selection.detectors))
        reported = with_worst_spelled_out(selection.attacks, [])
    else:
        attacks = reported = with_worst_spelled_out({**selection.attacks, WORST: WORST}, _added_attacks(source))
    return Plan(
        Selection(selection.detectors, attacks),
        list(dict.fromkeys(simulation.alphas)),
        simulation.test_frames,
        list(reported),
        simulation.beta_precision,
        ideal=None if source.scenario.eve.capability == "ideal" or source.enrolling else source.with_ideal_eve(),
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
    if source.tracked:
        yield _FIRST_TRY
    yield from on_eves_antennas(source, usual_alpha(alphas))
    if source.search_size <= MAX_SEARCH_SIZE and eves_channel_matters(source, alphas):
        yield _EVES_CHANNEL
