"""The commands. Each imports what it needs as it runs, so that the help comes at once."""

import io
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import phylink
from phylink.cli import options as o
from phylink.cli import terminal
from phylink.errors import PhylinkError, ResultWarning
from phylink.files import check_writable, write_file
from phylink.memory import keep_freed_memory
from phylink.report.csv_files import csv_text
from phylink.scenario.values import parse_values
from phylink.spelling import SPELLED_OUT

app = typer.Typer(
    help="Physical layer authentication, end to end: links, attacks, detectors and their limits.",
    context_settings={"max_content_width": 110},
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Alpha = Annotated[float, typer.Option(help="The false alarm rate.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"phylink {phylink.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version and exit.")] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: o.ScenarioName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results; by default results/NAME.")
    ] = None,
    settings: o.Settings = None,
    detectors: o.Detectors = None,
    attacks: o.Attacks = None,
    figures: o.Figures = None,
    channel: o.Channel = None,
    effort: o.Effort = 1,
    threshold: o.Threshold = None,
    details: o.Details = False,
) -> None:
    """Simulate a link with Sionna, and measure how often Alice is rejected (α) and Eve accepted (β).

    The default attack is the paper's, named optimal. --attacks worst reports the strongest.

    \b
    Examples:
        phylink run ofdm --set bob.snr_db=20 --out results/run
        phylink run ofdm --detector recommended --attacks worst
    """
    chosen = o.link(scenario, settings, channel)
    selection = {"detectors": o.labelled(detectors, "detector"), "attacks": o.labelled(attacks, "attack")}
    terminal.deliver(
        lambda: phylink.run(chosen, effort=effort, threshold=threshold, **selection),
        out or Path("results", Path(scenario).stem),
        figures,
        details=details,
    )


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="One to copy out. Without it, list all.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file or folder to copy it to; by default NAME.toml.")
    ] = None,
) -> None:
    """List the shipped scenarios, or copy one out to edit.

    \b
    Example:
        phylink scenarios vehicle --out my-link.toml
    """
    from phylink.report.page import Table
    from phylink.scenario import files as scenario_files

    if name is None:
        rows = [[key, scenario_files.summary(path)] for key, path in scenario_files.bundled_scenarios().items()]
        terminal.show(Table("Shipped scenarios", ["name", "link"], rows, "Copy one out with: phylink scenarios NAME"))
        return
    original = scenario_files.bundled_path(name)
    target = out / original.name if out and (out.is_dir() or not out.suffix) else out or Path(original.name)
    if target.exists():
        raise PhylinkError(f"{target} exists already; choose another name with --out")
    write_file(target, original.read_bytes())
    terminal.saved(target)


@app.command()
@o.takes_source
def bound(
    source: o.SourceLoader,
    alpha: Annotated[
        list[str] | None,
        typer.Option(metavar="RATES", help="False alarm rates for the table, as in 0.1,0.01. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    out: o.Out = None,
    figures: o.Figures = None,
    details: o.Details = False,
) -> None:
    """Work out how well the best detector can do, on a scenario or on your own channel estimates.

    \b
    Examples:
        phylink bound ofdm --alpha 0.01
        phylink bound channels.mat --out results/bound
    """
    alphas = _rates(alpha or [])
    terminal.deliver(lambda: phylink.bound(source(), alphas=alphas or None), out, figures, as_json, details=details)


@app.command()
@o.takes_source
def audit(
    detector: Annotated[str, typer.Argument(metavar="DETECTOR", help=o.DETECTOR_HELP)],
    source: o.SourceLoader,
    compare: Annotated[list[str] | None, typer.Option(help="Another detector to show beside it. Repeatable.")] = None,
    alpha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RATE", help="The false alarm rate; by default 0.01. Several, as in 0.1,0.01, give a curve."
        ),
    ] = None,
    attacks: o.Attacks = None,
    frames: Annotated[int | None, typer.Option(help="Test frames per attack; at most a quarter of a file's.")] = None,
    tries: Annotated[int, typer.Option(help="Also measure one success in this many tries on one channel.")] = 1,
    seed: Annotated[int | None, typer.Option(help="By default the scenario's, or 0.")] = None,
    out: o.Out = None,
    figures: o.Figures = None,
    export_attack: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the worst attack and its forgeries, as .npz or .mat.")
    ] = None,
    placements: Annotated[int | None, typer.Option(help="Alices to test, on a link with an enrolment.")] = None,
    users: Annotated[int | None, typer.Option(help="Alices that a detector for several users enrols together.")] = None,
    enrolment_visits: Annotated[int | None, typer.Option(help="Visits in an enrolment, in a survey.")] = None,
    reference: Annotated[bool, typer.Option(help="Measure the recommended detector too, for comparison.")] = True,
    roc: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the ROC, like --figure.")] = None,
    det: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the DET plot, like --figure.")] = None,
    table: Annotated[Path | None, typer.Option(metavar="FILE.tex", help="Write α, β, AUC and EER for LaTeX.")] = None,
    scores: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the test scores.")] = None,
    effort: o.Effort = 1,
    threshold: o.Threshold = None,
    eve_antennas: Annotated[int | None, typer.Option(help="In a survey, those from which Eve precodes.")] = None,
    details: o.Details = False,
) -> None:
    """Test a detector against an Eve who knows it, and compare it with the limit.

    \b
    Examples:
        phylink audit detector.py:score ofdm --compare glrt --roc roc.pdf --table table.tex
        phylink audit recommended capture.pcap --alpha 0.1
    """
    from phylink.data.readers.containers.writing import check_archive_name

    alphas = _rates(alpha or ["0.01"])
    if export_attack:
        check_archive_name(export_attack)
    terminal.check_paths(None, [path for path in (roc, det) if path])
    terminal.check_file(table, ".tex")
    terminal.check_file(scores, ".csv")
    detectors = o.labelled([detector, *(compare or [])], "detector")
    chosen = o.labelled(attacks, "attack")
    more: list[tuple[Path | None, Callable[[phylink.Audit, Path], None]]] = [
        (roc, partial(phylink.Audit.save, figure="roc")),
        (det, partial(phylink.Audit.save, figure="det")),
        (table, phylink.Audit.save),
        (scores, _write_scores),
        (export_attack, phylink.export_attack),
    ]

    def compute() -> phylink.Audit:
        from phylink.studies.audit import check_roc

        loaded = source()
        if roc or det:
            check_roc(detectors, loaded)
        return phylink.audit(
            detectors,
            loaded,
            alpha=alphas,
            seed=seed,
            attacks=chosen,
            frames=frames,
            tries=tries,
            placements=placements,
            users=users,
            enrolment_visits=enrolment_visits,
            reference=reference,
            effort=effort,
            threshold=threshold,
            eve_antennas=eve_antennas,
        )

    terminal.deliver(compute, out, figures, more=more, details=details)


@app.command()
def benchmark(
    detector: Annotated[str, typer.Argument(metavar="DETECTOR", help=o.DETECTOR_HELP)],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Your clone of iVANET-PolyU/CSI_IPS_2020-21, for the real task.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the report and the LaTeX table. A rerun resumes from it.")
    ] = Path("results", "benchmark"),
    task: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only one of <tasks>. Repeatable."),
    ] = None,
    details: o.Details = False,
) -> None:
    """Audit a detector on the named tasks, and place it among the baselines.

    \b
    Example:
        phylink benchmark model.py:Mine
    """
    detectors = o.labelled([detector], "detector")
    terminal.deliver(lambda: phylink.benchmark(detectors, data, out=out, tasks=task), None, None, details=details)
    terminal.saved(out)


def _write_scores(audit: "phylink.Audit", path: Path) -> None:
    frame = audit.scores()
    write_file(path, csv_text(list(frame), frame.itertuples(index=False)))


@app.command()
def sweep(
    scenario: o.ScenarioName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=VALUES", help="A list such as 0.3,0.7 or a range START:STOP:STEP. Repeatable."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for sweep.csv and the report. A rerun resumes from it.")
    ] = None,
    analytic: Annotated[
        bool, typer.Option("--analytic", help="Use the analytic covariance; simulate nothing.")
    ] = False,
    workers: Annotated[int | None, typer.Option(help="Start a local Dask cluster of this many processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use your own Dask scheduler.")] = None,
    settings: o.Settings = None,
    detectors: o.Detectors = None,
    attacks: o.Attacks = None,
    figures: o.Figures = None,
    alpha: Annotated[
        float | None,
        typer.Option(help="The false alarm rate of the figure. If it is new, or frames are few, it is the only one."),
    ] = None,
    quantity: Annotated[str | None, typer.Option(help="What the figure shows: <quantities>.")] = None,
    effort: o.Effort = 1,
    threshold: o.Threshold = None,
    frames: Annotated[int | None, typer.Option(help="Test frames at each point.")] = None,
    placements: Annotated[int | None, typer.Option(help="Alices to test at each point, with an enrolment.")] = None,
    details: o.Details = False,
) -> None:
    """Run a scenario over a grid of values. Exits with 1 if a point failed.

    \b
    Example:
        phylink sweep ofdm --vary bob.snr_db=0:30:5 --analytic --figure beta.pdf
    """
    from phylink.studies.sweep import check_quantity

    chosen = o.scenario(scenario, settings, test_frames=frames, placements=placements, alphas=alpha)
    if alpha is not None and not (frames or placements):
        with suppress(PhylinkError):  # the frames may be too few for the scenario's other α
            whole = o.scenario(scenario, settings)
            chosen = whole if alpha in whole.simulation.alphas else chosen
    grid = o.assignments(vary)
    check_quantity(quantity)
    terminal.check_paths(out, figures)
    selection = {"detectors": o.labelled(detectors, "detector"), "attacks": o.labelled(attacks, "attack")}
    with terminal.progress():
        result = phylink.sweep(
            chosen,
            grid,
            out=out,
            analytic=analytic,
            workers=workers,
            scheduler=scheduler,
            effort=effort,
            threshold=threshold,
            **selection,
        )
    if out:
        terminal.saved(out)
    draw = partial(result.save, figure="main", alpha=alpha, quantity=quantity)
    files: terminal.Writers = {path: draw for path in figures or [] if result.rows}
    terminal.save_and_show(result.details() if details else result, files)
    raise typer.Exit(1 if result.failures else 0)


@app.command()
def design(
    scenario: o.ScenarioName,
    key: Annotated[
        str, typer.Argument(metavar="KEY", help="What to find, such as ofdm.subcarriers or eve.distance_to_bob_m.")
    ],
    alpha: Alpha,
    beta: Annotated[float, typer.Option(help="The largest missed detection rate allowed.")],
    values: Annotated[str | None, typer.Option(help="The values to search, as a list or START:STOP:STEP.")] = None,
    confirm: Annotated[bool, typer.Option(help="Simulate the answer where β can be measured.")] = True,
    out: o.Out = None,
    settings: o.Settings = None,
    detector: Annotated[str, typer.Option(help=o.DETECTOR_HELP)] = "recommended",
    attacks: Annotated[
        list[str] | None,
        typer.Option("--attacks", "--attack", metavar="ATTACKS", help="More to try: FILE.py:NAME, or built-in ones."),
    ] = None,
    figures: o.Figures = None,
    effort: o.Effort = 1,
    details: o.Details = False,
) -> None:
    """Find the value of one key that meets a target α and β. Exits with 1 if none does.

    \b
    Example:
        phylink design ofdm bob.snr_db --alpha 0.01 --beta 0.05
    """
    chosen = o.scenario(scenario, settings)
    selection = {"detector": o.labelled([detector], "detector"), "attacks": o.labelled(attacks, "attack")}
    result = terminal.deliver(
        lambda: phylink.design(
            chosen, key, alpha=alpha, beta=beta, values=values, confirm=confirm, effort=effort, **selection
        ),
        out,
        figures,
        details=details,
    )
    raise typer.Exit(0 if result.met else 1)


Archive = Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file to write.")]


@app.command()
@o.takes_source
def export_attack(
    source: o.SourceLoader,
    out: Archive,
    alpha: Alpha = 0.01,
    attack: Annotated[
        Literal["optimal", "maximin"],
        typer.Option(
            help="optimal is the paper's attack, with its best detector. maximin comes with the recommended detector."
        ),
    ] = "optimal",
) -> None:
    """Write the matrices of an attack and of its detector, for use in another simulator.

    \b
    Example:
        phylink export-attack ofdm --attack maximin --out attack.mat
    """
    with terminal.progress():
        phylink.export_attack(source(), out, alpha=alpha, attack=attack)
    terminal.saved(out)


@app.command()
def export_frames(
    scenario: o.ScenarioName,
    out: Archive,
    frames: Annotated[int | None, typer.Option(help="How many; by default the scenario's training frames.")] = None,
    impaired: Annotated[bool, typer.Option("--impaired", help="Apply the scenario's impairments.")] = False,
    settings: o.Settings = None,
) -> None:
    """Write simulated channel estimates: Bob's x and y and Eve's z, one frame per row.

    \b
    Example:
        phylink export-frames ofdm --frames 10000 --out frames.npz
    """
    chosen = o.scenario(scenario, settings)
    with terminal.progress():
        phylink.export_frames(chosen, out, frames=frames, impaired=impaired)
    terminal.saved(out)


@app.command()
def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for report.html and the PNG, PDF and CSV files.")],
    draws: Annotated[int, typer.Option(min=2, max=100_000, help="Random matrices per size in the figures.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the random matrices.")] = 0,
    figures: o.Figures = None,
) -> None:
    """Compute the tables and figures of Ferrante et al., beside the printed values.

    The main figure is the error region.

    \b
    Example:
        phylink paper --out results/paper
    """
    from phylink.report import figures as figure_files
    from phylink.studies.paper import reproduce_paper

    check_writable(out)
    terminal.check_paths(None, figures)
    with terminal.progress():
        page = reproduce_paper(out, draws, seed)
    terminal.saved(out)
    region = next(chart for chart in page.charts if chart.name.endswith("region"))
    terminal.save_and_show(page, dict.fromkeys(figures or [], partial(figure_files.save, region)))


def _rates(options: list[str]) -> list[Any]:
    return [value for text in options for value in parse_values(text)]


for _command in app.registered_commands:
    _command.cls = o.Command
    # Or the list of commands would cut their first lines short.
    _command.short_help = (_command.callback.__doc__ or "").partition("\n")[0]


def main() -> None:
    """Run a command. Bad input gets one line on standard error and exit status 2."""
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED_OUT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.say(f"Warning: {message}")
        try:
            app(prog_name="phylink")
        except (PhylinkError, MemoryError) as error:
            terminal.say(f"Error: {' '.join(str(error).split()) or 'out of memory'}")
            sys.exit(2)
