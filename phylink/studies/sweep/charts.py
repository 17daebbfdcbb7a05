"""The figures of a sweep, each at one α."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from phylink.errors import PhylinkError, unknown
from phylink.grouping import grouped, strongest_of
from phylink.report.heat_map import HeatMap, Side
from phylink.report.line_plot import ALPHA_LABEL, BETA_LABEL, Line, LinePlot, key_axis, rate_scale
from phylink.report.page import Chart
from phylink.scenario.labels import axis_label, setting_in_words, shown

Row = dict[str, Any]

_MOST_SERIES = 8
_FAR_BELOW = 100
"""A limit is shown down to this factor below the lowest measured β."""
_OF_ATTACKS = (("--", "x"), ("-.", "+"), (":", "1"), ("--", "*"), ("-.", "p"), (":", "d"), ("--", "2"))
QUANTITIES = {
    "beta": BETA_LABEL,
    "alpha": f"{ALPHA_LABEL}, measured",
    "divergence": "D* (nats)",
    "beta_limit": "Limit on β",
    "beta_guarantee": "Guaranteed β",
    "beta_exact": "Exact curve's β",
    "beta_bound": "Paper's bound on β",
    "beta_ideal": "β of the ideal Eve",
    "block_error_rate": "Alice's block error rate",
    "accepted_and_decoded": "Forgeries accepted and decoded",
    "eve_power_median_db": "Eve's median power (dB)",
    "eve_power_p99_db": "Eve's 99% power (dB)",
}
_OF_THE_LINK = ("divergence", "beta_limit", "beta_guarantee", "block_error_rate")
"""These do not depend on the detector."""


def check_quantity(quantity: str | None) -> None:
    """Refuse, before any point is computed, a quantity that no sweep has."""
    if quantity is not None and quantity not in QUANTITIES:
        raise PhylinkError(unknown("quantity", quantity, QUANTITIES))


def strongest(rows: Sequence[Row], keys: Sequence[str]) -> list[Row]:
    """For each point and detector, the row of the attack with the largest β."""

    def place(row: Row) -> str:
        return str([row.get(key) for key in (*keys, "detector")])

    return list(strongest_of(rows, place, lambda row: row.get("beta", 0)).values())


def limit_of(row: Row) -> float:
    """The limit for the strongest attack, or the exact curve where there is no other."""
    return float(row.get("beta_limit") or row["beta_exact"] or 0.0)


class SweepCharts:
    """The figures of the rows at one α. `limited` says whether Eve has a limited radio at any point."""

    def __init__(
        self, rows: Sequence[Row], alpha: float | None, vary: Mapping[str, Sequence[Any]], limited: bool
    ) -> None:
        self._limited = limited
        self._vary = vary
        self._alpha = alpha
        self._keys = [key for key, values in vary.items() if len(values) > 1] or list(vary)[:1]
        self._x, *self._others = sorted(self._keys, key=lambda key: (not _is_numeric(vary[key]), -len(vary[key])))
        self._rows = list(rows)
        self._simulated = "beta" in self._rows[0]
        self._by_attack = not any(row.get("worst") for row in self._rows)
        if not self._by_attack or len(self._groups(["detector", "attack"])) > _MOST_SERIES:
            self._rows = strongest(self._rows, self._keys)
            self._by_attack = False

    def all(self) -> list[Chart]:
        """With two keys and one detector, maps come first."""
        lines = [self.of("beta"), self.of("divergence")]
        if len(self._keys) != 2:
            return lines
        proved = any(row.get("beta_guarantee", 1) < 1 for row in self._rows)
        names = {"guarantee_map": "beta_guarantee"} if proved else {}
        maps = [self._map(*pair) for pair in (names | {"beta_map": "beta", "divergence_map": "divergence"}).items()]
        return [*maps, *lines] if len({row.get("detector") for row in self._rows}) == 1 else [*lines, *maps]

    def of(self, quantity: str) -> Chart:
        """One quantity against the key with the most values."""
        known = [name for name in QUANTITIES if name == "beta" or any(r.get(name) is not None for r in self._rows)]
        if quantity not in known:
            raise PhylinkError(unknown("quantity", quantity, known))
        groups = self._groups([] if quantity in _OF_THE_LINK else ["detector", *["attack"] * self._by_attack])
        settings = key_axis(self._vary[self._x])
        shown_groups = list(groups.items())[:_MOST_SERIES]
        if quantity == "beta" and not self._simulated:
            series = [line for look, (label, rows) in enumerate(shown_groups) for line in self._band(label, rows, look)]
            caption = "Against our detector, no attack gets β above the guarantee."
            caption += "" if self._limited else " No detector gets β below the limit."
        else:
            series = self._coloured(shown_groups, quantity)
            caption = f"{QUANTITIES[quantity]}."
            if series[0].intervals:
                caption += " Bars are 95% intervals."
        if quantity == "beta" and self._simulated:
            limits = self._limits([rows[0] for _, rows in shown_groups], series)
            caption += " An arrow means that no forgery passed."
            lowest = min(row["beta"] or row["beta_high"] for row in self._rows)
            if any(0 < y < lowest / _FAR_BELOW for line in limits for y in line.y):
                settings["ylim"] = lowest / _FAR_BELOW, 1.5
                caption += " The theory's curve falls below the axis."
            series += limits
            if not self._by_attack:
                caption += " Each point is the worst attack tried."
            if self._limited:
                caption += " The curve for an unlimited Eve is the best detector's, and no limit for this one."
            elif self._by_attack:
                caption += " A limit is for the Eve that its label names, and a weaker one may fall below it."
        if len(groups) > _MOST_SERIES:
            caption += f" The first {_MOST_SERIES} of {len(groups)} series are shown."
        is_rate = not quantity.endswith(("divergence", "_db"))
        settings["yscale"] = rate_scale([y for s in series for y in s.y]) if is_rate else "linear"
        return Chart(quantity, caption, LinePlot(series, axis_label(self._x), self._label(quantity), settings))

    def _coloured(self, groups: Sequence[tuple[str, Sequence[Row]]], quantity: str) -> list[Line]:
        """The attacks on one detector share its colour, and differ in their dashes and markers."""
        owners = [str([rows[0].get(key) for key in ("detector", *self._others)]) for _, rows in groups]
        lines = []
        for index, (label, rows) in enumerate(groups):
            line = self._line(label, rows, quantity, list(dict.fromkeys(owners)).index(owners[index]))
            if earlier := owners[:index].count(owners[index]):
                dash, marker = _OF_ATTACKS[(earlier - 1) % len(_OF_ATTACKS)]
                line = line._replace(dash=line.dash or dash, marker=marker)
            lines.append(line)
        return lines

    def _label(self, quantity: str) -> str:
        label = "Unlimited Eve's β" if quantity == "beta_limit" and self._limited else QUANTITIES[quantity]
        where = f"at α = {self._alpha:g}" if self._alpha else "at one threshold"
        return f"{label} {where}" if quantity.startswith(("beta", "accepted")) else label

    def _groups(self, by: Sequence[str]) -> dict[str, list[Row]]:
        """Rows that differ only in the key on the x axis, with a label from whatever tells the groups apart."""
        by = [name for name in by if self._simulated and (name == "detector" or len({r[name] for r in self._rows}) > 1)]
        if self._others and len({row.get("detector") for row in self._rows}) == 1:
            by = [name for name in by if name != "detector"]

        def label_of(row: Row) -> str:
            return ", ".join([*(row[name] for name in by), *(setting_in_words(key, row[key]) for key in self._others)])

        return {label: self._along_the_axis(rows) for label, rows in grouped(self._rows, label_of).items()}

    def _along_the_axis(self, group: Sequence[Row]) -> list[Row]:
        """On a numeric axis, a point that failed leaves a gap in the line."""
        # Trackers have limits of their own, and the lowest holds for all.
        rows = strongest_of(group, lambda row: str(row[self._x]), lambda row: -limit_of(row))
        first = next(iter(rows.values()))
        if not _is_numeric(self._vary[self._x]):
            return list(rows.values())
        gap = first | {
            name: math.nan for name, value in first.items() if type(value) is float and name not in self._vary
        }
        return [rows.get(str(value), gap | {self._x: value}) for value in sorted(self._vary[self._x])]

    def _line(self, label: str, rows: Sequence[Row], column: str, look: int | None) -> Line:
        numeric = _is_numeric(self._vary[self._x])
        x = [row[self._x] if numeric else shown(row[self._x]) for row in rows]
        y = [math.nan if (v := limit_of(row) if column == "limit" else row.get(column)) is None else v for row in rows]
        measured = column != "divergence" and all(row.get(f"{column}_low") is not None for row in rows)
        intervals = [(row[f"{column}_low"], row[f"{column}_high"]) for row in rows] if measured else None
        joined = numeric and len(rows) > 1
        marker = None if joined or look is not None else "_"
        return Line(label, x, y, look, None if joined else "none", marker, intervals)

    def _limit_word(self) -> str:
        if self._limited:
            return "Unlimited Eve"
        return "Limit" if all(row["theory"] == "limit" for row in self._rows) else "Predicted limit"

    def _band(self, label: str, rows: Sequence[Row], look: int) -> list[Line]:
        limit = self._line(label or self._limit_word(), rows, "limit", look)
        upper = [math.nan if (value := row.get("beta_guarantee", 1)) == 1 else value for row in rows]
        dash = "none" if limit.dash else "--"
        name = f"{label}, guarantee" if label else "Guarantee"
        guarantee = Line(name, limit.x, upper, look, dash, "v", kind="Guarantee" if label else "")
        return [limit, guarantee._replace(shaded_to=None if limit.dash or self._limited else limit.y)]

    def _limits(self, firsts: Sequence[Row], series: Sequence[Line]) -> list[Line]:
        """In black; or, where another key varies too, dotted in the colour of that value's first series."""
        word = self._limit_word()
        name = f"{word}, worst attack" if self._by_attack else word
        lines = []
        for label, rows in self._groups([]).items():
            looks = [i for i, row in enumerate(firsts) if all(row[key] == rows[0][key] for key in self._others)]
            if not label:
                lines.append(self._line(name, rows, "limit", None))
                if {row["attack"] for row in self._rows} == {"optimal"} and any(map(_is_weaker, rows)):
                    own = self._line(f"{word}, paper's attack", rows, "beta_exact", None)
                    lines.append(own._replace(dash=own.dash or "--", intervals=None))
            elif looks:
                line = self._line(f"{name}, {label}", rows, "limit", series[looks[0]].look)
                lines.append(line._replace(dash=line.dash or ":", marker="_" if line.dash else "", kind=name))
        return lines

    def _map(self, name: str, column: str) -> Chart:
        first = self._rows[0].get("detector")
        rows = strongest([row for row in self._rows if row.get("detector") == first], self._keys)
        label = self._label(column)
        across, up = self._keys
        if column == "beta" and not self._simulated:
            label = self._label("beta_limit")
            rows = [{**row, "beta": limit_of(row)} for row in rows]
        cells = {(str(row[across]), str(row[up])): row.get(column, math.nan) for row in rows}
        values = [[cells.get((str(a), str(b)), math.nan) for a in self._vary[across]] for b in self._vary[up]]
        scale = rate_scale([value for value in cells.values() if math.isfinite(value)])
        sides = (Side(axis_label(key), self._vary[key]) for key in self._keys)
        caption = f"{label} of {first}." if column == "beta" and self._simulated else f"{label}."
        if scale == "log" and 0 in cells.values():
            caption += " A blank cell had no miss."
        return Chart(name, caption, HeatMap(next(sides), next(sides), values, label, {"norm": scale}))


def _is_weaker(row: Row) -> bool:
    """Whether the row's attack has an exact curve that lies visibly below the limit."""
    return bool(0 < (row["beta_exact"] or 0) < 0.95 * limit_of(row))


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)
