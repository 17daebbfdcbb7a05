"""Attacks, detectors and frames as files for other simulators."""

from pathlib import Path
from typing import Any, Literal

from phylink.data.readers.containers.writing import check_archive_name, write_archive
from phylink.detectors.builtin.aligned import guaranteed_detector
from phylink.detectors.builtin.neyman_pearson import neyman_pearson
from phylink.detectors.builtin.recommended import recommend
from phylink.detectors.chosen import ChosenDetector
from phylink.detectors.impaired import ImpairedDetector, allowing_for
from phylink.detectors.model_threshold import MIN_COUNTED_ALPHA
from phylink.detectors.quadratic import QuadraticDetector
from phylink.errors import PhylinkError, unknown, warn
from phylink.files import FORMAT_VERSION, PathLike
from phylink.findings.finding import as_texts
from phylink.link.analytic import noise_floor
from phylink.progress import watched
from phylink.report.numbers import rate
from phylink.scenario.files import load_scenario
from phylink.scenario.link_keys import Impairments
from phylink.scenario.schema import Scenario
from phylink.scenario.units import warn_of_units
from phylink.sources.link import LinkSource
from phylink.sources.link_frames import check_frames, link_frames
from phylink.sources.resolve import SourceLike, resolve
from phylink.sources.source import Source
from phylink.studies.audit import Audit, first_of
from phylink.studies.recommendation import recommended_on
from phylink.theory.frames import joined
from phylink.theory.gaussian.model import MAX_SEARCH_SIZE
from phylink.theory.rates import check_rate
from phylink.trial.forger import Forger, as_matrices
from phylink.trial.requirements import check_requirements
from phylink.trial.senders import Eve

_FORGED_FRAMES = 20_000
_FORGED_VALUES = 2**21
"""Of x, which keeps the file near 200 MB."""


@watched()
def export_attack(
    source: SourceLike | Audit,
    path: PathLike,
    *,
    alpha: float = 0.01,
    attack: Literal["optimal", "maximin"] = "optimal",
) -> None:
    """Write an attack, and the detector that goes with it, to a `.npz` or `.mat` file.

    The attack is v = G z + w with w ~ CN(0, W). The detector rejects when s* Q s > threshold, for the
    column s = (x, u). On a link Eve also knows her own channel to Bob. The file then holds her attack
    with it too, and a warning says if that matters.

    With an enrolment, z is all that Eve heard and v the whole window, each as one column; there is no Q.

    Given an `Audit`, it writes the attack that won there: frames with their forgeries, and G and W if it is linear.

    Args:
        source: A `JointCovariance`, a scenario, `ChannelData`, a file of either, a sampler, or an `Audit`.
        path: The file to write.
        alpha: The false alarm rate that the threshold gives under the Gaussian model.
        attack: `"optimal"` for the paper's attack and its Neyman–Pearson
            detector. Or `"maximin"` for that attack and the recommended detector. On recorded frames that is
            refused where the recommended detector is not quadratic.

    Returns:
        Nothing. The file holds `G` of shape (n, m), `W` of shape (n, n), `Q` of shape (2n, 2n), `threshold` and more.

    Examples:
        >>> phylink.export_attack(phylink.identity_model(4, rho=0.3), "attack.npz", alpha=0.01)
        >>> with np.load("attack.npz") as file:
        ...     file["G"].shape, file["Q"].shape
        ((4, 4), (8, 8))
    """
    if attack not in ("optimal", "maximin"):
        raise PhylinkError(unknown("attack", str(attack), ["optimal", "maximin"]))
    check_rate(alpha, "alpha")
    check_archive_name(path)
    if isinstance(source, Audit):
        if (alpha, attack) != (0.01, "optimal"):
            raise PhylinkError(
                "an audit has its own alpha and its own worst attack; for another alpha, pass audit.at(alpha)"
            )
        _write(path, _worst_attack_of(source))
        return
    resolved = resolve(source)
    if resolved.origin.file == Path(path).resolve():
        raise PhylinkError(f"{path} is the data itself; choose another file for the attack")
    check_requirements(resolved, attacks=[attack])
    warnings = list(as_texts(resolved.validity.findings)["warnings"])
    if resolved.eve.posterior:
        posterior = resolved.eve.posterior()
        strategy = posterior.optimal if attack == "optimal" else posterior.maximin(alpha)
        _write(path, {"alpha": alpha, **as_matrices(Forger(attack, Eve(strategy, 0), resolved, labelled=False))})
    else:
        _write(path, _attack_and_detector(resolved, attack, alpha, warnings))
    for message in warnings:
        warn(message)


def _attack_and_detector(source: Source, attack: str, alpha: float, warnings: list[str]) -> dict[str, Any]:
    model = source.model
    informed = source.informed_model
    strategy, stronger = (each.optimal if attack == "optimal" else each.maximin(alpha) for each in (model, informed))
    detector = neyman_pearson(model.cov, strategy) if attack == "optimal" else _recommended_form(source, alpha)
    threshold = detector.threshold(model.cov, alpha)
    status = "none" if source.impairments else source.validity.guarantee
    arrays: dict[str, Any] = {
        "G": strategy.gain,
        "W": strategy.noise_covariance,
        "Q": detector.matrix,
        "threshold": threshold,
        "alpha": alpha,
        "K": model.cov.matrix,
        "n": model.cov.n,
        "noise_floor": model.floor,
        "columns": source.origin.columns,
        "guarantee_is_proved": int(status == "proved"),
        "guarantee": 1.0 if status == "none" else detector.guarantee(informed.cov, alpha, model.floor),
    }
    has_mean = model.cov.mean.any() or detector.centre.any()
    if has_mean:
        arrays |= {"mean": model.cov.mean, "offset": strategy.offset, "centre": detector.centre}
    if isinstance(impaired := allowing_for(source.impairments, model.cov, detector), ImpairedDetector):
        arrays |= {f"impaired_{name}": value for name, value in impaired.arrays().items()}
        if alpha >= MIN_COUNTED_ALPHA:
            arrays["impaired_threshold"] = impaired.threshold(model.cov, alpha)
        else:
            warnings.append(f"impaired_threshold is left out, since it is counted, down to α = {MIN_COUNTED_ALPHA:g}.")
        warnings.append("Q and threshold ignore this receiver's impairments. Use the variables named impaired_*.")
    if source.impairments and attack == "maximin" and not source.theory.why_no_guarantee(alpha):
        aligned, at, beta = guaranteed_detector(informed.cov, source.impairments, alpha)
        own = {**aligned.arrays(), "threshold": at, "guarantee": beta}
        own["guarantee_is_proved"] = int(source.validity.guarantee == "proved")
        arrays |= {f"aligned_{name}": value for name, value in own.items()}
    if informed is not model:
        arrays["offset_informed"] = stronger.offset if has_mean else None
        arrays |= {"G_informed": stronger.gain, "W_informed": stronger.noise_covariance}
        arrays["K_informed"] = informed.cov.matrix
    if source.theory.eves_channel_matters([alpha]):
        arrays["lacks_eves_channel"] = 1
        warnings.append(
            "Eve's own channel to Bob matters on this link. Against the exported detector, G and W pass "
            f"{rate(detector.beta(model.cov, strategy, threshold))} of the time, but G_informed and W_informed, which "
            f"use that channel, pass {rate(detector.beta(informed.cov, stronger, threshold))}."
        )
    return arrays


def _recommended_form(source: Source, alpha: float) -> QuadraticDetector:
    """The recommended detector before it allows for impairments; or an error if it is no quadratic form."""
    chosen = recommended_on(source, alpha) if source.validity.in_doubt else None
    if not isinstance(chosen, ChosenDetector):
        return recommend(source.informed_model, alpha)
    if not isinstance(chosen.score, QuadraticDetector):
        raise PhylinkError(
            f"on {source.origin.title} the recommended detector is {chosen.description}, which no matrix Q describes. "
            "Take it from recommended_detector, and export the worst attack with audit --export-attack"
        )
    return chosen.score


def _worst_attack_of(audit: Audit) -> dict[str, Any]:
    worst = audit.worst
    frame = worst.forge.frames(1)
    count = min(_FORGED_FRAMES, _FORGED_VALUES // max(frame.x.size, frame.y.size))
    arrays = worst.forge.frames(count)._asdict() | as_matrices(worst.forge)
    threshold = first_of(audit).threshold
    return arrays | {"attack": worst.attack, "alpha": audit.alpha_target, "beta": worst.beta, "threshold": threshold}


@watched()
def export_frames(
    scenario: Scenario | PathLike, path: PathLike, *, frames: int | None = None, impaired: bool = False
) -> None:
    """Write a scenario's estimates `x`, `y` and `z`, one frame per row, to a `.npz` or `.mat` file.

    By default these are its training frames, so `bound` on the file gives the D* of `run`.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        path: The file to write.
        frames: How many. By default `simulation.training_frames`, or with an enrolment `simulation.placements`.
        impaired: Write frames with the scenario's impairments, which training frames lack.

    Returns:
        Nothing. In the file, x and y are complex arrays of shape (frames, n), and z has the shape (frames, m).
        With an enrolment or a window they have an axis for the packets, as in `link_frames`.

    Examples:
        >>> phylink.export_frames("ofdm", "frames.npz", frames=100)
        >>> with np.load("frames.npz") as file:
        ...     file["x"].shape, file["z"].shape
        ((100, 16), (100, 32))
    """
    scenario = load_scenario(scenario)
    source = LinkSource(scenario)
    count = source.placements or scenario.simulation.training_frames if frames is None else frames
    check_frames(scenario, count)
    check_archive_name(path)
    warn_of_units(scenario)
    received = scenario if impaired else scenario.model_copy(update={"impairments": Impairments()})
    rows = link_frames(received, count) if impaired or source.placements else joined(source.training_batches(count))
    arrays: dict[str, Any] = {"x": rows.x, "y": rows.y, "z": rows.z, "noise_floor": noise_floor(scenario)}
    if source.search_size <= MAX_SEARCH_SIZE and source.theory.eves_channel_matters():
        arrays["lacks_eves_channel"] = 1
    _write(path, arrays)


def _write(path: PathLike, arrays: dict[str, Any]) -> None:
    present = {name: value for name, value in arrays.items() if value is not None}
    write_archive(path, {**present, "format_version": FORMAT_VERSION})
