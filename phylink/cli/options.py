"""Arguments that several commands share, and turning them into objects."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial, wraps
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperOption

import phylink
from phylink.errors import PhylinkError, unknown
from phylink.files import is_path
from phylink.link.installation import silence_tensorflow
from phylink.scenario.values import parse_values

if TYPE_CHECKING:
    from phylink.sources.resolve import SourceLike

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name that 'phylink scenarios' lists.")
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
Figures = Annotated[
    list[Path] | None,
    typer.Option(
        "--figure",
        metavar="FILE",
        help="Write the main figure at column size, as .pdf, .svg or .png; or its data, as .csv. Repeatable.",
    ),
]
DETECTOR_HELP = "FILE.py:NAME, or one of <detectors>."
Detectors = Annotated[
    list[str] | None,
    typer.Option(
        "--detector", "--detectors", metavar="DETECTOR", help=f"In place of the scenario's: {DETECTOR_HELP} Repeatable."
    ),
]
Attacks = Annotated[
    list[str] | None,
    typer.Option(
        "--attacks",
        "--attack",
        metavar="ATTACKS",
        help="Separated by commas: FILE.py:NAME, worst (the strongest of them all), or <attacks>. "
        "optimal is the paper's attack.",
    ),
]
Effort = Annotated[float, typer.Option(help="A factor on the budget of Eve's search, from 0.1 to 1000.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table and note.")]
Threshold = Annotated[
    float | None, typer.Option(help="The first detector's own threshold, above which it rejects. α is then measured.")
]
Channel = Annotated[
    str | None,
    typer.Option(
        metavar="FILE.py:NAME", help="Your own Sionna channel model, or a function that gives all three links."
    ),
]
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
    "impostor": (str, "A second capture, of an impostor; or her MAC address in the same raw log."),
}
"""The arguments of `load_data` that are flags too, with their types and their help."""

SourceLoader = Callable[[], "SourceLike"]


class Command(TyperCommand):
    """Its help lists the built-in names. They are looked up only then, since that loads the whole package."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from phylink.attacks.builtin import ATTACKS
        from phylink.detectors.builtin import DETECTORS
        from phylink.studies.benchmark import TASKS
        from phylink.studies.sweep import QUANTITIES

        lists: dict[str, Iterable[str]] = {
            "<attacks>": ATTACKS,
            "<detectors>": DETECTORS,
            "<quantities>": QUANTITIES,
            "<tasks>": TASKS,
        }
        for parameter in self.params:
            for mark, names in lists.items():
                if isinstance(parameter, TyperOption | TyperArgument) and parameter.help:
                    parameter.help = parameter.help.replace(mark, ", ".join(names))
        super().format_help(ctx, formatter)


def takes_source(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the SOURCE argument, `--set`, `--channel` and the data options.

    The command declares a parameter `source: SourceLoader`, and calls it to load what they name.
    """
    extra: dict[str, Any] = {"settings": Settings, "channel": Channel}
    for name, (kind, text) in _DATA_OPTIONS.items():
        option = typer.Option(_flag(name), help=f"[data file] {text}", show_default=False)
        extra[name] = Annotated[kind | None, option]
    own = inspect.signature(command).parameters.values()
    parameters = [p.replace(annotation=SourceName) if p.name == "source" else p for p in own] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in extra.items()
    ]

    @wraps(command)
    def with_source(source: str, settings: list[str] | None, channel: str | None, **arguments: Any) -> None:
        given = {name: value for name in _DATA_OPTIONS if (value := arguments.pop(name)) is not None}
        _refuse_to_replace([source, given.get("position"), given.get("impostor")], arguments.values())
        command(source=partial(_load_source, source, settings, channel, given), **arguments)

    with_source.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_source.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_source


def _refuse_to_replace(inputs: Sequence[object], arguments: Iterable[object]) -> None:
    """Every argument that is a `Path` is an output."""
    values = [each for value in arguments for each in (value if isinstance(value, list | tuple) else [value])]
    files = [name for name in inputs if is_path(name) and os.path.isfile(name)]  # noqa: PTH113
    for output in values:
        if isinstance(output, Path) and os.path.isfile(output) and any(map(output.samefile, files)):  # noqa: PTH113
            raise PhylinkError(f"cannot write {output}: this command reads that file; choose another name")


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


def scenario(name: str, settings: list[str] | None, **simulation: Any) -> "phylink.Scenario":
    """The named scenario with `--set` applied, and with those of these keys of its simulation that are not None."""
    changes = {key: parse_values(text) for key, text in assignments(settings).items()}
    changes |= {f"simulation.{key}": [value] for key, value in simulation.items() if value is not None}
    return phylink.load_scenario(name).replace({key: v[0] if len(v) == 1 else v for key, v in changes.items()})


def link(name: str, settings: list[str] | None, channel: str | None) -> "phylink.Link":
    """The named scenario with `--set` and `--channel` applied."""
    chosen = scenario(name, settings)
    if channel is not None and ":" not in channel and not channel.lower().endswith(".py"):
        raise PhylinkError(f"--channel takes FILE.py:NAME; for a built-in channel, use --set channel.model={channel}")
    return phylink.Link(chosen, channel=channel and users_object(channel, "channel"))


def _load_source(
    name: str, settings: list[str] | None, channel: str | None, data_options: dict[str, Any]
) -> "SourceLike":
    from phylink.sources.resolve import names_scenario

    path = Path(name)
    if not names_scenario(path) or (data_options and not path.suffix and path.exists()):
        if settings or channel:
            raise PhylinkError(f"{'--set' if settings else '--channel'} changes a scenario, but {name} is a data file")
        return phylink.load_data(name, **data_options)
    if data_options:
        raise PhylinkError(f"{_flag(next(iter(data_options)))} is for data files, but {name} is taken as a scenario")
    return link(name, settings, channel)


def labelled(references: Sequence[str] | None, kind: str) -> dict[str, Any] | None:
    """Detectors or attacks by label. Each reference is a built-in name or FILE.py:NAME, or several with commas."""
    if not references:
        return None
    each = [
        part.strip()
        for text in references
        for part in (
            [text] if "," in text.rpartition(":")[0] and Path(text.rpartition(":")[0]).is_file() else text.split(",")
        )
    ]
    each = list(dict.fromkeys(each))
    names = [reference.rpartition(":")[2] for reference in each]
    unique = next(
        labels for labels in (names, [Path(text).name for text in each], each) if len(set(labels)) == len(each)
    )
    return {label: users_object(reference, kind) for label, reference in zip(unique, each, strict=True)}


def users_object(reference: str, kind: str) -> Any:
    """The object that FILE.py:NAME names, or a built-in name as it is. This runs the file."""
    file, colon, name = reference.rpartition(":")
    if reference.lower().endswith(".py"):
        raise PhylinkError(f"say which {kind} in the file, as in {reference}:NAME")
    if not colon:
        return reference
    if not Path(file).is_file() or not file.lower().endswith(".py"):
        raise PhylinkError(f"{file} is not a Python file")
    module = _run_file(file)
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise PhylinkError(f"{file}: {unknown('name', name, own) if own else f'it defines no {kind}'}")
    return getattr(module, name)


def _run_file(file: str) -> ModuleType:
    """Once for each content, however many names are taken from it."""
    path = Path(file).resolve()
    name = "phylink_user_" + hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:12]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        sys.path.append(str(path.parent))  # so that it can import its neighbours
        silence_tensorflow()
        try:
            exec(compile(path.read_bytes(), file, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise PhylinkError(f"{file} failed to load: {type(error).__name__}: {error}") from None
    return sys.modules[name]
