"""Finding the right variables in a file."""

import math
from collections.abc import Mapping

from phylink.data.archives import Variable
from phylink.errors import PhylinkError
from phylink.files import check_format_version


class Variables:
    """A file's variables, by name in any letter case."""

    def __init__(self, variables: Mapping[str, Variable], holder: str = "the file") -> None:
        self._all, self._holder = variables, holder
        if (version := self.number("format_version")) is not None:
            check_format_version("it", version)

    def find(self, name: str) -> Variable | None:
        """The variable of this name, if there is one."""
        matches = [variable for variable in self._all.values() if variable.name.lower() == name.lower()]
        if len(matches) > 1 and name not in self._all:
            raise PhylinkError(f"{name!r} could be {' or '.join(repr(match.name) for match in matches)}")
        return self._all.get(name) or next(iter(matches), None)

    def array(self, name: str) -> Variable | None:
        """Like `find`, but passes over a workspace's stray scalar or empty array of that name."""
        found = self.find(name)
        return None if found and found.numeric and math.prod(found.shape) <= 1 else found

    def number(self, name: str) -> int | None:
        """The whole number stored under exactly this name."""
        found = self._all.get(name)
        if found is None or not found.numeric or math.prod(found.shape) != 1:
            return None
        value = found.read().item()
        return int(value) if isinstance(value, int | float) and float(value).is_integer() else None

    def require(self, name: str) -> Variable:
        """The variable of this name, or an error that lists what the file holds."""
        if found := self.find(name):
            return found
        held = [
            f"{v.name!r} {v.shape if v.numeric else '(not numbers; structs and cells are not read)'}"
            for v in list(self._all.values())[:30]
        ]
        raise PhylinkError(
            f"no variable {name!r}; {self._holder} holds {', '.join(held) or 'nothing'}. "
            "Name others with --x, --y, --z or --k. Give --lag for one capture, or --place and --visit for a survey"
        )

    def samples(self, x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
        """x, y and, if there is one, z."""
        chosen = {"x": self.require(x or "x"), "y": self.require(y or "y")}
        heard = self.require(z) if z else self.array("z")
        return {**chosen, "z": heard} if heard else chosen

    def capture(self, x: str | None, y: str | None, z: str | None) -> dict[str, Variable]:
        """The named capture, or the file's only array."""
        if y or z:
            raise PhylinkError("with a lag, x names the one capture, and y and z do not apply")
        if not x and self.array("x") and self.array("y"):
            raise PhylinkError(
                "it holds x and y, so it needs no lag; to read one of them as a capture, name it with --x"
            )
        return {"x": self.require(x) if x else self.largest_array()}

    def largest_array(self) -> Variable:
        """x, or else the one array that is clearly larger than all others, such as timestamps or labels."""
        arrays = sorted((v for v in self._all.values() if v.numeric), key=lambda v: -math.prod(v.shape))
        sizes = [*(math.prod(variable.shape) for variable in arrays), 1]
        if len(sizes) > 1 and sizes[0] > sizes[1] and not self.array("x"):
            return arrays[0] if sizes[0] >= 2 * sizes[1] or max(arrays[1].shape) == sizes[1] else self.require("x")
        return self.require("x")
