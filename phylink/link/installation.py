"""Whether the Sionna that is installed is one that phylink can use. Nothing here imports it."""

import importlib.util
import os
import re
from functools import cache
from importlib import metadata
from pathlib import Path

from phylink.errors import PhylinkError

_CURE = (
    "Give phylink an environment of its own: python -m venv .venv, and install it there. Frames from another Sionna "
    "can come in as arrays, through load_data"
)


def silence_tensorflow() -> None:
    """Spare the user its log of the hardware. This works only before TensorFlow is imported."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")


@cache
def sionna_folder() -> Path:
    """Where Sionna is. Several distributions own the same files, and pip lets one overwrite another in silence."""
    found = {
        str(distribution.metadata["Name"]).replace("_", "-"): distribution.version
        for name in ("sionna", "sionna-no-rt")
        for distribution in list(metadata.distributions(name=name))[:1]
    }
    listed = " and ".join(f"{name} {version}" for name, version in found.items())
    if len(set(found.values())) > 1:
        raise PhylinkError(f"{listed} are both installed, and have overwritten each other's files. {_CURE}")
    package = importlib.util.find_spec("sionna")
    if package is None or package.origin is None or not (Path(package.origin).parent / "phy").is_dir():
        cause = (
            f"the files of {listed} are missing, as after another Sionna was uninstalled" if found else "it is missing"
        )
        raise PhylinkError(f"Sionna cannot be loaded: {cause}. Run: pip install --force-reinstall 'sionna-no-rt<2'")
    own = re.findall(r"""__version__ = ["']([\d.]+)""", Path(package.origin).read_text(errors="replace"))
    for version in (*own, *found.values()):
        if not [1, 2, 2] <= [int(part) for part in re.findall(r"\d+", version)] < [2]:
            raise PhylinkError(f"phylink needs Sionna 1.2.2 or a later 1.x, but this is Sionna {version}. {_CURE}")
    return Path(package.origin).parent
