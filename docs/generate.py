"""Writes the manual's tables of scenario keys, attacks, detectors and baselines from the code."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from phylink import Benchmark, Scenario
from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.scenario.schema import schema
from phylink.studies.benchmark.result import table_of
from phylink.studies.benchmark.study import BASELINES

FOLDER = Path(__file__).parent
OWN_PAGES = {
    "simulation.attacks": "the [attacks](attacks.md) for a link",
    "simulation.detectors": "the [built-in detectors](detectors.md)",
}
IN_THE_README = {"recommended", "Siamese network", "autoencoder", "commodity", "uplink", "walking", "survey"}
"""Some detectors and some tasks of the benchmark."""
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def allowed(field):
    """The named values or the range of a key, or of each entry of a list."""
    kind, limits = field.annotation, field.metadata
    if get_origin(kind) is tuple:
        kind = get_args(kind)[0]
        limits = [limit for extra in getattr(kind, "__metadata__", ()) for limit in extra.metadata]
    if get_origin(kind) is Literal:
        return ", ".join(f"`{name}`" for name in get_args(kind))
    ends = {name: getattr(limit, name) for limit in limits for name in SIGNS if hasattr(limit, name)}
    if ends.keys() == {"ge", "le"}:
        return f"{ends['ge']:g}…{ends['le']:g}"
    return ", ".join(f"{SIGNS[name]} {end:g}" for name, end in ends.items()) or "boolean"


def reference():
    """One Markdown table per section."""
    tables = {}
    for key, field in schema():
        section, _, name = key.rpartition(".")
        default = "not set" if field.default is None else f"`{json.dumps(field.default)}`"
        values = OWN_PAGES.get(key) or allowed(field)
        tables.setdefault(section, []).append(f"| `{name}` | {default} | {values} | {field.description} |")
    parts = []
    for section, rows in sorted(tables.items(), key=lambda table: bool(table[0])):
        about = type(Scenario.model_fields[section].default).__doc__ if section else ""
        parts += [f"### `[{section}]`" if section else "### Top level", "", about, ""]
        parts += ["| key | default | values | meaning |", "| --- | --- | --- | --- |", *rows, ""]
    return "\n".join(parts)


def table(columns, rows):
    """A Markdown table of plain text."""
    lines = [columns, ["---"] * len(columns), *rows]
    escaped = [[cell.replace("|", r"\|").replace("*", r"\*") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in escaped)


def pages():
    """Each page that has generated parts, as it should be."""
    attacks = [[f"`{name}`", attack.summary, attack.knows()] for name, attack in ATTACKS.items()]
    detectors = [[f"`{name}`", d.summary, d.reference] for name, d in DETECTORS.items()]
    cells = Benchmark.load(BASELINES).cells
    baselines = table_of(cells)
    headline = table_of([cell for cell in cells if cell.detector in IN_THE_README and cell.task in IN_THE_README])
    parts = {
        "scenarios.md": {"keys": reference()},
        "attacks.md": {"attacks": table(["name", "what Eve sends", "what she must know"], attacks)},
        "benchmark.md": {"baselines": table(baselines.columns, baselines.rows)},
        "../README.md": {"baselines": table(headline.columns, headline.rows)},
        "detectors.md": {"detectors": table(["name", "score", "see also"], detectors)},
    }
    texts = {}
    for page, blocks in parts.items():
        text = (FOLDER / page).read_text()
        for name, block in blocks.items():
            start, end = f"<!-- `make docs` writes the {name} -->", f"<!-- end of the {name} -->"
            text = f"{text.partition(start)[0]}{start}\n\n{block}\n{end}{text.partition(end)[2]}"
        texts[FOLDER / page] = text
    return texts


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text)
