"""The result of an audit."""

import math
from functools import partial
from typing import Any, ClassVar, Literal

from phylink.attacks.builtin.recorded import NEED_ALICES_PACKETS
from phylink.detectors.builtin import DETECTORS
from phylink.report import plots
from phylink.report.numbers import at_false_alarms, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.sources.source import GuaranteeStatus, Theory
from phylink.studies.audit.survey_details import SurveyDetails
from phylink.studies.stored import MaybeNumber, Record, StoredResult
from phylink.theory.rates import Interval


class Outcome(Record):
    """One attack on one detector."""

    attack: str
    beta: float
    """An estimate. 0 means that no forgery passed, and then only the interval's upper end counts."""
    beta_interval: Interval
    """95%, with the error of the threshold included."""
    method: Literal["count", "importance"] = "count"
    effective_samples: float | None = None
    """Of importance sampling, if tried. Beside the method "count", it was tried and not trusted."""
    beta_exact: float | None = None
    """For a Gaussian attack, its exact curve at the target α."""
    knows: str = ""
    """What this Eve must know."""


def strength(outcome: Outcome) -> tuple[float, float, bool]:
    """The order of attacks, from the weakest to the worst."""
    return outcome.beta, outcome.beta_interval[1], outcome.attack in ("best-reply", "mean")


class DetectorAudit(Record):
    """One detector against all the attacks."""

    threshold: float
    """Scores above it are rejected."""
    alpha: float
    """Measured on fresh frames."""
    alpha_interval: Interval
    attacks: dict[str, Outcome]
    sequences: dict[str, Outcome]
    """Eve's chance of one success in all her tries, by how she chooses them."""
    guarantee: float | None = None
    """No single try of any attack passes more often at the target α. None if the score is not quadratic."""
    why_no_guarantee: str = ""
    """The reason, if `guarantee` is None or 1."""
    survey: SurveyDetails | None = None
    """On a survey: α by age and by visit, which places are confused, and β by distance."""

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return max(self.attacks.values(), key=strength)

    @property
    def worst_stranger(self) -> Outcome | None:
        """On a survey, the strongest attack that needs no recording of Alice's place."""
        strangers = [outcome for name, outcome in self.attacks.items() if name not in NEED_ALICES_PACKETS]
        return max(strangers, key=strength) if "other-place" in self.attacks else None


class Audit(StoredResult):
    """What `audit` returns. `alpha`, `attacks`, `worst`, `guarantee` and `limit_ratio` describe the first detector."""

    _file: ClassVar[str] = "audit.json"

    kind: Literal["audit"] = "audit"
    source: str
    scenario: Scenario | None
    seed: int
    n: int
    m: int
    theory: Theory
    divergence: MaybeNumber
    alpha_target: float
    frames: int
    calibration_frames: int
    tries: int
    detectors: dict[str, DetectorAudit]
    """Each audited detector, by name."""
    limit: MaybeNumber
    """Proved under the model: at the target α no detector has a β below this against `limit_attack`.

    NaN on recorded frames that do not back the model's value.
    """
    limit_attack: str
    limit_interval: Interval | None = None
    """With impairments the limit is sampled, and this is its 95% interval."""
    limit_coherent: float | None = None
    """With impairments, that attack's limit on the same link without them."""
    recommended: DetectorAudit | None
    """How the recommended detector fared, if the maximin attack was run."""
    guarantee_status: GuaranteeStatus = "none"
    """Whether guarantees are proved, or only predicted because the covariance was estimated."""

    @property
    def _first(self) -> DetectorAudit:
        return next(iter(self.detectors.values()))

    @property
    def alpha(self) -> float:
        """The false alarm rate measured on fresh frames."""
        return self._first.alpha

    @property
    def attacks(self) -> dict[str, Outcome]:
        """The outcome of each attack, by name."""
        return self._first.attacks

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return self._first.worst

    @property
    def guarantee(self) -> float | None:
        """The β that no attack exceeds: 1.0 if none can be given, and None if the score is not quadratic."""
        return self._first.guarantee

    @property
    def limit_ratio(self) -> float:
        """The worst β over the limit."""
        return self.worst.beta / self.limit if self.limit else float("inf")

    @property
    def _guarantee_word(self) -> str:
        return "predicted guarantee" if self.guarantee_status == "predicted" else "guarantee"

    def _everyone(self) -> dict[str, DetectorAudit]:
        name = (
            "recommended (phylink's)"
            if self.detectors.get("recommended") not in (None, self.recommended)
            else "recommended"
        )
        return {**self.detectors, **({name: self.recommended} if self.recommended else {})}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"detector": name, "alpha": detector.alpha, **outcome.model_dump(), "guarantee": detector.guarantee}
            for name, detector in self._everyone().items()
            for outcome in detector.attacks.values()
        ]

    def _page(self) -> Page:
        everyone, word = self._everyone(), "limit" if self.theory == "limit" else "predicted limit"
        summary = Table(
            "Detectors",
            ["detector", "measured α", "worst attack", "its β", f"β / {word}", self._guarantee_word],
            [
                [
                    name,
                    estimate(d.alpha, d.alpha_interval),
                    d.worst.attack,
                    estimate(d.worst.beta, d.worst.beta_interval),
                    f"{d.worst.beta / self.limit:.3g}" if d.worst.beta and self.limit > 0 else "–",
                    "none" if _guarantee_of(d) is None else upper_rate(d.guarantee),
                ]
                for name, d in everyone.items()
            ],
            "Brackets are 95% intervals; those of β include the error of the threshold.",
        )
        marks = {
            name: {o.attack: plots.Mark(o.beta, o.beta_interval) for o in d.attacks.values()}
            for name, d in everyone.items()
        }
        chart = Chart(
            "audit",
            f"β of each attack at α = {self.alpha_target:g}. An arrow means that β is below it."
            + f" The line is the {word} for the worst attack; weaker attacks may fall below it." * (self.limit > 0)
            + f" A detector's band ends at its {self._guarantee_word}, so its true worst case lies within the band."
            * any(map(_guarantee_of, everyone.values())),
            partial(
                plots.attacks,
                detectors=marks,
                limit=self.limit if self.limit > 0 else None,
                limit_label=f"{word} ({self.limit_attack} attack)",
                guarantees={name: _guarantee_of(d) for name, d in everyone.items()},
                guarantee_label=self._guarantee_word,
            ),
            (7.0, 1.8 + max(0.32, 0.11 * len(marks)) * len(self.attacks) + 0.1 * len(marks)),
        )
        # Where the frames back no limit, D* of their covariance is mostly bias.
        divergence = f" D* = {nats(self.divergence)} nats," * (self._is_modelled and math.isfinite(self.divergence))
        surveyed = [
            chart for name, d in list(self.detectors.items())[:1] if d.survey for chart in d.survey.charts(name)
        ]
        facts = [
            f"n = {self.n}, m = {self.m},{divergence} seed {self.seed}.",
            f"Thresholds for α = {self.alpha_target:g} come from {self.calibration_frames:,} frames, and each rate "
            f"from {self.frames:,} others.",
        ]
        return Page(
            f"Audit on {self.source}",
            facts,
            [summary, *(table for name, d in self.detectors.items() for table in self._tables(name, d))],
            [chart, *surveyed],
            self.notes,
            self.warnings,
            self._bracket(),
            self._details(self.scenario),
            self._with_caveats(self._answer()),
        )

    @property
    def _is_modelled(self) -> bool:
        return any(outcome.beta_exact is not None for outcome in self.attacks.values()) or self.theory == "limit"

    def _answer(self) -> str:
        name, detector, worst = next(iter(self.detectors)), self._first, self.worst
        who = f"the {name} detector" if name in DETECTORS else f"your detector ({name})"
        alarms = at_false_alarms(self.alpha_target, detector.alpha, detector.alpha_interval)
        text = f"Eve passes {who} {how_often(worst.beta, worst.beta_interval)}, {alarms}."
        if self.limit > 0:
            best = (
                "The best possible on this link is"
                if self.theory == "limit"
                else "For the best detector, the model predicts"
            )
            text += f" {best} {percent(self.limit)}."
        needs = f", for which she must know {worst.knows}" * bool(worst.knows and not self._is_modelled)
        text += f" Her strongest attack was {worst.attack}{needs}."
        if (stranger := detector.worst_stranger) and stranger is not worst:
            passes = how_often(stranger.beta, stranger.beta_interval)
            text += f" Without a recording of Alice's place she passes {passes}, by {stranger.attack}."
        if (guarantee := _guarantee_of(detector)) is None:
            return f"{text} A stronger one may exist."
        proof = "No attack can" if self.guarantee_status == "proved" else "The model predicts that no attack can"
        return f"{text} {proof} exceed {percent(guarantee, up=True)}."

    def _tables(self, name: str, detector: DetectorAudit) -> list[Table]:
        def method(outcome: Outcome) -> str:
            if outcome.effective_samples is None:
                return "counted" if outcome.method == "count" else "importance sampling, stopped early"
            tried = f"{outcome.effective_samples:,.0f} effective samples"
            return (
                f"importance sampling, {tried}" if outcome.method == "importance" else f"counted ({tried} not trusted)"
            )

        outcomes = detector.attacks.values()
        columns = {
            "attack": [o.attack for o in outcomes],
            "β": [estimate(o.beta, o.beta_interval) for o in outcomes],
            "exact curve": [rate(o.beta_exact) for o in outcomes],
            "Eve must know": [o.knows or "–" for o in outcomes],
            "method": [method(o) for o in outcomes],
        }
        columns = {title: cells for title, cells in columns.items() if set(cells) - {"–", "counted"}}
        note = "The exact curve is β of the detector built for that one attack: 0 if it could be told without error."
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        tables = [Table(f"Attacks on {name}", list(columns), rows, note * ("exact curve" in columns))]
        tables += detector.survey.tables(name) if detector.survey else []
        if detector.sequences:
            rows = [[o.attack, _several_tries(o, detector.worst)] for o in detector.sequences.values()]
            tables.append(Table(f"One success in {self.tries} tries on {name}", ["guesses", "probability"], rows))
        return tables

    def _bracket(self) -> str:
        status = "Proved" if self.theory == "limit" else "Predicted"
        limit = estimate(self.limit, self.limit_interval) if self.limit_interval else rate(self.limit)
        sentences = [
            f"{status}: at α = {self.alpha_target:g} no detector gets β below {limit} against the "
            f"{self.limit_attack} attack."
        ]
        if math.isnan(self.limit):
            sentences = ["No limit is given, since these frames do not back the model's."]
        if self.limit_coherent is not None:
            sentences[0] += f" Without the receiver's impairments that would be {rate(self.limit_coherent)}."
        for name, d in self._everyone().items():
            if _guarantee_of(d) is None:
                why = f" It has no guarantee, since {d.why_no_guarantee}." if d.why_no_guarantee else ""
                found = estimate(d.worst.beta, d.worst.beta_interval)
                sentences.append(f"Searched, not proved: the worst attack found on {name} has β {found}.{why}")
            else:
                sentences.append(
                    f"{self.guarantee_status.capitalize()}: against {name}, no attack gets β above "
                    f"{upper_rate(d.guarantee)}{' in one try' * (self.tries > 1)}."
                )
        return "\n".join(sentences)


def _several_tries(outcome: Outcome, once: Outcome) -> str:
    """Where too few succeeded to count, all that is known is that several tries do at least as well as one."""
    if once.method == "importance" and 0 < outcome.beta == once.beta:
        return f"between {rate(outcome.beta_interval[0])} and {rate(outcome.beta_interval[1])}"
    return estimate(outcome.beta, outcome.beta_interval)


def _guarantee_of(detector: DetectorAudit) -> float | None:
    """The guarantee, if it says anything."""
    return None if detector.guarantee == 1 else detector.guarantee
