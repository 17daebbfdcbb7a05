"""What a run or an audit stands on: a model to plan with, and frames to measure on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from phylink.data.channel_data import ChannelData, sample_of
from phylink.errors import PhylinkError
from phylink.experiment.progress import report, tracked
from phylink.experiment.scenario import Scenario
from phylink.experiment.stored import Theory
from phylink.link import analytic
from phylink.theory.covariance import JointCovariance
from phylink.theory.estimation import SampleCovariance
from phylink.theory.frames import Frames, FrameSource, GaussianSource, NoisySource, RecordedSource
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive

if TYPE_CHECKING:
    from phylink.link.simulator import Link

Role = Literal["fit", "search", "calibration", "test"]
_ROLES: tuple[Role, ...] = ("fit", "search", "calibration", "test")
_HELD_OUT_EDGES = (0.0, 0.4, 0.5, 0.75, 1.0)
_KEPT_FRAMES = 20_000


@dataclass(frozen=True)
class Testbed:
    """Each role draws frames of its own, so nothing is measured on frames that shaped it."""

    __test__ = False

    cov: JointCovariance
    floor: Array | None
    sources: Mapping[Role, FrameSource]
    seed: int
    theory: Theory = "limit"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    scenario: Scenario | None = None
    gaussian: bool = False
    """Whether the frames are drawn from `cov` itself, so that importance sampling applies."""
    rows: Mapping[Role, int] = field(default_factory=dict)
    """For recorded frames, how many each role has."""
    independence: float = 1.0
    """Independent frames per frame."""

    def batches(self, role: Role, frames: int) -> Iterator[Frames]:
        """The frames of one role."""
        return self.sources[role].batches(frames, derive(self.seed, role))

    @property
    def kept_frames(self) -> int:
        """How many frames a search or a fit holds in memory."""
        return min(_KEPT_FRAMES, 2**20 // self.cov.n)

    @cached_property
    def search_frames(self) -> list[Frames]:
        """The frames on which attacks are searched and compared."""
        return list(self.batches("search", self.kept_frames))

    def fit_frames(self) -> Frames:
        """The frames on which a detector learns."""
        batches = list(self.batches("fit", self.kept_frames))
        return Frames(*(np.vstack([getattr(batch, name) for batch in batches]) for name in "xyz"))

    def with_ideal_eve(self) -> Self:
        """The same link and seed with the paper's Eve, who therefore meets the same channels."""
        assert self.scenario is not None
        ideal = self.scenario.replace({"eve.capability": "ideal"})
        return replace(self, floor=None, sources=dict.fromkeys(_ROLES, link_of(ideal)), scenario=ideal)


def link_of(scenario: Scenario) -> "Link":
    """The scenario's Sionna link. The first call loads TensorFlow."""
    report("Loading Sionna")
    from phylink.link.simulator import link_for

    return link_for(scenario)


def training_batches(scenario: Scenario, frames: int | None = None) -> Iterator[Frames]:
    """The frames from which `run` learns the covariance."""
    frames = frames or scenario.simulation.training_frames
    return tracked("Training frames", link_of(scenario).training(frames, derive(scenario.seed, "training")), frames)


def train(scenario: Scenario) -> SampleCovariance:
    """The covariance of a scenario's training frames."""
    return SampleCovariance(training_batches(scenario), scenario.simulation.training_frames)


def model_of(scenario: Scenario) -> tuple[JointCovariance, SampleCovariance | None]:
    """The analytic covariance where there is one; otherwise that of the training frames, and those."""
    if scenario.gaussian_channel:
        return analytic.analytic_covariance(scenario), None
    sample = train(scenario)
    return sample.covariance, sample


def caveats(scenario: Scenario) -> tuple[str, ...]:
    """Each reason why the curves are a prediction for this link, and not a limit."""
    reasons = {
        f"{scenario.channel.model} is not jointly Gaussian, so the curves are a prediction, not a limit.": (
            not scenario.gaussian_channel
        ),
        "The impairments break the Gaussian model. D*, the curves and the model-based attacks and detectors "
        "are those of the same link without them: a prediction of the best case, not of these frames.": (
            scenario.impairments.active
        ),
        "The curves are limits for the over-the-air Eve, who hits her target. This limited Eve misses hers, "
        "so her β may fall below them. The thresholds, and so α, do not depend on her.": (
            scenario.eve.capability == "limited"
        ),
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def shortage(sample: SampleCovariance | None) -> tuple[str, ...]:
    """The warning about too few training frames, if it is due."""
    return (message,) if sample and (message := sample.shortage()) else ()


def on_link(scenario: Scenario, cov: JointCovariance, sample: SampleCovariance | None) -> Testbed:
    """Frames from Sionna, where every attack goes through Eve's transmitter."""
    notes = caveats(scenario)
    return Testbed(
        cov,
        analytic.noise_floor(scenario),
        dict.fromkeys(_ROLES, link_of(scenario)),
        scenario.seed,
        "prediction" if notes else "limit",
        notes,
        shortage(sample),
        scenario,
    )


def _with_floor(source: FrameSource, floor: Array | None) -> FrameSource:
    return source if floor is None else NoisySource(source, floor)


def on_model(cov: JointCovariance, floor: Array | None, seed: int) -> Testbed:
    """Frames drawn from a covariance."""
    sources = dict.fromkeys(_ROLES, _with_floor(GaussianSource(cov), floor))
    without_eve = JointCovariance(cov.matrix[: 2 * cov.n, : 2 * cov.n], cov.n, rounding=cov.rounding)
    return Testbed(cov, floor, {**sources, "calibration": GaussianSource(without_eve)}, seed, gaussian=True)


def on_data(data: ChannelData, seed: int) -> Testbed:
    """A file's covariance, or its rows in four consecutive parts: one to learn from and three held out."""
    frames = data.frames
    if frames is None:
        return replace(on_model(data.covariance, data.noise_floor, seed), notes=data.notes, warnings=data.warnings)
    edges = (np.array(_HELD_OUT_EDGES) * len(frames.x)).astype(int)
    # With a lag, a part's last rows reach into the packets of the next part.
    spans = {role: slice(edges[i], max(edges[i + 1] - data.lag, edges[i])) for i, role in enumerate(_ROLES)}
    parts = {role: RecordedSource(Frames(frames.x[s], frames.y[s], frames.z[s])) for role, s in spans.items()}
    rows = {role: len(part.rows.x) for role, part in parts.items()}
    size = 2 * data.covariance.n + data.covariance.m
    if rows["fit"] <= size or not all(rows.values()):
        raise PhylinkError(
            f"an audit learns from 40% of the rows, which is {rows['fit']} here, and needs more than 2n + m = "
            f"{size}; record more frames or select fewer subcarriers"
        )
    independence = data.effective_frames / len(frames.x)
    sample = SampleCovariance(parts["fit"].batches(rows["fit"], 0), rows["fit"], independence * rows["fit"])
    split = (
        f"In file order, {rows['fit']} rows trained the model and the detectors, {rows['search']} served the "
        f"search, {rows['calibration']} set the threshold and {rows['test']} were measured."
    )
    return Testbed(
        sample.covariance,
        data.noise_floor,
        {role: _with_floor(part, data.noise_floor) for role, part in parts.items()},
        seed,
        "prediction",
        (*data.notes, split, "The limit comes from the training rows' covariance, so it is a prediction."),
        (*(text for text in data.warnings if text not in shortage(sample_of(data))), *shortage(sample)),
        rows=rows,
        independence=independence,
    )
