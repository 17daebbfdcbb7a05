"""A scenario from end to end: link, covariance, attack, forgery, detector, bound."""

import itertools
from functools import cache
from typing import Any

from phylink.errors import PhylinkError
from phylink.files import PathLike
from phylink.findings import codes
from phylink.progress import expect_frames, report_progress, tracked, watched
from phylink.scenario.schema import Scenario, too_few_to_set
from phylink.sources.link import Link, LinkSource, as_link
from phylink.studies.answers import on_eves_antennas, usual_alpha
from phylink.studies.curves import curves_around
from phylink.studies.divergence import divergence_of, on_the_bias
from phylink.studies.run.agreement import verdict
from phylink.studies.run.payload import decode_payloads
from phylink.studies.run.points import (
    calibrated_detectors,
    measured_betas,
    measured_point,
    needs_frames_for_thresholds,
    point_counts,
    rivals,
)
from phylink.studies.run.result import Result
from phylink.studies.stored import announce
from phylink.theory.linalg import blas_threads_for
from phylink.trial.counting import count
from phylink.trial.detector_builder import DetectorBuilder
from phylink.trial.limits import eves_channel_matters, exact_curve, limit_on
from phylink.trial.lineup import Lineup, built_in, lineup_of, with_worst_spelled_out
from phylink.trial.measuring import on_unsampled
from phylink.trial.requirements import MAX_SEARCH_SIZE, check_requirements, possible_attacks
from phylink.trial.stopping import StoppingRule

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
        result = simulate(link, lineup_of(detectors, attacks))
    announce(result)
    return result


def checked_lineup(link: Link, given: Lineup) -> Lineup:
    """What was given, or else the scenario's own. What the run could not finish is refused before Sionna loads."""
    scenario, simulation, source = link.scenario, link.scenario.simulation, LinkSource(link)
    lineup = Lineup(
        given.detectors or {name: name for name in simulation.detectors},
        given.attacks or {name: name for name in simulation.attacks},
    )
    attacks = with_worst_spelled_out(lineup.attacks, possible_attacks(source))
    check_requirements(source, built_in(lineup.detectors), built_in(attacks))
    for label, detector in lineup.detectors.items():
        cause = too_few_to_set(simulation, f"the threshold of {label!r}")
        if cause and needs_frames_for_thresholds(scenario, detector):
            raise PhylinkError(cause)
    return lineup


def simulate(link: Link, given: Lineup) -> Result:
    """`run`, with warnings in the result only."""
    scenario = link.scenario
    lineup, simulation, alphas = checked_lineup(link, given), scenario.simulation, scenario.simulation.alphas
    source = LinkSource(link, learned=True)
    calibrates = not source.spec.gaussian_channel or any(
        needs_frames_for_thresholds(scenario, detector) for detector in lineup.detectors.values()
    )
    expect_frames(simulation.training_frames + simulation.test_frames * (1 + calibrates))
    model, validity, builder = source.model, source.validity, DetectorBuilder(source)
    truth = source.exact_model
    _ = model.optimal  # refuses an infinite D*
    divergence = divergence_of(model, alphas, truth)
    bias = list(on_the_bias(model, divergence.limit_estimates))
    report_progress("Building the detectors and attacks")
    counts = list(point_counts(source, lineup, calibrated_detectors(source, lineup, builder, truth or model)))

    watched = [[c.forged for c in group] for group in (*([c] for c in counts if c.asked), *rivals(counts))]
    rule = StoppingRule(simulation.test_frames, simulation.beta_precision, watched)
    batches = tracked("Test frames", source.batches("test", simulation.test_frames), simulation.test_frames)
    count(rule.until_met(batches), [counter for c in counts for counter in (c.genuine, c.forged, c.ideal) if counter])
    betas = measured_betas(source, counts, rule.risk)
    winners = {max(group, key=lambda c: betas[c].beta) for group in rivals(counts)}
    unsampled = [
        on_unsampled(detector.name, {c.attack: betas[c] for c in counts if c.detector is detector})
        for detector in dict.fromkeys(c.detector for c in counts)
    ]
    on_rare = tuple(dict.fromkeys(itertools.chain(*unsampled)))
    counts = [c for c in counts if c.asked or c in winners]

    block_errors, decoded = decode_payloads(source, [(c.detector, c.eve) for c in counts])
    limits = cache(
        lambda eve: dict(
            zip(alphas, exact_curve(source, source.model_for(eve.informed), eve.attack, alphas), strict=True)
        )
    )
    informed = source.search_size <= MAX_SEARCH_SIZE
    best = {alpha: limit_on(source, alpha).beta for alpha in alphas}
    points = [
        measured_point(
            source,
            lineup,
            c,
            betas[c],
            limits,
            rule.risk,
            {**share, "beta_limit": best[c.detector.alpha], "worst": c in winners},
        )
        for c, share in zip(counts, decoded, strict=True)
    ]
    agrees, sentence = verdict(points, source, validity.has(codes.FEW_FRAMES) or bool(bias))
    antennas = on_eves_antennas(source, usual_alpha(alphas))
    eves_channel = [_EVES_CHANNEL] if informed and eves_channel_matters(source, alphas) else []
    return Result(
        scenario=scenario,
        channel=source.channel,
        seed=scenario.seed,
        n=scenario.n,
        m=scenario.m,
        theory=validity.theory,
        divergence_analytic=truth and truth.solution.divergence,
        points=tuple(points),
        curves=curves_around(source, alphas),
        agrees=agrees,
        verdict=sentence,
        findings=(
            *builder.findings,
            *validity.findings,
            *antennas,
            *eves_channel,
            *bias,
            *on_rare,
            *rule.findings(betas[c] for c in counts),
        ),
        **dict(divergence),
        **block_errors,
    )
