"""Arguments that several commands share, and turning them into objects."""

import importlib.util
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from phylink.data.loader import load_data
from phylink.errors import PhylinkError, unknown
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.experiment.sources import Source, names_scenario
from phylink.experiment.sweeps.grid import parse_values


def _data(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Data files", show_default=False)


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `phylink scenarios`.")
]
SourceName = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE", help="A scenario, or a .npz, .mat, .npy or .csv file of estimates or a covariance."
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
N = Annotated[int | None, _data("Length of x; needed for a covariance.", "--n")]
X = Annotated[str | None, _data("Variable to read as x, or as the capture.", "--x")]
Y = Annotated[str | None, _data("Variable to read as y.", "--y")]
Z = Annotated[str | None, _data("Variable to read as z.", "--z")]
K = Annotated[str | None, _data("Variable to read as K.", "--k")]
Lag = Annotated[int | None, _data("Read one capture, with x and y this many packets apart.")]
Rho = Annotated[float | None, _data("Without a z, assume an Eve with this correlation to x.")]
Subcarriers = Annotated[str | None, _data("Keep these, counted from 0, as in 1-28,36-63.")]
Remove = Annotated[str | None, _data("Remove any of phase,slope,gain,mean first.")]
FramesAxis = Annotated[int | None, _data("The axis that counts frames; by default the longest.")]

_DATA_OPTIONS = ("n", "x", "y", "z", "k", "lag", "rho", "subcarriers", "remove", "frames_axis")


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


def source(context: typer.Context) -> Source:
    """The scenario or the data that a command's arguments name."""
    arguments = context.params
    given = {name: arguments[name] for name in _DATA_OPTIONS if arguments[name] is not None}
    path = Path(arguments["source"])
    if not names_scenario(path) or (given and not path.suffix and path.is_file()):
        if arguments["settings"]:
            raise PhylinkError(f"--set changes a scenario, but {arguments['source']} is a data file")
        return load_data(arguments["source"], **given)
    if given:
        flag = next(iter(given)).replace("_", "-")
        raise PhylinkError(f"--{flag} is for data files, but {arguments['source']} is taken as a scenario")
    return scenario(arguments["source"], arguments["settings"])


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
