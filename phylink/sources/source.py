"""The questions that every source of frames answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from phylink.attacks.definition import EveAbilities
from phylink.data.readers.layout import StoredFrame
from phylink.detectors.builtin import DETECTORS
from phylink.detectors.enrolled import protocol_asked_by
from phylink.detectors.stacked import StackedForm
from phylink.errors import PhylinkError
from phylink.findings.finding import Finding
from phylink.findings.validity import Validity
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack
from phylink.scenario.schema import Scenario
from phylink.sources.theories import Theory
from phylink.theory.episodes import Episodes, Protocol
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.guarantee.reach import Scored
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive

Role = Literal["fit", "search", "calibration", "test", "examples"]
"""What frames are for: a detector learns, attacks are searched, thresholds are set, rates are measured.

Examples go to the user. They are those of a fit, but a link draws as many as are wanted.
"""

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


class Sizes(NamedTuple):
    """What the user asks of a source. None leaves it to the source."""

    frames: int | None = None
    placements: int | None = None
    users: int | None = None
    enrolment_visits: int | None = None
    eve_antennas: int | None = None


NO_SIZES = Sizes()


class Source(ABC):
    """Episodes to measure on, a model to plan with, and the theory.

    Each role gets frames of its own, so nothing is measured on frames that shaped it. A subclass gives
    `_draw` and `model`; the other answers have defaults.
    """

    eve = EveAbilities()
    """What Eve can do here."""
    impairments: ImpairmentModel | None = None
    """What Bob's receiver does to each packet. The frames have it, and the models do not."""
    draws_from_model = False
    """Whether the frames are drawn from `model` itself, so that sampling the model measures them."""
    has_survey = False
    few_antennas = False
    """Whether Eve is given fewer transmit antennas than Bob has antennas."""

    protocol = Protocol()
    """What Bob keeps and judges. The models describe the means of the enrolment and of the window."""

    placements: int | None = None
    """The number of Alices that are tested, where each gives several frames and so they decide the intervals."""

    enrolments = 0
    """About how many a trial meets in all its roles."""

    def __init__(self, title: str, seed: int) -> None:
        self.origin = Origin(title)
        self.seed = seed
        self.theory = Theory(self)

    @abstractmethod
    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        """`frames` frames in batches of bounded size. The same seed gives the same ones."""

    @property
    @abstractmethod
    def model(self) -> GaussianModel:
        """The model with the paper's z."""

    @property
    def informed_model(self) -> GaussianModel:
        """The model with all that Eve knows: its z is `EveView.informed`."""
        return self.model

    @property
    def exact_model(self) -> GaussianModel | None:
        """The model that the frames are known to follow, but for `impairments`. None if there is only an estimate."""
        return None

    def model_for(self, informed: bool) -> GaussianModel:
        """One of the two."""
        return self.informed_model if informed else self.model

    def model_of(self, attack: GaussianAttack) -> GaussianModel:
        """The one whose z this attack takes."""
        return self.model_for(attack.gain.shape[1] > self.model.cov.m)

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

    def within_her_reach(self, scored: Scored, form: StackedForm | None = None) -> float:
        """The guarantee against an Eve with fewer antennas than Bob, or 1. `form` is behind an enrolment's score."""
        return 1.0

    def clusters(self, role: Role, frames: int) -> Clusters:
        """How a role's frames depend on each other."""
        return Clusters(share=1.0)

    def frames_for(self, role: Role, wanted: int) -> int:
        """How many frames a role gets when it asks for `wanted`."""
        return wanted

    def settled(self, label: str, asked: Protocol, sizes: Sizes) -> Protocol:
        """The protocol that a detector gets here, if it asks for this one. One that cannot run is refused."""
        if sizes.enrolment_visits:
            raise PhylinkError("enrolment_visits is for recorded data; on a link, set protocol.enrolment_packets")
        if sizes.eve_antennas:
            raise PhylinkError("eve_antennas is for a survey; on a link, set eve.transmit_antennas")
        if asked.enrolled:
            raise PhylinkError(
                f"detector {label!r} is trained on Alice's packets, but each frame of {self.origin.title} has only "
                "one; it needs a link with protocol.enrolment_packets, a survey, or a capture that is read with lag"
            )
        return self.protocol

    def under(self, protocol: Protocol, sizes: Sizes) -> "Source":
        """This source with a protocol that it has `settled`."""
        return self

    def test_frames(self, sizes: Sizes) -> int:
        """How many to ask for. Where each frame has a channel of its own, it is a placement."""
        return sizes.frames or sizes.placements or (self.origin.scenario or Scenario()).simulation.test_frames

    def for_measuring(self, alpha: float) -> "Source":
        """This source, with a model that has not seen the frames on which rates down to this α are measured."""
        return self

    def batches(self, role: Role, frames: int) -> Iterator[Episodes]:
        """The frames of one role."""
        return self._draw(role, frames, derive(self.seed, "fit" if role == "examples" else role))


def kept_frames(source: Source) -> int:
    """As many frames as a fit or a search keeps in memory."""
    return min(_KEPT_FRAMES, _KEPT_VALUES // source.model.cov.n)


def by_protocol(source: Source, detectors: Mapping[str, Any], sizes: Sizes) -> list[tuple[Source, dict[str, Any]]]:
    """The detectors in groups, each with the source that its members would get alone. The first detector's is first."""
    groups: dict[Protocol, dict[str, Any]] = {}
    for label, item in detectors.items():
        if isinstance(item, str):
            builtin = DETECTORS[item]
            enrolled = builtin.tracker or (builtin.prefers_enrolments and source.has_survey)
            asked = Protocol(enrolled, builtin.tracker, window=0)
        else:
            asked = protocol_asked_by(label, item)
        groups.setdefault(source.settled(label, asked, sizes), {})[label] = item
    return [(source.under(protocol, sizes), members) for protocol, members in groups.items()]
