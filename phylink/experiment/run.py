"""A scenario from end to end: link, covariance, attack, forgery, detector, bound."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from phylink.attacks.simple import Attack
from phylink.detectors.quadratic import QuadraticDetector
from phylink.experiment import messages
from phylink.experiment.agreement import verdict
from phylink.experiment.counting import Alice, Forger, Tally, calibrate, count
from phylink.experiment.curves import curves_around
from phylink.experiment.measuring import Defence
from phylink.experiment.planner import Planner, check_names
from phylink.experiment.progress import report, tracked
from phylink.experiment.result import Point, Result
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.experiment.stopping import StoppingRule
from phylink.experiment.stored import announce
from phylink.experiment.testbed import on_link, train
from phylink.files import PathLike
from phylink.link.analytic import analytic_covariance
from phylink.theory.gaussian_attack import GaussianAttack
from phylink.theory.intervals import clopper_pearson
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.theory.solver import optimal_attack


@dataclass(frozen=True)
class _Contest:
    """The counts behind one point."""

    defence: Defence
    attack: str
    forger: Forger
    alice: Tally
    eve: Tally
    ideal: Tally | None


def run(scenario: Scenario | PathLike) -> Result:
    """Simulate a scenario with Sionna, and set the measured α and β beside the theory.

    Training frames give the covariance, and from it the attacks, detectors and thresholds. On fresh
    frames Eve then precodes and transmits her pilots, and Bob's own estimator produces what he scores.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario such as `"ofdm"`.
    """
    result = simulate(load_scenario(scenario))
    announce(result)
    return result


def check_runnable(scenario: Scenario) -> None:
    """Refuse, before TensorFlow loads, what the run could not finish."""
    check_names(scenario.simulation.detectors + scenario.simulation.attacks, scenario)


def simulate(scenario: Scenario) -> Result:
    """`run`, with warnings in the result only."""
    check_runnable(scenario)
    simulation, sample = scenario.simulation, train(scenario)
    planner = Planner(on_link(scenario, sample.covariance, sample))
    testbed, optimal = planner.testbed, planner.optimal
    report("Estimating the uncertainty of D*")
    corrected, interval = sample.divergence(optimal.divergence, testbed.floor) or (None, None)

    contests = list(_contests(scenario, planner, _defences(scenario, planner)))
    rule = StoppingRule(simulation.test_frames, simulation.beta_precision, [c.eve for c in contests])
    batches = tracked("Test frames", testbed.batches("test", simulation.test_frames), simulation.test_frames)
    tallies = {tally: None for c in contests for tally in (c.alice, c.eve, c.ideal) if tally}
    count(rule.until_met(batches), list(tallies))
    block_errors, decoded = messages.deliver(scenario, [(c.defence, c.forger) for c in contests])
    points = [_point(scenario, c, rule.risk, share) for c, share in zip(contests, decoded, strict=True)]

    analytic = None
    if scenario.gaussian_channel:
        analytic = optimal_attack(analytic_covariance(scenario), noise_floor=testbed.floor).divergence
    agrees, sentence = verdict(points, testbed, optimal.divergence, simulation.training_frames)
    return Result(
        scenario=scenario,
        seed=scenario.seed,
        n=scenario.n,
        m=scenario.m,
        theory=testbed.theory,
        divergence=optimal.divergence,
        gap=optimal.gap,
        divergence_corrected=corrected,
        divergence_interval=interval,
        divergence_analytic=analytic,
        points=tuple(points),
        curves=curves_around(error_region(testbed.cov, optimal), simulation.alphas),
        agrees=agrees,
        verdict=sentence,
        notes=testbed.notes + rule.notes(),
        warnings=testbed.warnings + rule.warnings(),
        **block_errors,
    )


def _defences(scenario: Scenario, planner: Planner) -> list[Defence]:
    simulation, testbed = scenario.simulation, planner.testbed
    scores = {(name, a): planner.detector(name, a) for name in simulation.detectors for a in simulation.alphas}
    on_frames = [key for key in scores if scenario.calibrates(key[0])]
    frames = simulation.test_frames
    batches = tracked("Calibration frames", testbed.batches("calibration", frames), frames)
    calibrated = calibrate(batches, frames, [(scores[key], key[1]) for key in on_frames])
    thresholds = {key: triple[1] for key, triple in zip(on_frames, calibrated, strict=True)}
    for key, score in scores.items():
        if key not in thresholds:
            assert isinstance(score, QuadraticDetector)
            thresholds[key] = score.threshold(testbed.cov, key[1])
    return [Defence(testbed, name, s, a, np.full(3, thresholds[name, a])) for (name, a), s in scores.items()]


def _contests(scenario: Scenario, planner: Planner, defences: Sequence[Defence]) -> Iterator[_Contest]:
    alice, ideal_planner = Alice(), None
    if scenario.eve.capability != "ideal":
        ideal_planner = Planner(planner.testbed.with_ideal_eve())

    @cache
    def forger(name: str, attack: Attack | None, ideal: bool) -> Forger:
        return Forger(attack, derive(scenario.seed, "attack", name), ideal=ideal)

    for defence in defences:
        score, threshold = defence.score, defence.thresholds[1:2]
        genuine = Tally(alice, score, threshold)
        for name in dict.fromkeys(scenario.simulation.attacks):
            eve = forger(name, planner.attack(name, defence), False)
            ideal = None
            if ideal_planner:
                ideal = Tally(forger(name, ideal_planner.attack(name, defence), True), score, threshold)
            yield _Contest(defence, name, eve, genuine, Tally(eve, score, threshold), ideal)


def _point(scenario: Scenario, contest: _Contest, risk: float, decoded: dict[str, Any]) -> Point:
    defence, attack, frames = contest.defence, contest.forger.attack, contest.eve.frames
    cov, score = defence.testbed.cov, defence.score
    events = {"alpha": frames - contest.alice.accepted[0], "beta": contest.eve.accepted[0]}
    if contest.ideal:
        events["beta_ideal"] = contest.ideal.accepted[0]
    fields: dict[str, Any] = dict.fromkeys(["beta_bound", "beta_exact", "beta_predicted"])
    for name, number in events.items():
        fields |= {name: number / frames, f"{name}_interval": clopper_pearson(number, frames, risk)}
    if isinstance(attack, GaussianAttack):
        region = error_region(cov, attack)
        fields |= {"beta_bound": region.kl_bound(defence.alpha), "beta_exact": region.exact(defence.alpha)}
        hits_target = scenario.eve.capability != "limited" and not scenario.impairments.active
        if isinstance(score, QuadraticDetector) and hits_target:
            fields["beta_predicted"] = score.beta(cov, attack, defence.threshold)
    mean, median, high = contest.forger.power_db()
    return Point(
        detector=defence.name,
        attack=contest.attack,
        alpha_target=defence.alpha,
        frames=frames,
        threshold=defence.threshold,
        threshold_method="calibrated" if scenario.calibrates(defence.name) else "analytic",
        eve_power_mean_db=mean,
        eve_power_median_db=median,
        eve_power_p99_db=high,
        **fields,
        **decoded,
    )
