"""The benchmark, as one audit for each task."""

import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from phylink.data.channel_data import ChannelData
from phylink.detectors.calling import DetectorError
from phylink.errors import PhylinkError, unknown
from phylink.files import PathLike, check_writable
from phylink.findings import codes
from phylink.findings.finding import WARNINGS, Finding
from phylink.progress import LOG, one_step, report_progress, watched
from phylink.scenario.files import load_scenario
from phylink.sources.resolve import resolve
from phylink.sources.source import Sizes
from phylink.studies.audit import Audit, compute_audit
from phylink.studies.benchmark.real_survey import CREDIT, REPOSITORY, real_survey
from phylink.studies.benchmark.result import Benchmark, Cell
from phylink.studies.benchmark.tasks import ALPHA, SIZES, TASKS
from phylink.studies.stored import announce, save_folder
from phylink.studies.user_code import code_fingerprint
from phylink.trial.requirements import in_groups
from phylink.trial.selection import Selection, selection_of

BASELINES = Path(__file__).with_name("baselines.json")


@watched()
def benchmark(
    detector: Any, data: PathLike | None = None, *, out: PathLike | None = None, tasks: Sequence[str] | None = None
) -> Benchmark:
    """Audit a detector on the benchmark's tasks, and place it among the baselines.

    Args:
        detector: One detector, as `audit` takes it.
        data: Your clone of iVANET-PolyU/CSI_IPS_2020-21. Without it, the task `survey` is skipped.
        out: A folder for the report, the LaTeX table and each task's audit. A later call with the same code resumes.
        tasks: The names of some of the tasks. By default all.

    Returns:
        A `Benchmark`. Its `to_pandas()` has a row for each task and detector, with the baselines.

    Examples:
        >>> print(phylink.benchmark("distance", tasks=["survey"]).notes[0])
        The task survey was skipped. Clone iVANET-PolyU/CSI_IPS_2020-21 from GitHub, and give that folder as --data.
    """
    selection = selection_of([] if detector is None else detector, None)
    if len(selection.detectors) != 1:
        raise PhylinkError("the benchmark takes one detector at a time")
    names = list(TASKS if tasks is None else dict.fromkeys(name.lower() for name in tasks))
    for name in set(names).difference(TASKS):
        raise PhylinkError(unknown("task", name, TASKS))
    if out is not None:
        check_writable(Path(out, "audits"))
    survey = real_survey(data) if data is not None and "survey" in names else None
    findings = [codes.METHOD(CREDIT)] if survey else []
    if "survey" in names and not survey:
        names.remove("survey")
        text = f"The task survey was skipped. Clone {REPOSITORY} from GitHub, and give that folder as --data."
        findings.append(codes.SKIPPED_TASK(text))
    cells = []
    for done, name in enumerate(names):
        report_progress("Tasks", done, len(names), even=False)
        with one_step():
            try:
                cell, doubts = _measured(name, selection, survey, out)
            except DetectorError as error:
                error.args = (f"on the task {name}: {error}",)
                raise
        cells.append(cell)
        findings += doubts
    baselines = tuple(cell for cell in Benchmark.load(BASELINES).cells if cell.task in names)
    result = Benchmark(cells=tuple(cells), baselines=baselines, findings=tuple(findings))
    if out is not None:
        save_folder(result, out)
    announce(result)
    return result


def _measured(
    name: str, selection: Selection, survey: ChannelData | None, out: PathLike | None
) -> tuple[Cell, list[Finding]]:
    """The task's cell, and its reasons for doubt."""
    task = TASKS[name]
    (label,) = selection.detectors
    version = metadata.version("phylink")
    given = load_scenario(task.scenario).replace(task.changes) if task.scenario else survey
    assert given
    sizes = SIZES if task.scenario else Sizes(SIZES.frames, enrolment_visits=1)
    try:
        ((source, _),) = in_groups(resolve(given), selection, sizes, ALPHA)
    except PhylinkError as error:
        cell = Cell(task=name, detector=label, version=version, refusal=str(error))
        return cell, [codes.SKIPPED_TASK(f"The task {name} refused it: {error}.")]
    code = code_fingerprint(selection, source.model.cov.n, source.model.cov.m) if out else ""
    file = Path(out or "", "audits", f"{name}-{version}-{code}.json")
    if out and file.is_file():
        audit = Audit.load(file)
        LOG.warning(f"The task {name} is taken from the earlier run.")
    else:
        detectors = selection.fresh().detectors
        audit = compute_audit(
            detectors, given, alpha=ALPHA, attacks=task.attacks, sizes=sizes, compared=False, thorough=False
        )
        if out:
            audit.save(file)
    doubts = [each for each in audit.findings if each.weight in WARNINGS or each.code == codes.ADAPTED_SCORE.name]
    located = [replace(each, text=f"On {name}: {each.text}") if each.weight in WARNINGS else each for each in doubts]
    return _cell(name, label, version, audit), located


def _cell(task: str, label: str, version: str, audit: Audit) -> Cell:
    # A classifier has learned the other places of a survey, and knows them better than an outsider's.
    impostors = (audit.attacks[name] for name in ("other-place", "outsider") if name in audit.attacks)
    impostor = max(impostors, key=lambda outcome: outcome.beta)
    has_limit = math.isfinite(audit.limit) and audit.standing != "other Eve"
    return Cell(
        task=task,
        detector=label,
        version=version,
        alpha=audit.alpha,
        alpha_interval=audit.detectors[label].alpha_interval,
        impostor=impostor.beta,
        impostor_interval=impostor.beta_interval,
        attack=audit.worst.attack,
        beta=audit.worst.beta,
        beta_interval=audit.worst.beta_interval,
        limit=audit.limit if has_limit else None,
        limit_is_proved=audit.theory == "limit",
        own_threshold=audit.detectors[label].own_threshold,
    )
