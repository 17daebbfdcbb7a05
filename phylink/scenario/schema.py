"""A scenario: the link, and what to simulate on it."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args, get_origin

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from phylink.attacks.builtin import ATTACKS
from phylink.detectors.builtin import DETECTORS
from phylink.errors import PhylinkError, unknown
from phylink.files import FORMAT_VERSION, check_format_version
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.scenario.labels import unit_of
from phylink.scenario.link_keys import RIVAL_KEYS, LinkSpec, Section

if TYPE_CHECKING:
    DetectorName = str
    AttackName = str
else:
    DetectorName = Literal[*DETECTORS]
    AttackName = Literal[*ATTACKS]

MAX_FRAMES = 10**9


class Simulation(Section):
    """What `phylink run` measures."""

    training_frames: int = Field(50_000, ge=1, le=MAX_FRAMES, description="Frames behind the covariance.")
    test_frames: int = Field(100_000, ge=1, le=MAX_FRAMES, description="Fresh frames for α, and for each β.")
    alphas: tuple[Annotated[float, Field(ge=1e-12, lt=1)], ...] = Field(
        (0.1, 0.01, 0.001), min_length=1, max_length=100, description="Target false alarm rates."
    )
    detectors: tuple[DetectorName, ...] = Field(("neyman-pearson",), min_length=1, description="Bob's detectors.")
    attacks: tuple[AttackName, ...] = Field(("optimal",), min_length=1, description="Eve's attacks.")
    beta_precision: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Stop once every β's interval is within ± this share of it. `test_frames` is the budget.",
    )
    placements: int = Field(
        2000,
        ge=4,
        le=100_000,
        description="With an enrolment or a window: the Alices that are tested. As many others set the threshold.",
    )
    users: int = Field(10, ge=2, le=1000, description="Alices that a detector for several users enrols together.")


def too_few_to_set(simulation: Simulation, threshold: str) -> str:
    """A message if the test frames are too few to set this threshold on as many. Otherwise empty."""
    alpha = min(simulation.alphas)
    if simulation.test_frames * alpha >= 10:
        return ""
    return (
        f"simulation.test_frames must be at least {10 / alpha:,.0f} to set {threshold} for α = {alpha:g}; raise it, "
        "or choose larger simulation.alphas"
    )


class _Remark(NamedTuple):
    """How a scenario came about. That is no part of its value, so it is neither stored nor compared."""

    left_dmrs: bool = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Remark)


class Scenario(LinkSpec):
    """A link and what to simulate on it. Every key has a default, and its name ends in its unit.

    Pass sections as dictionaries, as in `Scenario(seed=2, eve={"rho_ae": 0.9})`, or read a file with
    `load_scenario`. A scenario is immutable; `replace` makes a changed copy. `n` is the number of entries in one of
    Bob's estimates, and `m` the number in Eve's observation.

    Raises:
        PhylinkError: For a wrong key, type or value, in one line that names it.

    Examples:
        >>> scenario = phylink.Scenario(bob={"antennas": 2, "snr_db": 20})
        >>> scenario.n, scenario.replace({"ofdm.pilot_spacing": 8}).n
        (32, 16)
    """

    format_version: Literal[1] = Field(1, description="Version of this file format.")
    seed: int = Field(1, ge=0, description="The same seed gives the same numbers; others, independent ones.")
    simulation: Simulation = Simulation()
    _remark: _Remark = PrivateAttr(_Remark())

    def __init__(self, /, **keys: Any) -> None:
        check_format_version("the scenario", keys.get("format_version", FORMAT_VERSION))
        try:
            super().__init__(**_normalised(keys, type(self)))
        except ValidationError as error:
            raise PhylinkError(_explain(error.errors()[0])) from None

    @model_validator(mode="after")
    def _check_frames(self) -> Self:
        simulation = self.simulation
        size = 2 * self.n + self.m
        if simulation.training_frames <= size:
            raise ValueError(f"simulation.training_frames must be more than 2n + m = {size}")
        if any(map(self.calibrates, simulation.detectors)) and (cause := too_few_to_set(simulation, "a threshold")):
            raise ValueError(cause)
        return self

    def calibrates(self, detector: str) -> bool:
        """Whether `run` sets this detector's thresholds on frames, because no formula gives them."""
        return self.impairments.active or not DETECTORS[detector].quadratic

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, as in `scenario.replace({"bob.snr_db": 20})`.

        Setting one of Eve's correlations drops the distance that stood for it, and the reverse. The DMRS has a
        spacing of its own, so setting another `ofdm.pilot_spacing` puts a comb of pilots in its place.
        """
        keys = dict(self)
        changed = {known_key(key): value for key, value in changes.items()}
        if _leaves_dmrs(self, {key: [value] for key, value in changed.items()}):
            return _with_a_comb(self).replace(changed)
        keys |= {section: dict(keys[section]) for key in changed if (section := key.rpartition(".")[0])}
        for pair in RIVAL_KEYS.items():
            if any(f"eve.{name}" in changed for name in pair):
                keys["eve"].update(dict.fromkeys(pair))
        for key, value in changed.items():
            section, _, name = key.rpartition(".")
            (keys[section] if section else keys)[name] = value
        result = type(self)(**keys)
        if "ofdm.pilot_pattern" not in changed:
            result._remark = self._remark
        return result

    def to_toml(self) -> str:
        """The scenario as the text of a file, with every key written out."""
        keys = self.model_dump(exclude_none=True)
        tables = {f"\n[{name}]": keys.pop(name) for name in list(keys) if isinstance(keys[name], dict)}
        lines = [
            line
            for title, table in {"": keys, **tables}.items()
            for line in (title, *(f"{name} = {json.dumps(value)}" for name, value in table.items()))
        ]
        return "\n".join(lines[1:]) + "\n"


_Scenario = TypeVar("_Scenario", bound=Scenario)


def _leaves_dmrs(scenario: Scenario, values: Mapping[str, Iterable[Any]]) -> bool:
    if not scenario.ofdm.dmrs or "ofdm.pilot_pattern" in values:
        return False
    return any(spacing != scenario.ofdm.pilot_spacing for spacing in values.get("ofdm.pilot_spacing", ()))


def _with_a_comb(scenario: _Scenario) -> _Scenario:
    comb = scenario.replace({"ofdm.pilot_pattern": "comb"})
    comb._remark = _Remark(left_dmrs=True)
    return comb


def ready_to_vary(scenario: Scenario, values: Mapping[str, Iterable[Any]]) -> Scenario:
    """The scenario from which to try these values of some keys. If any needs a comb of pilots, all get one."""
    return _with_a_comb(scenario) if _leaves_dmrs(scenario, values) else scenario


def on_the_pilots(scenario: Scenario) -> Iterator[Finding]:
    """A caveat if a change of the spacing replaced the DMRS."""
    if scenario._remark.left_dmrs:
        yield codes.COMB_PILOTS(
            "The 5G DMRS has a spacing of its own. Since ofdm.pilot_spacing was set, this link has a comb of pilots "
            "in its place."
        )


def schema() -> Iterator[tuple[str, FieldInfo]]:
    """Every key, by its dotted name."""
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, Section):
            yield from ((f"{name}.{key}", inner) for key, inner in type(field.default).model_fields.items())
        else:
            yield name, field


_KEYS = tuple(key for key, _ in schema())


def known_key(key: str) -> str:
    """A dotted key in its own spelling, or an error that names the nearest one."""
    if (lowered := str(key).strip().lower()) not in _KEYS:
        raise PhylinkError(_unknown_key(lowered))
    return lowered


def value_of(scenario: Scenario, key: str) -> Any:
    """The value of a dotted key."""
    section, _, name = key.rpartition(".")
    return getattr(getattr(scenario, section) if section else scenario, name)


def _unknown_key(key: str) -> str:
    keys = list(_KEYS)
    misplaced = [known for known in keys if known.rpartition(".")[2] == key.rpartition(".")[2]]
    candidates = misplaced or (keys if "." in key else [*Scenario.model_fields, *keys])
    return unknown("key", key, candidates, always_nearest=True)


def _normalised(value: Any, annotation: Any, path: str = "") -> Any:
    """Input as people write it, in the schema's spelling: letter case, lists and NumPy numbers."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping) and isinstance(annotation, type) and issubclass(annotation, Section):
        table: dict[str, Any] = {}
        for given, entry in value.items():
            key = str(given).strip().lower()
            if key not in annotation.model_fields:
                raise PhylinkError(_unknown_key(path + key))
            if key in table:
                raise PhylinkError(f"{path}{key} is given twice")
            table[key] = _normalised(entry, annotation.model_fields[key].annotation, f"{path}{key}.")
        return table
    if get_origin(annotation) is tuple:
        entries = value if isinstance(value, list | tuple) else [value]
        return tuple(_normalised(entry, get_args(annotation)[0]) for entry in entries)
    if get_origin(annotation) is Literal and isinstance(value, str):
        return next((name for name in get_args(annotation) if str(name).lower() == value.strip().lower()), value)
    if annotation is int and isinstance(value, float) and value.is_integer():
        return int(value)  # as in test_frames = 1e6
    return value


def _explain(error: ErrorDetails) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "value_error":
        return f"{key}: {message}" if key else message
    if error["type"] == "model_type":
        return f"{key} must be a table of keys, as under [{key}]"
    message = message.replace("Input should", "must").replace("Tuple should", "must")
    text = error["input"] if isinstance(error["input"], str) else None
    if text and error["type"] in ("float_type", "int_type") and re.fullmatch(r"[-+.\deE ]+", text):
        hint = " (leave the quotes out)"
    elif unit := unit_of(key):
        hint = f" (it is in {unit}; leave the unit out)" if text else f" (it is in {unit})"
    else:
        hint = ""
    return f"{key} {message.removesuffix(' after validation, not 0')}, not {error['input']!r:.60}{hint}"
