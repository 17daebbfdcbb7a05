"""What a detector is, and what a built-in one says about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
    alpha: float
    seed: int
    training_frames: Callable[[], Frames]
    rehearsal: Callable[[], Rehearsal] | None = None
    """Given where the model is in doubt."""


@dataclass(frozen=True)
class BuiltinDetector:
    """A detector that users ask for by name."""

    name: str
    summary: str
    """The score, as the manual's table shows it."""
    build: Callable[[BobsKnowledge], Score] | None = None
    """Only a tracker has none."""
    reference: str = ""
    position: int = 100
    """Its place in lists."""
    quadratic: bool = False
    """Whether, without impairments, `build` returns a `QuadraticDetector`, whose threshold the model gives."""
    depends_on_alpha: bool = False
    searches: bool = False
    """Whether building it takes a search, which limits n."""
    check_installed: Callable[[], object] | None = None
    """Raises if an optional dependency is missing. It is called before any work."""
    enrolled: type | None = None
    """A class with `enrol`, which takes its place on an enrolment. Others get the enrolment's mean as x."""
    tracker: Callable[[Alignment, Callable[[], Sequence[Array]]], object] | None = None
    """Makes an object with `enrol` and `update`, from what the radio adds to each packet and other Alices' streams."""
