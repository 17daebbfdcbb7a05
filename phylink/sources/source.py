"""The questions that every source of frames answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from phylink.attacks.definition import EveAbilities
from phylink.attacks.forgery_law import ForgeryLaw, LinearAttack, law_on_model
from phylink.findings.finding import Finding
from phylink.findings.validity import Validity
from phylink.scenario.schema import Scenario
from phylink.theory.distortions import Distortions
from phylink.theory.frames import Frames, joined
from phylink.theory.linalg import Array
from phylink.theory.model import GaussianModel
from phylink.theory.seeds import derive
from phylink.theory.shrinkage import strongest_part

Role = Literal["fit", "search", "calibration", "test"]
"""What frames are for: a detector learns, attacks are searched, thresholds are set, rates are measured."""

_KEPT_FRAMES, _FULL_SEARCH = 20_000, 64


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
    `_draw` and `model`; the other answers have defaults.
    """

    eve = EveAbilities()
    """What Eve can do here."""
    distortions: Distortions | None = None
    """What Bob's receiver does to each packet. The frames have it, and the models do not."""
    draws_from_model = False
    """Whether the frames are drawn from `model` itself, so that sampling the model measures them."""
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
    def exact_model(self) -> GaussianModel | None:
        """The model that the frames are known to follow, but for `distortions`. None if there is only an estimate."""
        return None

    @cached_property
    def search_model(self) -> GaussianModel:
        """The model on which attacks are searched for. A large one that is in doubt is cut to its strongest part."""
        model = self.informed_model
        large = self.validity.in_doubt and model.rank > _FULL_SEARCH
        return GaussianModel(strongest_part(model.cov, _FULL_SEARCH // 2)) if large else model

    def model_for(self, informed: bool) -> GaussianModel:
        """One of the two."""
        return self.informed_model if informed else self.model

    def _findings(self) -> Iterable[Finding]:
        """What there is to say about the frames and the model."""
        return ()

    @cached_property
    def validity(self) -> Validity:
        """What the theory is worth here."""
        return Validity(tuple(self._findings()))

    @property
    def search_size(self) -> int:
        """The number of dimensions that a search for an attack has to cover."""
        return self.search_model.rank

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        """This attack's frames as a function of Gaussian draws, where they are one."""
        if self.distortions or not self.draws_from_model:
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
