"""Arguments that several commands share, and turning them into objects."""

import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from phylink.data.loader import load_data
from phylink.errors import PhylinkError, unknown
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.scenario.values import parse_values
from phylink.sources.resolve import SourceLike, names_scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `phylink scenarios`.")
]
SourceName = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A scenario; a file of estimates or a covariance; a raw Wi-Fi capture; or the files of a survey, "
        "as in 'day{visit}_p{place}.dat'.",
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the JSON, the figures and report.html.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key, as in bob.snr_db=20 or simulation.alphas=0.1,0.01. Repeatable.",
    ),
]
_DATA_OPTIONS = {
    "n": (int, "Length of x; needed for a covariance."),
    "x": (str, "Variable to read as x, or as the capture."),
    "y": (str, "Variable to read as y."),
    "z": (str, "Variable to read as z."),
    "k": (str, "Variable to read as K."),
    "lag": (int, "Read one capture, with x and y this many packets apart. In a survey, visits apart."),
    "rho": (float, "Without a z, assume an Eve with this correlation to x."),
    "subcarriers": (str, "Keep these, counted from 0, as in 1-28,36-63."),
    "remove": (str, "Remove any of phase,slope,gain,mean first."),
    "frames_axis": (int, "The axis that counts frames; by default the longest."),
    "axes": (str, "What each axis counts, as in frame,antenna,subcarrier. Use complex for real and imaginary parts."),
    "place": (str, "Read a survey: the variable that labels each packet's place."),
    "visit": (str, "Read a survey: the variable that labels each packet's visit."),
    "position": (str, "The variable or CSV file with the positions of a survey's places, in metres."),
}
"""The arguments of `load_data` that are flags too, with their types and their help."""

SourceLoader = Callable[[], SourceLike]


def takes_source(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the SOURCE argument, `--set` and the data options.

    The command declares a parameter `source: SourceLoader`, and calls it to load what they name.
    """
    extra: dict[str, Any] = {"settings": Settings}
    for name, (kind, text) in _DATA_OPTIONS.items():
        option = typer.Option(_flag(name), help=text, rich_help_panel="Data files", show_default=False)
        extra[name] = Annotated[kind | None, option]
    own = inspect.signature(command).parameters.values()
    parameters = [p.replace(annotation=SourceName) if p.name == "source" else p for p in own] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in extra.items()
    ]

    @wraps(command)
    def with_source(source: str, settings: list[str] | None, **arguments: Any) -> None:
        given = {name: value for name in _DATA_OPTIONS if (value := arguments.pop(name)) is not None}
        command(source=partial(_load_source, source, settings, given), **arguments)

    with_source.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_source.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_source


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def assignments(texts: list[str] | None) -> dict[str, str]:
    """KEY=VALUE arguments."""
    pairs: dict[str, str] = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        key = key.strip().lower()
        if not equals or key in pairs:
            raise PhylinkError(f"{key} is given twice" if equals else f"expected KEY=VALUE, not {text!r}")
        pairs[key] = value
    return pairs


def scenario(name: str, settings: list[str] | None) -> Scenario:
    """The named scenario with `--set` applied."""
    changes = {key: parse_values(text) for key, text in assignments(settings).items()}
    return load_scenario(name).replace({key: v[0] if len(v) == 1 else v for key, v in changes.items()})


def _load_source(name: str, settings: list[str] | None, data_options: dict[str, Any]) -> SourceLike:
    path = Path(name)
    if not names_scenario(path) or (data_options and not path.suffix and path.exists()):
        if settings:
            raise PhylinkError(f"--set changes a scenario, but {name} is a data file")
        return load_data(name, **data_options)
    if data_options:
        raise PhylinkError(f"{_flag(next(iter(data_options)))} is for data files, but {name} is taken as a scenario")
    return scenario(name, settings)


def detector(reference: str) -> Any:
    """The object that FILE.py:NAME names, or a built-in detector's name as it is. This runs the file."""
    file, colon, name = reference.rpartition(":")
    if reference.lower().endswith(".py"):
        raise PhylinkError(f"say which detector in the file, as in {reference}:score")
    if not colon:
        return reference
    spec = importlib.util.spec_from_file_location(f"phylink_detector_{Path(file).stem}", file)
    if spec is None or spec.loader is None or not Path(file).is_file():
        raise PhylinkError(f"{file} is not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(Path(file).resolve().parent))  # so that it can import its neighbours
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise PhylinkError(f"{file} failed to load: {type(error).__name__}: {error}") from None
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise PhylinkError(f"{file}: {unknown('name', name, own) if own else 'it defines no detector'}")
    return getattr(module, name)
