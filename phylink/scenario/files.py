"""Scenario files, and those that ship with phylink."""

import re
import tomllib
from pathlib import Path

from phylink.errors import PhylinkError, ResultWarning, unknown, warn
from phylink.files import PathLike, is_path, read_text
from phylink.scenario.schema import Scenario
from phylink.scenario.units import warn_of_units

_MAX_BYTES = 2**20
_SLIPS = {
    r"[“”‘’]": 'use plain quotes, as in "TDL-A"',  # noqa: RUF001
    r"^\s*[%;/]": "a comment starts with #",
    r"^[^=\[]*:": "write key = value",
    r"[−–]\s*\d": "write a minus as -",
    r"=.*\d\s*(?!e[-+]?\d)[^\W\d_][\w/]*\s*\]?\s*$(?<![\"'])": "leave the unit out, since the key's name gives it",
    r"=\s*-?\d+,\d+\s*$": "use a decimal point, or brackets for a list",
    r"=\s*-?(\.\d|\d+\.\s*$)": "a decimal point needs a digit on each side",
    r"=\s*[A-Za-z]": "text needs quotes",
    r";\s*$": "leave the semicolon out",
}
"""What a line that is not TOML may look like, and how to mend it."""


def bundled_scenarios() -> dict[str, Path]:
    """The shipped scenarios by name. A wheel holds them in the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def summary(path: Path) -> str:
    """What a shipped scenario says of itself in its first line."""
    return read_text(path, _MAX_BYTES).partition("\n")[0].lstrip("# ")


def bundled_path(name: str) -> Path:
    """The file of a shipped scenario."""
    bundled = bundled_scenarios()
    if name.lower() not in bundled:
        raise PhylinkError(unknown("scenario", name, bundled))
    return bundled[name.lower()]


def load_scenario(source: Scenario | PathLike) -> Scenario:
    """Read a scenario from a TOML file, or by the name of a shipped one, such as `"ofdm"`.

    Keys and named values may be in any letter case.

    Args:
        source: The file or the name. A `Scenario` is returned as it is.

    Returns:
        The `Scenario`, with defaults for the keys that the file leaves out.

    Examples:
        >>> phylink.load_scenario("vehicle").channel.carrier_ghz
        5.9
    """
    if isinstance(source, Scenario):
        return source
    if not is_path(source):
        hint = "; run, bound and audit take a Link" if type(source).__name__ == "Link" else ""
        raise PhylinkError(f"expected a Scenario, a file or a scenario's name, not {type(source).__name__}{hint}")
    path = Path(source)
    if not path.suffix and len(path.parts) == 1 and not path.is_file():
        path = bundled_path(path.name)
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".csv", ".h5", ".hdf5"):
        raise PhylinkError(f"{source} is a data file, not a scenario; bound and audit take data files")
    text = read_text(path, _MAX_BYTES)
    text = re.sub(r"(?im)(=\s*)(true|false)\b", lambda match: match[1] + match[2].lower(), text)
    try:
        keys = tomllib.loads(text)
        scenario = Scenario(**keys)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PhylinkError(f"{source} is not valid TOML: {_with_its_line(str(error), text)}") from None
    except PhylinkError as error:
        raise PhylinkError(f"{source}: {error}") from None
    if not any(value != {} for key, value in keys.items() if key != "format_version"):
        warn(f"{source} sets nothing, so this is the default link.")
    warn_of_units(scenario, ResultWarning)
    return scenario


def _with_its_line(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"at line (\d+)", message)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].strip()
    hint = next((f"; {hint}" for pattern, hint in _SLIPS.items() if re.search(pattern, line.partition("#")[0])), "")
    return f"{message.partition(' (at ')[0]}, in line {number}: {line!r:.120}{hint}"
