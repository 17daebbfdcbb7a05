"""The result of a sweep."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

from phylink.report import plots
from phylink.report.csv_files import csv_text
from phylink.report.numbers import estimate, nats, rate, upper_rate
from phylink.report.page import Chart, Page, Table
from phylink.scenario.schema import Scenario
from phylink.studies.stored import Record, StoredResult

_SHOWN_ROWS, _SHOWN_SERIES = 200, 9

_BAND = (
    " The limit and the guarantee are for the worst attack, by an Eve who also knows her own channel to Bob: no "
    "detector gets β below the first, and against the chernoff detector no attack gets β above the second."
)

Row = dict[str, Any]


class Failure(Record):
    """A point that gave no result."""

    point: dict[str, Any]
    reason: str


class Sweep(StoredResult):
    """What `sweep` returns. `to_pandas()` gives the table of sweep.csv."""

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

    @property
    def _has_band(self) -> bool:
        return any("beta_guarantee" in row for row in self.rows)

    @property
    def _has_guarantee(self) -> bool:
        return any(row.get("beta_guarantee", 1) < 1 for row in self.rows)

    def _other_files(self) -> Mapping[str, bytes | str]:
        columns = list(dict.fromkeys([*self.vary, *(key for row in self.rows for key in row)]))
        return {"sweep.csv": csv_text(columns, ([row.get(key) for key in columns] for row in self.rows))}

    def _page(self) -> Page:
        how = "from the analytic covariance" if self.analytic else "simulated"
        failed = (
            f"{len(self.failures)} of the points failed; the same command tries them again." if self.failures else ""
        )
        return Page(
            f"Sweep over {' and '.join(self.vary)}",
            [f"{' × '.join(str(len(values)) for values in self.vary.values())} points, {how}."],
            [self._table()] if self.rows else [],
            self._charts() if self.rows else [],
            self.notes,
            self.warnings,
            failed,
            self._details(self.scenario),
        )

    def _table(self) -> Table:
        measured = [] if self.analytic else ["detector", "attack", "measured α", "measured β"]
        band = ["limit", "guarantee"] if self._has_band else []

        def cells(row: Row) -> list[str]:
            rates = [estimate(row[r], (row[f"{r}_low"], row[f"{r}_high"])) for r in ("alpha", "beta") if measured]
            return [
                *(_shown(row[key]) for key in self.vary),
                nats(row["divergence"]),
                f"{row['alpha_target']:g}",
                *(row[name] for name in measured[:2]),
                *rates,
                rate(row["beta_exact"]),
                row["theory"],
                *([rate(row.get("beta_limit")), _guarantee(row)] if band else []),
            ]

        cut = (
            f" The first {_SHOWN_ROWS} of {len(self.rows):,} rows; sweep.csv has all."
            if len(self.rows) > _SHOWN_ROWS
            else ""
        )
        against = "the paper's optimal attack" if self.analytic else "that row's attack; brackets are 95% intervals"
        return Table(
            "Points",
            [*self.vary, "D*", "target α", *measured, "exact curve", "which is a", *band],
            [cells(row) for row in self.rows[:_SHOWN_ROWS]],
            f"The exact curve is β of the best detector against {against}.{_BAND * bool(band)}{cut}",
        )

    def _charts(self) -> list[Chart]:
        keys = [key for key, values in self.vary.items() if len(values) > 1] or list(self.vary)[:1]
        lines = self._line_charts(keys)
        return [*self._maps(keys), *lines] if len(keys) == 2 else lines

    def _groups(self, by: list[str]) -> list[tuple[str, list[Row]]]:
        """Rows that differ only in the first key, with a label from whatever tells the groups apart."""
        by = [key for key in by if len({str(row.get(key)) for row in self.rows}) > 1 or key == "alpha_target"]
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            names = (
                row[k] if k in ("detector", "attack") else f"{k.replace('alpha_target', 'α')} = {_shown(row[k])}"
                for k in by
            )
            groups.setdefault(", ".join(names), []).append(row)
        return list(groups.items())

    def _line_charts(self, keys: list[str]) -> list[Chart]:
        key, *others = sorted(keys, key=lambda name: -len(self.vary[name]))
        numeric = all(type(value) in (int, float) for value in self.vary[key])
        style = "o" if not numeric else ".-" if len(self.vary[key]) <= 25 else "-"

        def ordered(rows: list[Row]) -> list[Row]:
            return sorted(rows, key=lambda row: row[key]) if numeric else rows

        def line(label: str, rows: list[Row], column: str, style: str, **options: Any) -> plots.Line:
            return plots.Line(
                label,
                [r[key] if numeric else _shown(r[key]) for r in ordered(rows)],
                [r[column] for r in ordered(rows)],
                style,
                **options,
            )

        groups = self._groups([*others, "detector", "attack", "alpha_target"])
        if len(groups) > _SHOWN_SERIES:
            groups = [group for group in groups if group[1][0]["alpha_target"] == self.rows[0]["alpha_target"]]
        betas = []
        for colour, (label, rows) in enumerate(groups[:_SHOWN_SERIES]):
            if banded := [row for row in rows if "beta_guarantee" in row]:
                upper = [row["beta_guarantee"] for row in ordered(banded)]
                betas.append(
                    line(label, banded, "beta_limit", style, colour=colour, upper=upper if min(upper) < 1 else None)
                )
                betas.append(line("", rows, "beta_exact", ":" if numeric else "_", colour=colour))
            elif all(row["beta_exact"] for row in rows) or self.analytic:
                betas.append(
                    line(
                        label if self.analytic else "",
                        rows,
                        "beta_exact",
                        style if self.analytic else "-" if numeric else "_",
                        colour=colour,
                    )
                )
            if not self.analytic:
                intervals = [(row["beta_low"], row["beta_high"]) for row in ordered(rows)]
                betas.append(line(label, rows, "beta", "o", colour=colour, intervals=intervals))
        scale = "log" if plots.spans_decades([value for series in betas for value in series.y]) else "linear"
        marks = (
            ""
            if self.analytic
            else " Circles are simulated, with 95% intervals; an arrow means that no forgery passed."
        )
        cut = f" The first {_SHOWN_SERIES} of {len(groups)} series." if len(groups) > _SHOWN_SERIES else ""
        what = f"Lines are the exact curve: β of the best detector{' against the optimal attack' * self.analytic}."
        if self._has_band and not self._has_guarantee:
            what = (
                "Solid lines are the limit for the strongest attack, and dotted lines the exact curve of the paper's."
            )
        elif self._has_band:
            what = (
                "Each band runs from the limit (solid) to the guarantee (dashed). The best detector's β against the "
                "worst attack lies within it. Dotted lines are the exact curve of the paper's attack."
            )
        divergences = [line(label, rows, "divergence", style) for label, rows in self._groups(others)[:_SHOWN_SERIES]]
        return [
            Chart(
                "beta",
                f"{what}{marks}{cut}",
                partial(plots.lines, series=betas, xlabel=key, ylabel=plots.BETA_LABEL, yscale=scale),
                (6.4, 4.2 + 0.1 * min(len(groups), _SHOWN_SERIES)),
            ),
            Chart(
                "divergence", "D* in nats.", partial(plots.lines, series=divergences, xlabel=key, ylabel="D* (nats)")
            ),
        ]

    def _maps(self, keys: list[str]) -> list[Chart]:
        label, rows = self._groups(["detector", "attack", "alpha_target"])[0]
        cells = {tuple(str(row[key]) for key in keys): row for row in rows}
        axes = {key: self.vary[key] for key in keys}

        def chart(name: str, column: str, caption: str, title: str) -> Chart:
            grid = [[cells.get((str(a), str(b)), {}).get(column) for b in axes[keys[1]]] for a in axes[keys[0]]]
            values = [[float("nan") if value is None else value for value in line] for line in grid]
            return Chart(name, caption, partial(plots.heat_map, axes=axes, values=values, label=title))

        column, kind = ("beta_exact", "Exact curve's") if self.analytic else ("beta", "Simulated")
        guaranteed = f"Guaranteed β, {label}"
        return [
            *([chart("guarantee_map", "beta_guarantee", f"{guaranteed}.", guaranteed)] if self._has_guarantee else []),
            chart(
                "beta_map", column, f"{kind} β at {label}. On a log scale, a blank has no miss.", f"{kind} β, {label}"
            ),
            chart("divergence_map", "divergence", "D* in nats.", "D* (nats)"),
        ]


def _guarantee(row: Row) -> str:
    return "none" if row.get("beta_guarantee", 1) == 1 else upper_rate(row["beta_guarantee"])


def _shown(value: Any) -> str:
    return (
        f"{value:.10g}"
        if isinstance(value, float)
        else ", ".join(map(_shown, value))
        if isinstance(value, list)
        else str(value)
    )
