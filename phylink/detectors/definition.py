"""What a detector is, and what a built-in one says about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from phylink.theory.episodes import Protocol
from phylink.theory.frames import Frames
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array

Score = Callable[[Array, Array], Array]
"""score(x, u): both of shape (frames, n); returns shape (frames,)."""


@dataclass(frozen=True)
class Rehearsal:
    """Training frames with simple forgeries of them, on which Bob can compare detectors."""

    frames: Frames
    forgeries: Sequence[Array]
    """For each attack, his estimate in each frame."""
    alignment: Alignment
    """What the radio adds to each packet."""
    independent: float
    """How many independent frames these are worth."""


@dataclass(frozen=True)
class BobsKnowledge:
    """What a detector may be built from."""

    model: GaussianModel
    """With the paper's z."""
    informed_model: Callable[[], GaussianModel]
    """With all that Eve knows. A detector that guards against her best attack is built on this one."""
    impairments: ImpairmentModel | None
    """What his receiver does to each packet. Neither model includes it."""
    alignment: Alignment | None
    """What takes that out again, on recorded frames and enrolments."""
    protocol: Protocol
    alpha: float
    seed: int
    training_frames: Callable[[], Frames]
    streams: Callable[[], Sequence[Array]]
    """With tracked packets, those of other Alices."""
    rehearsal: Callable[[], Rehearsal] | None = None
    """Given where the model is in doubt."""


@dataclass(frozen=True)
class BuiltinDetector:
    """A detector that users ask for by name."""

    name: str
    summary: str
    """The score, as the manual's table shows it."""
    build: Callable[[BobsKnowledge], Any]
    """Gives a score of one pair, or a class or an object with `enrol`."""
    reference: str = ""
    position: int = 100
    """Its place in lists."""
    quadratic: bool = False
    """Whether, without impairments, `build` returns a `QuadraticDetector`, whose threshold the model gives."""
    on_the_model: bool = False
    """Whether it is built from the covariance, and so is at chance where that does not describe the frames."""
    depends_on_alpha: bool = False
    searches: bool = False
    """Whether building it takes a search, which limits n."""
    check_installed: Callable[[], object] | None = None
    """Raises if an optional dependency is missing. It is called before any work."""
    prefers_enrolments: bool = False
    """Whether it gets an enrolment in a survey, where a score of one pair gets a single packet."""
    tracker: bool = False
