"""The value of one scenario key that meets a target α and β."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from phylink.detectors.quadratic import check_rate
from phylink.experiment.audit import MIN_ALPHA, compute_audit
from phylink.experiment.audit_result import DetectorAudit, Outcome
from phylink.experiment.bound import model
from phylink.experiment.counting import Forger, Tally, count
from phylink.experiment.design_keys import Question, question
from phylink.experiment.design_result import Design, Trial
from phylink.experiment.measuring import Defence, measure
from phylink.experiment.planner import Planner
from phylink.experiment.progress import listening, report
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.experiment.stored import Theory, announce
from phylink.experiment.testbed import on_model
from phylink.files import PathLike
from phylink.theory.region import error_region
from phylink.theory.seeds import derive
from phylink.theory.solver import optimal_attack

_FRAMES, _COUNTABLE, _REFINEMENTS = 50_000, 10, 5


class _Strongest(NamedTuple):
    beta: float
    attack: str


class _Search:
    """β at values of the key: a cheap lower limit everywhere, and the strongest attack where it decides.

    Nothing is assumed of how β moves with the key. Among the values whose limit sets a new record,
    the strongest attack is taken to rank them as the limit does, and they are bisected.
    """

    def __init__(self, base: Scenario, asked: Question, alpha: float, target: float) -> None:
        self._base, self._asked, self._alpha, self._target = base, asked, alpha, target
        self.limits: dict[Any, float] = {}
        self.strongest: dict[Any, _Strongest] = {}

    def scenario(self, value: Any) -> Scenario:
        return self._base.replace({self._asked.key: value})

    def limit(self, value: Any) -> float:
        if value not in self.limits:
            report(f"Trying {self._asked.key} = {value:.4g}")
            with listening(None):
                found = model(self.scenario(value))
            attack = optimal_attack(found.cov, noise_floor=found.floor)
            self.limits[value] = float(error_region(found.cov, attack).exact(self._alpha))
        return self.limits[value]

    def attacked(self, value: Any, give_up: float = 1.0) -> _Strongest:
        """The strongest attack; or the best linear one, if that alone passes `give_up`."""
        if value not in self.strongest:
            self.limit(value)
            report(f"Attacking {self._asked.key} = {value:.4g}")
            with listening(None):
                self.strongest[value] = _strongest(self.scenario(value), self._alpha, give_up)
        return self.strongest[value]

    def meets(self, value: Any) -> bool:
        return self.limit(value) <= self._target and self.attacked(value, self._target).beta <= self._target

    def first_that_meets(self) -> Any:
        records: list[Any] = []
        for value in self._asked.candidates:
            if self.limit(value) <= self._target and (not records or self.limit(value) < self.limit(records[-1])):
                records.append(value)
                if len(records).bit_count() == 1 and self.meets(value):
                    break
        index = bisect_left(records, True, key=self.meets)
        return self._refined(records[index], -1) if index < len(records) else None

    def last_before_failure(self) -> Any:
        values = list(self._asked.candidates)
        records: list[int] = []
        for index, value in enumerate(values):
            if self.limit(value) >= max((self.limit(values[i]) for i in records[-1:]), default=0.0):
                records.append(index)
            if self.limit(value) > self._target:
                break
        position = bisect_left(records, True, key=lambda index: not self.meets(values[index]))
        safe = values[: records[position]] if position < len(records) else values
        return next((self._refined(value, 1) for value in reversed(safe) if self.meets(value)), None)

    def _refined(self, good: Any, side: int) -> Any:
        """For a real key, bisect toward the neighbouring value, which fails."""
        values = list(self._asked.candidates)
        index = values.index(good) + side
        if isinstance(good, int) or not 0 <= index < len(values):
            return good
        bad = values[index]
        for _ in range(_REFINEMENTS):
            middle = float(f"{(good + bad) / 2:.4g}")
            good, bad = (middle, bad) if self.meets(middle) else (good, middle)
        return good


def _strongest(scenario: Scenario, alpha: float, give_up: float) -> _Strongest:
    """The recommended detector against its best linear reply, exactly, and that reply at a fixed norm."""
    found = model(scenario)
    planner = Planner(on_model(found.cov, found.floor, scenario.seed))
    linear, detector, reply = planner.recommendation(alpha)
    if linear > give_up:
        return _Strongest(linear, "best-reply")
    defence = Defence(planner.testbed, "recommended", detector, alpha, np.full(3, detector.threshold(found.cov, alpha)))
    attack = planner.fixed_norm(reply, defence)
    tally = Tally(Forger(attack, derive(scenario.seed, "design")), detector, defence.thresholds)
    count(planner.testbed.batches("test", _FRAMES), [tally])
    fixed = measure(defence, attack, tally.accepted, tally.frames, "design").beta
    return max(_Strongest(linear, "best-reply"), _Strongest(fixed, "fixed-norm"))


def design(
    scenario: Scenario | PathLike,
    key: str,
    *,
    alpha: float,
    beta: float,
    values: str | Iterable[Any] | None = None,
    confirm: bool = True,
) -> Design:
    """The value of one key at which the recommended detector meets α and β against our strongest attack.

    For a key that the designer picks (subcarriers, pilot spacing, Alice's and Bob's antennas, Bob's
    SNR, averaged frames), the answer is the cheapest value that meets the target. For a key that the
    world picks (delay, speed, and Eve's distances, correlations, SNR and antennas), it is the value up
    to which all meet it.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        key: The dotted key, such as `"ofdm.subcarriers"` or `"eve.distance_to_bob_m"`.
        alpha: The false alarm rate.
        beta: The largest missed detection rate allowed.
        values: The values to search, as in `sweep`. Each key has a default range.
        confirm: Audit the answer on the Sionna link, if `simulation.test_frames` can measure α and β.
    """
    check_rate(alpha, "alpha")
    check_rate(beta, "beta")
    base = load_scenario(scenario)
    asked = question(base, key, values)
    search = _Search(base, asked, alpha, beta)
    value = search.first_that_meets() if asked.chosen else search.last_before_failure()
    met = value is not None
    if not met:
        value = min(asked.candidates, key=search.limit)
        search.strongest.pop(value, None)
    chosen, (reached, attack) = search.scenario(value), search.attacked(value)
    found = model(chosen)
    notes, warnings = list(found.notes), list(found.warnings)
    if base.impairments.active:
        warnings.append("The search leaves the impairments out, and the recommended detector does not allow for them.")
    confirmation = _simulated(chosen, alpha, reached, found.theory) if confirm else None
    if confirm and confirmation is None:
        notes.append("Not confirmed by simulation: simulation.test_frames cannot measure rates this small.")
    answer = _answer(asked, value, met, reached <= beta)
    if confirmation and _refutes(confirmation.worst, max(beta, reached)):
        met, worst = False, confirmation.worst
        answer = (
            f"The simulation refutes the model's answer: at {asked.key} = {value:.6g} the {worst.attack} attack "
            f"reaches β = {worst.beta:.3g} on the link."
        )
    result = Design(
        key=asked.key,
        alpha_target=alpha,
        beta_target=beta,
        met=met,
        value=value,
        beta=reached,
        attack=attack,
        scenario=chosen,
        theory=found.theory,
        answer=answer,
        trials=tuple(
            Trial(value=v, beta_exact=limit, beta=search.strongest[v].beta if v in search.strongest else None)
            for v, limit in sorted(search.limits.items())
        ),
        confirmation=confirmation,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
    announce(result)
    return result


def _simulated(scenario: Scenario, alpha: float, beta: float, theory: Theory) -> DetectorAudit | None:
    """An audit on the link. A mere prediction gets one even for a β too small to count, as it may be far off."""
    smallest = min(alpha, beta) if theory == "limit" else alpha
    if scenario.simulation.test_frames * smallest < _COUNTABLE or alpha < MIN_ALPHA:
        return None
    attacks = ["optimal", "maximin", "best-reply", "fixed-norm"]
    return compute_audit("recommended", scenario, alpha, None, attacks, None, 1).detectors["recommended"]


def _refutes(outcome: Outcome, beta: float) -> bool:
    """Whether the measured β lies above by more than its error and taking the worst of four can explain."""
    return 2 * outcome.beta_interval[0] - outcome.beta > beta or outcome.beta_interval[0] > 10 * beta


def _answer(asked: Question, value: Any, met: bool, met_there: bool) -> str:
    first, *_, last = [*asked.candidates, *asked.candidates]
    span, setting = f"from {min(first, last):.4g} to {max(first, last):.4g}", f"{asked.key} = {value:.6g}"
    if not met and met_there:
        return (
            f"The target fails already at {asked.key} = {first:.4g}, so no range is safe. It is best met at {setting}."
        )
    if not met:
        return f"No value {span} meets the target. The best is {setting}."
    if asked.chosen:
        return f"{setting} is the {'smallest' if asked.rising else 'largest'} value {span} that meets the target."
    if value == last:
        return f"Every value of {asked.key} tried {span} meets the target."
    return (
        f"The target is met for every {asked.key} from {first:.4g} {'up' if asked.rising else 'down'} to {value:.6g}."
    )
