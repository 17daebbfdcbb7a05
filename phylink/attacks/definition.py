"""What an attack is, and what a built-in one says about itself."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from phylink.attacks.observation import Attack
from phylink.attacks.on_streams import Posterior
from phylink.detectors.authenticator import Authenticator
from phylink.detectors.calibrated import CalibratedDetector
from phylink.spelling import in_words
from phylink.theory.episodes import Episodes
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array


@dataclass(frozen=True)
class EveAbilities:
    """What Eve can do on a source, beside aiming at a target."""

    plain_gain: Callable[[], Array] | None = None
    """If her transmitter is simulated: gives plain transmission as a G on z with her channel."""
    replay_gain: Callable[[], Array] | None = None
    """Gives the G that shows Bob her own estimate of Alice's channel, if z is known to hold one."""
    hits_target: bool = True
    """Whether Bob's estimate is her target, but for his noise."""
    line_of_sight: bool = False
    """Whether the channel has a line of sight of constant strength, whose phase is new in each frame."""
    guesses: Mapping[str, Callable[[], Sequence[Attack]]] = field(default_factory=dict)
    """On recorded frames, the attacks that she makes from packets, by name. Each gives variants to choose from."""
    alignment: Alignment | None = None
    """On recorded frames and enrolments: takes out what the radio adds to each packet."""
    follows_model: bool = True
    """Whether all that she knows is a vector z that the Gaussian model describes. In a survey it is not."""
    posterior: Callable[[], Posterior] | None = None
    """Given on a link with an enrolment."""
    elsewhere: Collection[str] = ()
    """The attacks in which another ordinary radio of the link just transmits."""
    places: int = 0
    """In a survey, the number of places that Bob enrols."""
    precodes: Alignment | None = None
    """On a link on which she has to choose what her antennas send: what Bob's receiver adds to each packet."""


class EvesKnowledge(Protocol):
    """What an attack may be planned from. The calibration and the test frames are not part of it."""

    @property
    def model(self) -> GaussianModel:
        """Its z is the one that the attack will be given."""

    @property
    def problem(self) -> GaussianModel | Posterior:
        """Gives the `optimal` and the `maximin` attack."""

    @property
    def enrolled(self) -> bool:
        """Whether Bob has several packets, from which she can take Alice's noise and drift."""

    @property
    def abilities(self) -> EveAbilities: ...

    @property
    def alpha(self) -> float: ...

    @property
    def detector(self) -> CalibratedDetector:
        """Only an attack that adapts to it may ask."""

    @property
    def seed(self) -> int: ...

    @property
    def model_holds(self) -> bool:
        """Whether a β that the model predicts is the β on the frames."""

    @property
    def search_frames(self) -> Sequence[Episodes]:
        """Frames to try attacks on. Their z is the one that the attack will be given."""

    def search_beta(self, attack: Attack) -> float:
        """An attack's β against the detector, on the search frames."""

    def planned(self, name: str) -> Attack | None:
        """Another informed built-in attack on the same detector."""

    def planned_for_the_guide(self, name: str) -> Attack | None:
        """A built-in attack on the detector's guide, or None if it has no guide."""

    @property
    def score_budget(self) -> int:
        """About how many frames one search may score."""

    @property
    def effort(self) -> float:
        """The user's factor on the search. `score_budget` includes it."""

    @property
    def tested(self) -> int:
        """On a link with an enrolment, the number of placements on which the attack will be measured."""

    def on(self, frames: Sequence[Episodes]) -> "EvesKnowledge":
        """The same knowledge, with other search frames."""

    def doubt(self, symptom: str) -> None:
        """Record why a stronger attack may have been missed, as a clause that follows "Eve's search"."""


@dataclass(frozen=True)
class BuiltinAttack:
    """An attack that users ask for by name."""

    name: str
    summary: str
    """Eve's target, as the manual's table shows it."""
    plan: Callable[[EvesKnowledge], Attack | None]
    """None stands for plain transmission."""
    position: int = 100
    """Its place in lists."""
    adapts_to: Literal["model", "alpha", "detector"] = "detector"
    """The most specific thing that `plan` uses. Detectors that agree in it share one attack."""
    informed: bool = True
    """Whether it uses all that Eve knows. Otherwise it gets the paper's z, which lacks her own channel to Bob."""
    recorded: bool = False
    """Whether it is made from recorded packets. The z of its `forge.frames()` then ends in the frames' labels."""
    searches: bool = False
    """Whether planning it takes a search, which limits n."""
    refines: bool = False
    """Whether `plan` improves on the attack on a detector's guide. Otherwise that one is used as it is."""
    worth_trying: Callable[[Authenticator], object] = lambda score: True
    """Whether "all attacks" on a detector include it."""
    hears: bool = True
    """Whether it is given z. Otherwise its view is blank."""
    transmits: bool = False
    """Whether Eve just transmits. In a survey Bob then gets her z, which she need not know."""
    made_from: str = "the statistics"
    """What this Eve must know beside z and the detector."""
    stranger: bool = True
    """Whether it needs no recording of Alice's place. In a survey it is then tuned on the other places alone."""
    possible: Callable[[EveAbilities], bool] = lambda abilities: abilities.follows_model
    needs: str = "a Gaussian model of what Eve knows, which a survey lacks"
    """What a source lacks where the attack is not `possible`."""

    def knows(self, places: int = 0) -> str:
        """What this Eve must know, if so many places are enrolled in a survey. With one, she can tune only on Alice."""
        parts = ["z"] if self.hears and not self.transmits else []
        parts.append(self.made_from)
        if places and self.name == "precoded":
            parts = ["Alice's old packets", self.made_from]
        if self.adapts_to == "detector":
            parts += ["Alice's old packets" if self.stranger and places == 1 else "", "the detector"]
        return in_words(filter(None, parts)) or "nothing"
