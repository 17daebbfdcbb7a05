"""The questions that every source of frames answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from phylink.attacks.definition import EveAbilities
from phylink.attacks.forgery_law import ForgeryLaw, LinearAttack, law_on_model
from phylink.scenario.schema import Scenario
from phylink.theory.alignment import Alignment
from phylink.theory.distortions import Distortions
from phylink.theory.estimation import SampleCovariance
from phylink.theory.frames import Frames, joined
from phylink.theory.linalg import Array
from phylink.theory.model import GaussianModel
from phylink.theory.rates import Interval
from phylink.theory.seeds import derive
from phylink.theory.shrinkage import strongest_part

Role = Literal["fit", "search", "calibration", "test"]
"""What frames are for: a detector learns, attacks are searched, thresholds are set, rates are measured."""

Theory = Literal["limit", "prediction"]

GuaranteeStatus = Literal["proved", "predicted", "none"]
"""A guarantee is only predicted if its covariance was estimated."""

IMPAIRED = "the proof does not cover a receiver with impairments"
TOO_FEW_FRAMES = "the covariance comes from too few frames"
_KEPT_FRAMES, _FULL_SEARCH = 20_000, 64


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
    caveats: tuple[str, ...] = ()
    """Those of the notes and warnings that change what the answer means. They stand beside it."""


@dataclass(frozen=True)
class ModelDoubt:
    """Recorded frames break the Gaussian model, or are too few for it. Its β then counts only where they back it."""

    independent: float
    """How many independent frames there are to back a prediction."""
    broken: bool
    offsets: Alignment
    """What the radio adds to each packet."""

    def can_see(self, predicted: float) -> bool:
        """Whether a predicted β is large enough to show in so many frames."""
        return predicted * self.independent >= 1

    def agrees(self, predicted: float, measured: float, interval: Interval) -> bool:
        """Whether it is near a measured β. A model that is known to be wrong gets no benefit of the interval."""
        low, high = (measured, measured) if self.broken else interval
        return not self.offsets.steps and low / 1.25 - 1e-3 <= predicted <= 1.25 * high + 1e-3


class Units(NamedTuple):
    """Groups of rows whose outcomes go together, such as those of one visit or one place."""

    families: Sequence[Array]
    """For each kind of group, an array of shape (rows, k) with the numbers of the groups that each row touches."""
    most: float
    """The rows are worth at most this many independent ones."""
    fewest: float
    """What they are taken to be worth while hardly any event is seen."""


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
    smallest_alpha = 0.0
    """Below this, the calibration frames are too alike to set a threshold, however many they are."""
    scenario: Scenario | None = None
    """For results to record."""
    channel: str | None = None
    """For results to record: the user's own channel, if the link has one."""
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
        """The model with the paper's z."""

    @property
    def informed_model(self) -> GaussianModel:
        """The model with all that Eve knows: its z is that of `Frames.with_eves_channel`."""
        return self.model

    @property
    def doubt(self) -> ModelDoubt | None:
        """Set if `model` cannot be taken at its word. For a recording it is then a shrunk one."""
        return None

    @property
    def plain_model(self) -> GaussianModel | None:
        """The covariance as it stands, which gives D*. None for real values, which have no D*."""
        return self.model

    @cached_property
    def search_model(self) -> GaussianModel:
        """The model on which attacks are searched for. A large one that is in doubt is cut to its strongest part."""
        model = self.informed_model
        large = self.doubt and model.rank > _FULL_SEARCH
        return GaussianModel(strongest_part(model.cov, _FULL_SEARCH // 2)) if large else model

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
        return self.search_model.rank

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        """This attack's frames as a function of Gaussian draws, where they are one."""
        if self.distortions or not self.validity.frames_follow_model:
            return None
        return law_on_model(self.model.cov, attack)

    def units(self, role: Role, frames: int) -> Units | None:
        """How a role's frames depend on each other, if `independence` does not say it all."""
        return None

    def frames_for(self, role: Role, wanted: int) -> int:
        """How many frames a role gets when it asks for `wanted`."""
        return wanted

    def for_measuring(self, alpha: float) -> "Source":
        """This source, with a model that has not seen the frames on which rates down to this α are measured."""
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
    return TOO_FEW_FRAMES if shortage(sample) else ""
