"""A scenario from end to end: link, covariance, attack, forgery, detector, bound."""

from functools import cache

import numpy as np

from phylink.files import PathLike
from phylink.progress import tracked
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.sources.link import LinkSource
from phylink.studies.curves import curves_around
from phylink.studies.divergence import sampling_error
from phylink.studies.run.agreement import verdict
from phylink.studies.run.payload import decode_payloads
from phylink.studies.run.points import calibrated_detectors, measured_point, point_counts
from phylink.studies.run.result import Result
from phylink.studies.stored import announce
from phylink.theory.model import GaussianModel
from phylink.theory.region import error_region
from phylink.trial.counting import count
from phylink.trial.limits import limits_on
from phylink.trial.requirements import MAX_SEARCH_SIZE, check_requirements
from phylink.trial.stopping import StoppingRule


def run(scenario: Scenario | PathLike) -> Result:
    """Simulate a scenario with Sionna, and set the measured α and β beside the theory.

    Training frames give the covariance, and from it the paper's attack and the detectors. On fresh
    frames Eve then precodes and transmits her pilots, and Bob's own estimator produces what he scores.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario such as `"ofdm"`.
    """
    result = simulate(load_scenario(scenario))
    announce(result)
    return result


def check_runnable(scenario: Scenario) -> None:
    """Refuse, before TensorFlow loads, what the run could not finish."""
    check_requirements(LinkSource(scenario), scenario.simulation.detectors, scenario.simulation.attacks)


def simulate(scenario: Scenario) -> Result:
    """`run`, with warnings in the result only."""
    check_runnable(scenario)
    simulation, source = scenario.simulation, LinkSource(scenario, learned=True)
    model, validity = source.model, source.validity
    truth = LinkSource(scenario).model if scenario.gaussian_channel else None
    _ = model.optimal  # refuses an infinite D*
    error = sampling_error(model, simulation.alphas, truth)

    counts = list(point_counts(source, calibrated_detectors(source, truth or model)))
    rule = StoppingRule(simulation.test_frames, simulation.beta_precision, [c.forged for c in counts])
    batches = tracked("Test frames", source.batches("test", simulation.test_frames), simulation.test_frames)
    count(rule.until_met(batches), [counter for c in counts for counter in (c.genuine, c.forged, c.ideal) if counter])
    block_errors, decoded = decode_payloads(source, [(c.detector, c.eve) for c in counts])
    limits = cache(
        lambda eve: dict(
            zip(simulation.alphas, limits_on(source, eve.attack, eve.informed, simulation.alphas), strict=True)
        )
    )
    points = [measured_point(source, c, limits, rule.risk, share) for c, share in zip(counts, decoded, strict=True)]

    agrees, sentence = verdict(points, source, bool(validity.warnings or error.warnings))
    return Result(
        scenario=scenario,
        seed=scenario.seed,
        n=scenario.n,
        m=scenario.m,
        theory=validity.theory,
        divergence_analytic=truth and truth.solution.divergence,
        points=tuple(points),
        curves=curves_around(source, simulation.alphas),
        agrees=agrees,
        verdict=sentence,
        notes=validity.notes + _note_on_eves_channel(source, truth) + rule.notes(),
        warnings=validity.warnings + error.warnings + rule.warnings(),
        **error.fields,
        **block_errors,
    )


def _note_on_eves_channel(source: LinkSource, truth: GaussianModel | None) -> tuple[str, ...]:
    """A note if the paper's attack, which uses z alone, is clearly not all that Eve can do."""
    if truth is None or source.search_size > MAX_SEARCH_SIZE:
        return ()
    alphas = source.scenario.simulation.alphas
    alone, informed = (error_region(m.cov, m.solution).exact(alphas) for m in (truth, source.informed_model))
    if np.all(informed <= 1.1 * alone):
        return ()
    return (
        "On this link Eve gains from her own channel to Bob, which the paper's attack and its curves leave out. "
        "For her true β, see bound or audit.",
    )
