"""The answer to a design question."""

from typing import Any, ClassVar, Literal

from phylink.findings.validity import GuaranteeStatus, LimitStatus
from phylink.report.line_plot import BETA_LABEL, Line, LinePlot, Rule, key_axis, rate_scale
from phylink.report.numbers import estimate, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record
from phylink.scenario.labels import axis_label
from phylink.scenario.schema import Scenario
from phylink.studies.answers import guarantee_word, limit_word, standing_of, whose
from phylink.studies.audit import DetectorAudit
from phylink.studies.stored import StoredResult

Basis = Literal["guarantee", "search", "limit"]


_CURVES = {"limit": "Exact curve", "prediction": "Predicted", "other Eve": "Unlimited Eve"}


class TriedValue(Record):
    """One value of the key."""

    value: int | float
    beta_exact: float
    """The exact curve of the paper's attack, made with Eve's own channel too. No detector beats it."""
    beta: float | None = None
    """The detector against the strongest attack, where that was worked out."""
    guarantee: float | None = None
    """Its guarantee there."""


class Design(StoredResult):
    """What `design` returns: the value of one key that meets a target α and β.

    `value` holds against the attacks that were found, and `guaranteed_value` against every attack. Both are in the unit
    that the key's name gives.

    Examples:
        >>> answer = phylink.design("ofdm", "bob.antennas", alpha=0.01, beta=0.5, values=[1, 2], confirm=False)
        >>> answer.value, answer.guaranteed_value, answer.basis
        (1, 1, 'guarantee')
    """

    _file: ClassVar[str] = "design.json"

    kind: Literal["design"] = "design"
    key: str
    alpha_target: float
    beta_target: float
    met: bool
    """Whether a value meets the target, and no simulation refutes that."""
    value: int | float
    """The answer; if the target is not met, the value that comes nearest."""
    beta: float
    """Predicted for the detector at that value, against `attack`."""
    attack: str
    """The strongest attack found there."""
    scenario: Scenario
    """The scenario with the key set to `value`."""
    theory: LimitStatus
    answer: str
    trials: tuple[TriedValue, ...]
    confirmation: DetectorAudit | None
    """An audit of the answer on the Sionna link, if α and β are large enough to count."""
    basis: Basis = "search"
    """What the answer rests on: the guarantee, the attacks found, or the limit that rules every detector out."""
    guarantee: float = 1.0
    """The β that no attack exceeds at `value`; 1 if none is proved."""
    guaranteed_value: int | float | None = None
    """The answer by the guarantee, if any value has it."""
    guarantee_status: GuaranteeStatus = "none"
    detector: str = "recommended"
    """The one that the question was about."""
    limit: float | None = None
    """The β that no detector gets below at `value`."""
    guarantee_detector: str = ""
    """The one that the guarantees are for. With impairments, `aligned` stands in for `recommended`."""
    beta_counted: float | None = None
    """The share of the forgeries that passed, if `beta` is the upper end of its interval."""

    def _rows(self) -> list[dict[str, Any]]:
        return [{self.key: trial.value, **trial.model_dump(exclude={"value"})} for trial in self.trials]

    def _plot(self) -> LinePlot:
        def line(label: str, field: str, look: int | None, dash: str, marker: str | None) -> Line:
            trials = [t for t in self.trials if getattr(t, field)]
            if field == "guarantee":
                trials = [t for t in trials if t.guarantee != 1]
            return Line(label, [t.value for t in trials], [getattr(t, field) for t in trials], look, dash, marker)

        series = [
            line(
                f"{_CURVES[standing_of(self.theory, self.scenario)]}, paper's attack",
                "beta_exact",
                None,
                "-",
                "." if len(self.trials) < 20 else "",
            ),
            line(f"{self.detector}, worst attack", "beta", 0, "none", None),
            line(
                f"{self.guarantee_detector or self.detector}, {guarantee_word(self.guarantee_status)}",
                "guarantee",
                1,
                "none",
                "v",
            ),
        ]
        series = [each for each in series if each.x]
        rules = [
            Rule("Target", "y", self.beta_target, ":"),
            Rule("Answer" if self.met else "Best", "x", self.value, "--"),
        ]
        if self.guaranteed_value is not None and self.guaranteed_value != self.value:
            rules.append(Rule("Guaranteed answer", "x", self.guaranteed_value, "-."))
        scale = rate_scale([self.beta_target, *(beta for each in series for beta in each.y)])
        settings = {"yscale": scale, **key_axis([trial.value for trial in self.trials])}
        return LinePlot(series, axis_label(self.key), f"{BETA_LABEL} at α = {self.alpha_target:g}", settings, rules)

    def _answer(self) -> str:
        return self.answer

    def _body(self) -> Page:
        tables = []
        if check := self.confirmation:
            rows = [[o.attack, estimate(o.beta, o.beta_interval)] for o in check.attacks.values()]
            note = f"Measured α: {estimate(check.alpha, check.alpha_interval)}. Brackets are 95% intervals."
            tables.append(Table("The answer, simulated with Sionna", ["attack", "measured β"], rows, note))
        beta = f"predicted β of {rate(self.beta)}"
        if self.beta_counted is not None:
            beta = f"β of at most {upper_rate(self.beta)}"
        facts = [
            f"At {self.key} = {self.value:.6g} {whose(self.detector)} has a {beta} against "
            f"the {self.attack} attack, the strongest found."
        ]
        if self.limit is not None:
            word = "unlimited Eve's β" if self.scenario.restricted_eve else limit_word(self.theory)
            facts.append(f"The {word} there is {rate(self.limit)}.")
        if self.guarantee < 1:
            word = guarantee_word(self.guarantee_status)
            facts.append(
                f"The {word} of {whose(self.guarantee_detector or self.detector)} is {upper_rate(self.guarantee)}."
            )
        caption = f"β at the values of {self.key} that were tried."
        if self.key.startswith("eve.distance"):
            caption += " They follow the peaks of J0, and between those β is lower."
        return Page(
            f"Design: {self.key} for α = {self.alpha_target:g} and β = {self.beta_target:g}",
            facts,
            tables,
            [Chart("design", caption, self._plot())],
        )
