"""Scenario files, and those that ship with phylink."""

import re
import tomllib
from pathlib import Path

from phylink.errors import PhylinkError, unknown
from phylink.files import PathLike, is_path, read_text
from phylink.scenario.schema import Scenario

_MAX_BYTES = 2**20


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
    """
    if isinstance(source, Scenario):
        return source
    if not is_path(source):
        hint = "; run, bound and audit take a Link" * (type(source).__name__ == "Link")
        raise PhylinkError(f"expected a Scenario, a file or a scenario's name, not {type(source).__name__}{hint}")
    path = Path(source)
    if not path.suffix and len(path.parts) == 1 and not path.is_file():
        path = bundled_path(path.name)
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".csv"):
        raise PhylinkError(f"{source} is a data file, not a scenario; bound and audit take data files")
    text = read_text(path, _MAX_BYTES)
    text = re.sub(r"(?im)(=\s*)(true|false)\b", lambda match: match[1] + match[2].lower(), text)
    try:
        return Scenario(**tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PhylinkError(f"{source} is not valid TOML: {error}") from None
    except PhylinkError as error:
        raise PhylinkError(f"{source}: {error}") from None
