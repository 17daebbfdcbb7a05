"""Writes the scenario reference, the end of scenarios.md, from the schema."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from phylink import Scenario
from phylink.experiment.scenario import schema

PAGE, MARKER = Path(__file__).with_name("scenarios.md"), "<!-- `make docs` writes the rest from the schema -->"
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def allowed(field):
    """The named values or the range of a key, or of each entry of a list."""
    kind, limits = field.annotation, field.metadata
    if get_origin(kind) is tuple:
        kind = get_args(kind)[0]
        limits = [limit for extra in getattr(kind, "__metadata__", ()) for limit in extra.metadata]
    if get_origin(kind) is Literal:
        return ", ".join(f"`{name}`" for name in get_args(kind))
    ends = [
        f"{sign} {getattr(limit, name):g}" for limit in limits for name, sign in SIGNS.items() if hasattr(limit, name)
    ]
    return ", ".join(ends) or "`true`, `false`"


def reference():
    """One Markdown table per section."""
    tables = {}
    for key, field in schema():
        section, _, name = key.rpartition(".")
        default = "not set" if field.default is None else f"`{json.dumps(field.default)}`"
        tables.setdefault(section, []).append(f"| `{name}` | {default} | {allowed(field)} | {field.description} |")
    parts = []
    for section, rows in sorted(tables.items(), key=lambda table: bool(table[0])):
        about = type(Scenario.model_fields[section].default).__doc__ if section else ""
        parts += [f"### `[{section}]`" if section else "### Top level", "", about, ""]
        parts += ["| key | default | values | meaning |", "| --- | --- | --- | --- |", *rows, ""]
    return "\n".join(parts)


def page():
    """The page as it should be."""
    return f"{PAGE.read_text().partition(MARKER)[0]}{MARKER}\n\n{reference()}"


if __name__ == "__main__":
    PAGE.write_text(page())
