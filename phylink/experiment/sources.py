"""The things that `bound`, `audit` and `export_attack` accept."""

from pathlib import Path

from phylink.data.channel_data import ChannelData
from phylink.data.loader import load_data
from phylink.errors import PhylinkError
from phylink.experiment.scenario import Scenario
from phylink.experiment.scenario_files import load_scenario
from phylink.files import PathLike
from phylink.theory.covariance import JointCovariance

Source = JointCovariance | Scenario | ChannelData | PathLike


def names_scenario(path: PathLike) -> bool:
    """Whether a path stands for a scenario, as a TOML file or a bare name does, or for data."""
    return not Path(path).suffix or ".toml" in Path(str(path).lower()).suffixes


def resolve(source: Source) -> Scenario | ChannelData:
    """A scenario or data. A bare covariance is data with nothing to remark on."""
    if isinstance(source, Scenario | ChannelData):
        return source
    if isinstance(source, JointCovariance):
        return ChannelData("a covariance", source)
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise PhylinkError(
            f"expected a JointCovariance, a Scenario, ChannelData or a file, not {type(source).__name__}"
        )
    return load_scenario(source) if names_scenario(source) else load_data(source)


def title_of(source: Scenario | ChannelData) -> str:
    """What a report calls the source."""
    return f"a {source.channel.model} link" if isinstance(source, Scenario) else source.name
