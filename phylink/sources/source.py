"""The questions that every source of frames answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from phylink.attacks.definition import EveAbilities
from phylink.data.readers.layout import StoredFrame
from phylink.findings.finding import Finding
from phylink.findings.validity import Validity
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack
from phylink.scenario.schema import Scenario
from phylink.theory.frames import Frames
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive
from phylink.theory.separable.stack import Stack

Role = Literal["fit", "search", "calibration", "test"]
"""What frames are for: a detector learns, attacks are searched, thresholds are set, rates are measured."""

SEARCHED_IN_DOUBT = 64
"""The most dimensions of a doubtful model that a search covers."""
_KEPT_FRAMES = 20_000
_KEPT_VALUES = 2**20


class Clusters(NamedTuple):
    """How some frames depend on each other."""

    share: float
    """They are worth at most this many independent frames per frame."""
    families: Sequence[Array] = ()
    """Groups of rows whose outcomes go together, such as those of one visit or one place.

    For each kind of group, an array of shape (rows, k) has the numbers of the groups that each row touches.
    """
    fewest: float = 0.0
    """With groups, the independent frames that they are taken to be worth while hardly any event is seen."""
    visits: Array | None = None
    """In a survey, the visit in which each row is tested. Each visit has a threshold from those before it."""

    def part(self, rows: slice | Array) -> "Clusters":
        """Those of a fair sample of the rows."""
        return self._replace(families=[labels[rows] for labels in self.families], visits=None)


class Origin(NamedTuple):
    """Where the frames come from, for results and exports to record."""

    title: str
    scenario: Scenario | None = None
    channel: str | None = None
    """The user's own channel, if the link has one."""
    file: Path | None = None
    """The file that was read, which no export may replace."""
    columns: Array | None = None
    """Where each entry of x stands in a frame of that file."""
    stored: StoredFrame | None = None


class Enrolling(NamedTuple):
    """What detectors need of a source whose frames are `Claims`."""

    pairs: "Source"
    """The source on which a score of one pair is built and checked."""
    alignment: Alignment
    """What the radio adds to each packet."""
    window: int
    recommended: Callable[[float], Any] | None = None
    """Gives the best detector with `enrol` for an α, if the theory has one."""


class Source(ABC):
    """Frames to measure on, and a model to plan with.

    Each role gets frames of its own, so nothing is measured on frames that shaped it. A subclass gives
    `_draw` and `model`; the other answers have defaults.
    """

    eve = EveAbilities()
    """What Eve can do here."""
    impairments: ImpairmentModel | None = None
    """What Bob's receiver does to each packet. The frames have it, and the models do not."""
    draws_from_model = False
    """Whether the frames are drawn from `model` itself, so that sampling the model measures them."""
    enrolling: Enrolling | None = None
    """Given if Bob has an enrolment in place of x. The models are then those of its `pairs`."""
    tracked = False
    """Whether tracked packets of Alice's follow each enrolment. α is then the share of those that is rejected."""
    stack: Stack | None = None
    """The theory of such an enrolment, from which the limit comes."""

    def __init__(self, title: str, seed: int) -> None:
        self.origin = Origin(title)
        self.seed = seed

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
        """The model that the frames are known to follow, but for `impairments`. None if there is only an estimate."""
        return None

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
        rank = self.model.rank
        return min(rank, SEARCHED_IN_DOUBT) if self.validity.in_doubt else rank

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        """This attack's frames as a function of Gaussian draws, where they are one."""
        return None

    def clusters(self, role: Role, frames: int) -> Clusters:
        """How a role's frames depend on each other."""
        return Clusters(share=1.0)

    def frames_for(self, role: Role, wanted: int) -> int:
        """How many frames a role gets when it asks for `wanted`."""
        return wanted

    def for_measuring(self, alpha: float) -> "Source":
        """This source, with a model that has not seen the frames on which rates down to this α are measured."""
        return self

    def batches(self, role: Role, frames: int) -> Iterator[Frames]:
        """The frames of one role."""
        return self._draw(role, frames, derive(self.seed, role))


def held_in_memory(source: Source, role: Role) -> list[Frames]:
    """As many of a role's frames as a fit or a search keeps."""
    return list(source.batches(role, min(_KEPT_FRAMES, _KEPT_VALUES // source.model.cov.n)))
