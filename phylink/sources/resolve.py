"""From what a user passes as a source to a `Source`. This is the one place that asks what kind it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from phylink.data.channel_data import ChannelData, file_of
from phylink.data.loader import load_data
from phylink.data.user_sampler import Sampler
from phylink.errors import PhylinkError
from phylink.files import PathLike, is_path
from phylink.link.description import Link, as_link
from phylink.scenario.files import load_scenario
from phylink.scenario.schema import Scenario
from phylink.sources.gaussian import GaussianSource
from phylink.sources.link import LinkSource
from phylink.sources.recording import RecordingSource
from phylink.sources.sampler import SamplerSource
from phylink.sources.source import Origin, Source
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.seeds import derive

SourceLike = Source | JointCovariance | Scenario | Link | ChannelData | PathLike | Mapping[str, Any] | Sampler


def names_scenario(path: PathLike) -> bool:
    """Whether a path stands for a scenario, as a TOML file or a bare name does, or for data."""
    return not Path(path).suffix or ".toml" in Path(str(path).lower()).suffixes


def resolve(given: SourceLike, seed: int | None = None) -> Source:
    """The source that `given` stands for. Its seed is by default the scenario's, or 0."""
    derive(0 if seed is None else seed)  # refuses a bad seed
    if isinstance(given, Source):
        return given
    if is_path(given):
        given = load_scenario(given) if names_scenario(given) else load_data(given)
    elif isinstance(given, Mapping):
        given = load_data(given)
    if isinstance(given, Scenario | Link):
        link = as_link(given)
        return LinkSource(link if seed is None else Link(link.scenario.replace({"seed": seed}), channel=link.channel))
    seed = seed or 0
    if isinstance(given, JointCovariance):
        return GaussianSource(GaussianModel(given), seed)
    if isinstance(given, ChannelData):
        return _of_data(given, seed)
    if callable(given):
        return SamplerSource(given, seed)
    raise PhylinkError(
        "expected a JointCovariance, a Scenario, a Link, ChannelData, a file or a function sampler(frames, rng), "
        f"not {type(given).__name__}"
    )


def _of_data(data: ChannelData, seed: int) -> Source:
    if data.frames is not None:
        return RecordingSource(data, seed)
    source = GaussianSource(GaussianModel(data.covariance, data.noise_floor), seed, data.findings)
    source.origin = Origin(data.name, file=file_of(data), columns=data.columns)
    return source
