"""Attacks, detectors and frames as files for other simulators."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from phylink.data.archives import check_archive_name, write_archive
from phylink.data.channel_data import ChannelData, was_read_from
from phylink.detectors.quadratic import QuadraticDetector, check_rate
from phylink.errors import PhylinkError, unknown, warn
from phylink.experiment.bound import model
from phylink.experiment.inspection import check_frames
from phylink.experiment.planner import Planner, check_names
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.experiment.sources import Source, resolve
from phylink.experiment.testbed import link_of, on_model, training_batches
from phylink.files import FORMAT_VERSION, PathLike, check_writable
from phylink.link.analytic import noise_floor
from phylink.theory.seeds import derive


def _check_target(path: PathLike) -> None:
    check_archive_name(path)
    check_writable(Path(path).parent)


def export_attack(
    source: Source, path: PathLike, *, alpha: float = 0.01, attack: Literal["optimal", "maximin"] = "optimal"
) -> None:
    """Write an attack, and the detector that goes with it, to a `.npz` or `.mat` file.

    The attack is v = G z + w with w ~ CN(0, W). The detector rejects when s* Q s > threshold, for the
    column s = (x, u).

    Args:
        source: A `JointCovariance`, a scenario, `ChannelData`, or a file of either.
        path: The file to write.
        alpha: The false alarm rate that the threshold gives under the Gaussian model.
        attack: `"optimal"` for the paper's attack and its Neyman–Pearson detector, or `"maximin"` for
            that attack and the recommended detector.
    """
    if attack not in ("optimal", "maximin"):
        raise PhylinkError(unknown("attack", str(attack), ["optimal", "maximin"]))
    check_rate(alpha, "alpha")
    _check_target(path)
    resolved = resolve(source)
    if isinstance(resolved, ChannelData) and was_read_from(resolved, Path(path)):
        raise PhylinkError(f"{path} is the data itself; choose another file for the attack")
    check_names((attack,), resolved)
    found = model(resolved)
    planner = Planner(on_model(found.cov, found.floor, 0))
    strategy = planner.optimal if attack == "optimal" else planner.maximin(alpha)
    detector = planner.detector("neyman-pearson" if attack == "optimal" else "recommended", alpha)
    assert isinstance(detector, QuadraticDetector)
    arrays: dict[str, Any] = {
        "G": strategy.gain,
        "W": strategy.noise_covariance,
        "Q": detector.matrix,
        "threshold": detector.threshold(found.cov, alpha),
        "alpha": alpha,
        "K": found.cov.matrix,
        "n": found.cov.n,
        "noise_floor": found.floor,
        "columns": resolved.columns if isinstance(resolved, ChannelData) else None,
    }
    _write(path, arrays)
    for message in found.warnings:
        warn(message)


def export_frames(
    scenario: Scenario | PathLike, path: PathLike, *, frames: int | None = None, impaired: bool = False
) -> None:
    """Write a scenario's estimates `x`, `y` and `z`, one frame per row, to a `.npz` or `.mat` file.

    By default these are its training frames, so `bound` on the file gives the D* of `run`.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        path: The file to write.
        frames: How many. By default `simulation.training_frames`.
        impaired: Write frames with the scenario's impairments, which training frames lack.
    """
    scenario = load_scenario(scenario)
    count = scenario.simulation.training_frames if frames is None else frames
    check_frames(scenario, count)
    _check_target(path)
    if impaired:
        batches = link_of(scenario).batches(count, derive(scenario.seed, "frames"))
    rows = [(batch.x, batch.y, batch.z) for batch in (batches if impaired else training_batches(scenario, count))]
    x, y, z = map(np.vstack, zip(*rows, strict=True))
    _write(path, {"x": x, "y": y, "z": z, "noise_floor": noise_floor(scenario)})


def _write(path: PathLike, arrays: dict[str, Any]) -> None:
    present = {name: value for name, value in arrays.items() if value is not None}
    write_archive(path, {**present, "format_version": FORMAT_VERSION})
