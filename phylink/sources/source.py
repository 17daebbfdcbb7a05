"""The questions that every source of frames answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from phylink.attacks.definition import EveAbilities
from phylink.scenario.schema import Scenario
from phylink.theory.distortions import Distortions
from phylink.theory.estimation import SampleCovariance
from phylink.theory.frames import Frames, joined
from phylink.theory.linalg import Array
from phylink.theory.model import GaussianModel
from phylink.theory.seeds import derive

Role = Literal["fit", "search", "calibration", "test"]
"""What frames are for: a detector learns, attacks are searched, thresholds are set, rates are measured."""

Theory = Literal["limit", "prediction"]

GuaranteeStatus = Literal["proved", "predicted", "none"]
"""A guarantee is only predicted if its covariance was estimated."""

IMPAIRED = "the proof does not cover a receiver with impairments"
_KEPT_FRAMES = 20_000


@dataclass(frozen=True)
class Validity:
    """What the theory is worth on a source."""

    theory: Theory = "limit"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    frames_follow_model: bool = False
    """Whether the frames are drawn from the model itself, so that sampling the model measures them."""
    why_no_guarantee: str = ""
    """Set if the model is too far from the frames for a guarantee to mean anything."""


class Source(ABC):
    """Frames to measure on, and a model to plan with.

    Each role gets frames of its own, so nothing is measured on frames that shaped it. A subclass gives
    `_draw`, `model` and `validity`; the other answers have defaults.
    """

    eve = EveAbilities()
    """What Eve can do here."""
    distortions: Distortions | None = None
    """What Bob's receiver does to each packet. The frames have it, and the models do not."""
    independence = 1.0
    """Independent frames per frame."""
    default_test_frames = 100_000
    scenario: Scenario | None = None
    """For results to record."""
    columns: Array | None = None
    """For exports to record: where each entry of x stands in a frame of the user's file."""
    file: Path | None = None
    """The file that the frames or the covariance were read from, which no export may replace."""

    def __init__(self, title: str, seed: int) -> None:
        self.title, self.seed = title, seed

    @abstractmethod
    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        """`frames` frames in batches of bounded size. The same seed gives the same ones."""

    @property
    @abstractmethod
    def model(self) -> GaussianModel:
        """The paper's model, which gives D*."""

    @property
    def informed_model(self) -> GaussianModel:
        """The model with all that Eve knows: its z is that of `Frames.with_eves_channel`."""
        return self.model

    def model_for(self, informed: bool) -> GaussianModel:
        """One of the two."""
        return self.informed_model if informed else self.model

    @property
    @abstractmethod
    def validity(self) -> Validity:
        """What the theory is worth here."""

    @property
    def guarantee_status(self) -> GuaranteeStatus:
        """What a guarantee is worth here."""
        if self.validity.why_no_guarantee:
            return "none"
        return "predicted" if self.informed_model.sample else "proved"

    @property
    def search_size(self) -> int:
        """The number of dimensions that a search for an attack has to cover."""
        return self.model.rank

    def frames_for(self, role: Role, wanted: int) -> int:
        """How many frames a role gets when it asks for `wanted`."""
        return wanted

    def for_measuring(self) -> "Source":
        """This source, with a model that has not seen the frames on which rates are measured."""
        return self

    def batches(self, role: Role, frames: int) -> Iterator[Frames]:
        """The frames of one role."""
        return self._draw(role, frames, derive(self.seed, role))

    @cached_property
    def search_frames(self) -> list[Frames]:
        """The frames on which attacks are searched and compared."""
        return list(self._kept("search"))

    def fit_frames(self) -> Frames:
        """The frames on which a detector learns."""
        return joined(self._kept("fit"))

    def _kept(self, role: Role) -> Iterator[Frames]:
        return self.batches(role, min(_KEPT_FRAMES, 2**20 // self.model.cov.n))


def shortage(sample: SampleCovariance | None) -> tuple[str, ...]:
    """The warning about too few training frames, if it is due."""
    return (message,) if sample and (message := sample.shortage()) else ()


def why_no_guarantee(sample: SampleCovariance | None, fits_model: bool = True) -> str:
    """For an estimated covariance: the reason to give no guarantee, if there is one."""
    if not fits_model:
        return "the frames break the Gaussian model"
    return "the covariance comes from too few frames" if shortage(sample) else ""
