"""The result of a sweep."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.report.csv_files import csv_of_rows
from phylink.report.numbers import at_least, estimate, how_often, nats, percent, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.report.records import Record, as_rows
from phylink.scenario.labels import setting_in_words, shown
from phylink.scenario.schema import Scenario
from phylink.studies.answers import attacks_tried, usual_alpha, whose
from phylink.studies.stored import StoredResult
from phylink.studies.sweep.charts import Row, SweepCharts, limit_of, strongest

_SHOWN_ROWS = 200


def _guaranteed(row: Row) -> str:
    """The built-in detector that a row's guarantee is for."""
    return str(row.get("guarantee_detector", "chernoff"))


class Failure(Record):
    """A point that gave no result."""

    point: dict[str, Any]
    reason: str


class Sweep(StoredResult):
    """What `sweep` returns: one table for all the points. `to_pandas()` gives it, as in sweep.csv.

    The varied keys are in the units that their names give, rates are probabilities, and D* is in nats.

    Examples:
        >>> result = phylink.sweep("ofdm", {"eve.rho_ae": [0.3, 0.7]}, analytic=True)
        >>> result.vary, len(result.rows), result.failures
        ({'eve.rho_ae': [0.3, 0.7]}, 6, ())
    """

    _file: ClassVar[str] = "sweep.json"

    kind: Literal["sweep"] = "sweep"
    scenario: Scenario
    analytic: bool
    vary: dict[str, list[Any]]
    rows: tuple[Row, ...]
    """One for each point of the grid, target α, detector and attack."""
    failures: tuple[Failure, ...]
    """Points that are missing from the rows."""

    def _rows(self) -> list[Row]:
        return list(self.rows)

    def _other_files(self) -> Mapping[str, bytes | str]:
        return {"sweep.csv": csv_of_rows(self.rows, self.vary)}

    def _charts_at(self, alpha: float | None) -> SweepCharts:
        if not self.rows:
            raise PhylinkError("no point of this sweep finished, so it has nothing to plot")
        return SweepCharts(*self._at(alpha), self.vary, self._restricted)

    @property
    def _restricted(self) -> bool:
        """Whether at any point Eve cannot make every estimate."""
        return codes.LIMITED_EVE.among(self.findings) or "limited" in self.vary.get(
            "eve.capability", [self.scenario.eve.capability]
        )

    def _at(self, alpha: float | None) -> tuple[list[Row], float | None]:
        """The rows of one target α, and that α. At a detector's own threshold, all the rows and None."""
        if self.rows[0].get("threshold_method") == "own":
            return list(self.rows), None
        alphas = dict.fromkeys(row["alpha_target"] for row in self.rows)
        matching = [usual_alpha(alphas)] if alpha is None else [each for each in alphas if math.isclose(each, alpha)]
        if not matching:
            raise PhylinkError(f"this sweep was made at alpha = {shown(list(alphas))}, not at {alpha!r}")
        return [row for row in self.rows if row["alpha_target"] == matching[0]], matching[0]

    def _chart(self, figure: str | None, alpha: float | None, quantity: str | None) -> Chart:
        charts = self._charts_at(alpha)
        return self._named_chart(charts.all() if quantity is None else [charts.of(quantity)], figure)

    def _body(self) -> Page:
        how = "from the analytic covariance" if self.analytic else "simulated"
        return Page(
            f"Sweep over {' and '.join(self.vary)}",
            [f"{' × '.join(str(len(values)) for values in self.vary.values())} points, {how}."],
            [self._table()] if self.rows else [],
            self._charts_at(None).all() if self.rows else [],
        )

    def _answer(self) -> str:
        answer = self._extremes() if self.rows else "There is no answer."
        if self.failures:
            answer += f" {len(self.failures)} of the points failed; the same command tries them again."
        return answer

    def _extremes(self) -> str:
        """Eve's chance at the points where it is highest and lowest."""
        rows, alpha = self._at(None)
        first = rows[0].get("detector")
        tried = [row for row in rows if row.get("detector") == first]
        ranked = sorted(strongest(tried, list(self.vary)), key=limit_of if self.analytic else lambda row: row["beta"])
        ends = [ranked[-1], ranked[0]][: len(ranked)]
        keys = [key for key, values in self.vary.items() if len(values) > 1] or list(self.vary)
        is_limit = all(row["theory"] == "limit" for row in ends)

        def passes(row: Row) -> str:
            where = ", ".join(setting_in_words(key, row[key]) for key in keys)
            if self.analytic:
                return f"{(at_least if is_limit else how_often)(limit_of(row))} ({where})"
            return f"{how_often(row['beta'], (row['beta_low'], row['beta_high']))} ({where})"

        extremes = ", and ".join(map(passes, ends))
        alarms = f"at {percent(alpha)} false alarms" if alpha else "at its own threshold"
        if not alpha:
            alarms += f", which gives {' and '.join(percent(row['alpha']) for row in ends)} false alarms there"
        if self.analytic:
            claim = "Eve passes any detector" if is_limit else "The model predicts that Eve passes the best detector"
            claim = "An unlimited Eve passes the best detector" if self._restricted else claim
            guarantee = ends[-1].get("beta_guarantee", 1)
            safest = f"the {_guaranteed(ends[-1])} detector is guaranteed to hold her to {percent(guarantee, up=True)}"
            safest = safest if guarantee < 1 else "she may do better than that, since no guarantee is proved"
            return f"{claim} {extremes}, {alarms}. At the safest point {safest}."
        sentences = [f"Eve passes {whose(first or '')} {extremes}, {alarms}."]
        winners = " or ".join(dict.fromkeys(row["attack"] for row in ends if row.get("worst")))
        sentences.append(attacks_tried([row["attack"] for row in tried], winners or None))
        for name in dict.fromkeys(row["detector"] for row in rows if row["detector"] != first):
            own = [row for row in strongest(rows, keys) if row["detector"] == name]
            there = [next((r for r in own if all(r[key] == end[key] for key in keys)), None) for end in ends]
            rates = [how_often(row["beta"], (row["beta_low"], row["beta_high"])) for row in there if row]
            sentences.append(f"There she passes {whose(name)} {', and '.join(rates)}.")
        if all(row.get("beta_limit") for row in ends):
            proved = "Against her best attack, no detector there gets below"
            best = proved if is_limit else "For the best detector there, the model predicts"
            best = "An unlimited Eve would pass even the best detector there" if self._restricted else best
            sentences.append(f"{best} {' and '.join(percent(row['beta_limit']) for row in ends)}.")
        return " ".join(sentences)

    def _table(self) -> Table:
        def measured(name: str) -> list[str]:
            return [estimate(row[name], (row[f"{name}_low"], row[f"{name}_high"])) for row in rows]

        rows = self.rows[:_SHOWN_ROWS]
        present = {name for row in self.rows for name in row}
        columns = {key: [shown(row[key]) for row in rows] for key in self.vary}
        columns |= {
            "D*": [nats(row["divergence"]) for row in rows],
            "target α": [f"{r['alpha_target']:g}" for r in rows],
        }
        against = "the paper's attack" if self.analytic else "that row's attack. Brackets are 95% intervals"
        note = f"The exact curve is β of the best detector against {against}."
        if not self.analytic:
            columns |= {name: [row[name] for row in rows] for name in ("detector", "attack")}
            columns |= {"measured α": measured("alpha"), "measured β": measured("beta")}
        if "worst" in present:
            note = "The attack is the strongest found. Brackets are 95% intervals."
        elif not (self.analytic or any(row["beta_exact"] for row in rows)):
            note = "Brackets are 95% intervals."
        else:
            columns["exact curve"] = [rate(row["beta_exact"] or None) for row in rows]
        if "beta_limit" in present and self._restricted:
            columns["unlimited Eve"] = [rate(row.get("beta_limit")) for row in rows]
        elif "beta_limit" in present:
            columns["limit"] = [rate(row.get("beta_limit")) for row in rows]
            note += " No detector gets β below the limit, for which Eve also knows her own channel to Bob."
        if "beta_guarantee" in present:
            columns["guarantee"] = [upper_rate(v) if (v := r.get("beta_guarantee", 1)) < 1 else "none" for r in rows]
            names = " or ".join(dict.fromkeys(map(_guaranteed, rows)))
            note += f" Against the {names} detector, no attack gets β above the guarantee."
        if any(row["theory"] != "limit" for row in rows):
            columns["the theory is a"] = [row["theory"] for row in rows]
        if len(rows) < len(self.rows):
            note += f" These are {len(rows)} of {len(self.rows):,} rows; sweep.csv has all."
        return Table.of("Points", as_rows(columns), note)
