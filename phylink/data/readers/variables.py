"""Finding the right variables in a file, also inside its structs and groups."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from phylink.data.readers.containers.variable import Variable, as_damage
from phylink.data.readers.polar import AMPLITUDES, PHASES, from_polar
from phylink.errors import PhylinkError
from phylink.files import check_format_version
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.linalg import Array

_MAX_VARIABLES = 20_000
_MAX_DEPTH = 12
_PARTS = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), *itertools.product(AMPLITUDES, PHASES)]


class Variables:
    """A file's variables, by name in any letter case. `data.x`, `data/x` and `x` all find the field x of data."""

    def __init__(self, variables: Sequence[Variable], holder: str = "the file") -> None:
        self._top = list(variables)
        self._holder = holder
        if (version := self.number("format_version")) is not None:
            check_format_version("it", version)

    @cached_property
    def _all(self) -> list[Variable]:
        """Opening a struct can take long, so it waits until something is not found outside."""
        found = []
        with as_damage():
            for variable in _flattened(self._top, "", 0):
                found.append(variable)
                if len(found) > _MAX_VARIABLES:
                    raise PhylinkError(f"it holds over {_MAX_VARIABLES:,} variables; save the packets as one array")
        return _with_complex(found)

    def find(self, name: str, beside: Variable | None = None) -> Variable | None:
        """The variable of this name, if there is one. Of several, the one in the same group as `beside`."""
        group = _group(beside.name) if beside else ""
        for wanted in dict.fromkeys([f"{group}{name}", name]):
            found = _one(name, [v for v in self._top if v.numeric and _key(v.name) == _key(wanted)])
            if found := found or _one(name, [v for v in self._all if _key(v.name) == _key(wanted)]):
                return found
        inner = [v for v in self._all if _key(v.name[len(_group(v.name)) :]) == _key(name) and v.size > 1]
        if beside:  # another group's variable belongs to that group's own x
            taken = {_key(v.name) for v in self._all}
            leaf = beside.name[len(group) :]
            inner = [v for v in inner if _key(_group(v.name) + leaf) not in taken and max(beside.shape) in v.shape]
        return _one(name, inner)

    def array(self, name: str, beside: Variable | None = None) -> Variable | None:
        """Like `find`, but passes over a workspace's stray scalar, empty array or text of that name."""
        found = self.find(name, beside)
        return None if found and (found.text or (found.numeric and found.size <= 1)) else found

    def setting(self, name: str, beside: Variable | None = None) -> Variable | None:
        """The numbers of this name that stand beside a variable, or outside all groups."""
        group = _group(beside.name) if beside else ""
        wanted = [(self._all, group + name)] if group else []
        found = (v for among, key in [*wanted, (self._top, name)] for v in among if v.name.lower() == key.lower())
        return next(found, None)

    def number(self, name: str, beside: Variable | None = None) -> int | None:
        """The whole number stored under exactly this name."""
        found = self.setting(name, beside)
        if found is None or not found.name.endswith(name) or not found.numeric or found.size != 1:
            return None
        value = found.read().item()
        return int(value) if isinstance(value, int | float) and float(value).is_integer() else None

    def require(self, name: str, beside: Variable | None = None) -> Variable:
        """The variable of this name, or an error that lists what the file holds."""
        if found := self.find(name, beside):
            return found
        leaves = sorted((v for v in self._all if not v.members()), key=lambda v: (not v.numeric, v.size <= 1))
        held = [f"{v.name!r} {v.shape if v.numeric else '(not numbers)'}" for v in leaves[:30]]
        raise PhylinkError(
            f"no variable {name!r}; {self._holder} holds {', '.join(held) or 'nothing'}. "
            "Name others with --x, --y, --z or --k. Give --lag for one capture, or --place and --visit for a survey"
        )

    def samples(self, x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
        """x, y and, if there is one, z."""
        first = self.require(x or "x")
        first.check()
        chosen = {"x": first, "y": self.require(y or "y", first)}
        heard = self.require(z, first) if z else self.array("z", first)
        return {**chosen, "z": heard} if heard else chosen

    def capture(self, x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
        """The named capture, or the file's only array."""
        if y or z:
            raise PhylinkError("with a lag, x names the one capture, and y and z do not apply")
        if not x and (first := self.array("x")) and self.array("y", first):
            raise PhylinkError(
                "it holds x and y, so it needs no lag; to read one of them as a capture, name it with --x"
            )
        return {"x": self.require(x) if x else self.largest_array()}

    def largest_array(self) -> Variable:
        """x, or else the one array that is clearly larger than all others, such as timestamps or labels."""
        arrays = sorted((v for v in self._all if v.numeric and not v.secondary), key=lambda v: -v.size)
        sizes = [*(variable.size for variable in arrays), 1]
        named = self.array("x")
        if named and named.size == max(named.shape) < sizes[0] / 3 and not np.iscomplexobj(named.read()):
            raise PhylinkError(
                f"{named.name} has one real value for each packet, as a coordinate does, and {arrays[0].name} is far "
                "larger; name the channel with --x"
            )
        if len(sizes) > 1 and sizes[0] > sizes[1] and not named:
            return arrays[0] if sizes[0] >= 2 * sizes[1] or max(arrays[1].shape) == sizes[1] else self.require("x")
        return self.require("x")

    def left_out(self, packets: Sequence[Variable], labels: Iterable[str] = ()) -> list[Finding]:
        """A caveat on large arrays that were not read, and on those with a value for each packet."""
        used = {variable.name for variable in (*packets, *filter(None, map(self.find, labels)))}
        others = [v for v in self._all if v.numeric and not v.secondary and v.name not in used]
        large = [v.name for v in others if 2 * v.size > packets[0].size]
        small = [v.name for v in others if v.name not in large and v.size >= max(packets[0].shape, default=0) > 1]
        findings = []
        if large:
            advice = "Eve's, name it with --z" if len(packets) > 1 else "the channel, name it with --x"
            findings.append(codes.UNREAD_VARIABLE(f"Not read: {', '.join(large[:10])}. If one of those is {advice}."))
        if small:
            names = ", ".join(map(repr, small[:10]))
            findings.append(codes.NOT_PASSED_ON(f"Detectors get the channel alone, and not {names}."))
        return findings


def _flattened(variables: Sequence[Variable], holder: str, depth: int) -> Iterator[Variable]:
    """Each variable and all that it holds, by dotted names. A member with no name stands for its holder."""
    for variable in variables:
        name = ".".join(filter(None, [holder, variable.name]))
        members = variable.members()
        if not members or members[0].name:
            yield replace(variable, name=name)
        if depth < _MAX_DEPTH:
            yield from _flattened(members, name, depth + 1)


def _group(name: str) -> str:
    """With its closing dot."""
    return name[: name.rfind(".") + 1]


def _key(name: str) -> tuple[str, ...]:
    """One spelling for a.b, /a/b and a{2}.b. Formats differ in where the number of a struct stands."""
    return tuple(sorted(re.findall(r"[^./\\(){}\[\]]+", name.strip().lower()), key=str.isdecimal))


def _one(name: str, matches: Sequence[Variable]) -> Variable | None:
    matches = [match for match in matches if match.name.rpartition(".")[2] == name] or matches
    if len(matches) > 1:
        raise PhylinkError(f"{name!r} could be {' or '.join(repr(match.name) for match in matches[:10])}; name one")
    return next(iter(matches), None)


def _with_complex(variables: list[Variable]) -> list[Variable]:
    """Joins x_re and x_im, real_x and imag_x, x_mag and x_phase, or the fields re and im of x, to a complex x."""
    by_name = {variable.name: variable for variable in variables}
    lowered = {name.lower(): variable for name, variable in by_name.items() if variable.numeric}
    for name, real in lowered.items():
        group = _group(name)
        leaf = name[len(group) :]
        for first, second in _PARTS:
            if leaf.endswith(first):
                stem = real.name[: -len(first)]
                other = name[: -len(first)] + second
            elif leaf.startswith(first) and len(first) > 1:
                stem = real.name[: len(group)] + real.name[len(group) + len(first) :].lstrip("_- ")
                other = group + second + leaf[len(first) :]
            else:
                continue
            stem = stem.rstrip("._- ") or f"{first}_{second}"
            imaginary = lowered.get(other)
            alike = imaginary and (imaginary.shape == real.shape or (len(first) > 1 and real.size > 1))
            if first in AMPLITUDES and stem.lower() not in ("x", "y", "z"):
                alike = imaginary and imaginary.shape == real.shape
            if imaginary and alike and stem.lower() not in lowered:
                by_name |= {part.name: replace(part, secondary=True) for part in (real, imaginary)}
                by_name[stem] = _joined(stem, real, imaginary, first in AMPLITUDES)
    return list(by_name.values())


def _joined(name: str, real: Variable, imaginary: Variable, polar: bool) -> Variable:
    def fetch() -> Array:
        if real.shape != imaginary.shape:
            raise PhylinkError(
                f"{real.name} {real.shape} and {imaginary.name} {imaginary.shape} are named as parts of {name}, "
                "but differ in shape; is a column missing?"
            )
        parts = real.read(), imaginary.read()
        if any(map(np.iscomplexobj, parts)):
            raise PhylinkError(f"{real.name} and {imaginary.name} are named as parts of {name}, but are complex")
        if polar:
            return from_polar(*parts)
        values = parts[0].astype(np.result_type(*parts, np.complex64 if parts[0].dtype.kind == "f" else complex))
        values.imag = parts[1]
        return values

    in_fields = _group(real.name) == f"{name}."
    kind = "linear amplitudes and phases" if polar else "real and imaginary parts"
    about = "" if in_fields else f"{name} has {real.name} and {imaginary.name} as its {kind}."
    return replace(real, name=name, fetch=fetch, about=f"{real.about} {about}".strip())
