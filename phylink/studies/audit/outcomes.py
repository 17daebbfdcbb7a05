"""How one detector fared against each attack."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from pydantic import PrivateAttr

from phylink.attacks.builtin import TRANSMITTING, strangers_among
from phylink.errors import PhylinkError
from phylink.report.records import MaybeNumber, Record
from phylink.studies.audit.enrolment_details import EnrolmentDetails
from phylink.studies.audit.forgery import Forgery
from phylink.studies.audit.merits import AtEqualAlpha, RocCurves
from phylink.studies.audit.survey_details import RateAt, SurveyDetails
from phylink.studies.audit.tracking_details import TrackingDetails
from phylink.theory.linalg import Array
from phylink.theory.rates import Interval
from phylink.trial.forger import Forger
from phylink.trial.operating_point import TestScores, strength
from phylink.trial.statistics.tally import Method

JAMMING = "jamming"


class _WhileInMemory:
    """Holds what is no part of a result's value, and so is neither stored, pickled nor compared."""

    def __init__(self, held: Any = None) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _WhileInMemory)

    def __reduce__(self) -> tuple[Any, ...]:
        return _WhileInMemory, ()


class Holder(Record):
    """A record that holds something while it is in memory."""

    _memory: _WhileInMemory = PrivateAttr(default_factory=_WhileInMemory)


_Any = TypeVar("_Any", bound=Holder)


def holding(record: _Any, held: Forger | TestScores | Callable[[], float]) -> _Any:
    """The same outcome with its attack, audit of a detector with its scores, or audit with the way to its D*."""
    record._memory = _WhileInMemory(held)
    return record


class Outcome(Holder):
    """One attack on one detector."""

    attack: str
    beta: float
    """An estimate. 0 means that no forgery passed, and then only the interval's upper end counts."""
    beta_interval: Interval
    """95%. It includes the error of the threshold, except in a survey, where it goes with the measured α."""
    method: Method = "count"
    """`"count"`; or, for a β that is too rare for that, `"importance"` sampling or `"splitting"`."""
    effective_samples: float | None = None
    """Of importance sampling, if tried. Beside another method, it was not trusted."""
    beta_exact: float | None = None
    """For a Gaussian attack, its exact curve at the target α."""
    knows: str = ""
    """What this Eve must know."""
    auc: float | None = None
    """The area under the ROC against this one attack: how often a forgery scores above Alice."""
    auc_interval: Interval | None = None
    eer: float | None = None
    """The equal error rate against this one attack. 0 means that no scores overlapped."""
    eer_interval: Interval | None = None

    @property
    def forge(self) -> Forger:
        """The attack itself: `forge(z, rng)` gives Eve's targets, and `forge.frames()` frames to train against."""
        if self._memory.held is None:
            raise PhylinkError(
                "a stored audit holds numbers, not attacks; keep an attack with export_attack(audit, path), or run the "
                "audit again with the same seed"
            )
        return cast(Forger, self._memory.held)


def _strength(outcome: Outcome) -> tuple[float, float, bool]:
    return strength(outcome.attack, outcome.beta, outcome.beta_interval)


class DetectorAudit(Holder):
    """One detector against all the attacks."""

    threshold: float
    """Scores above it are rejected. In a survey each visit has its own, and this is the last."""
    alpha: float
    """Measured on fresh frames."""
    alpha_interval: Interval
    attacks: dict[str, Outcome]
    sequences: dict[str, Outcome]
    """Eve's chance of one success in all her tries, by how she chooses them; and of one try after `"jamming"`."""
    guarantee: float | None = None
    """No single try of any attack passes more often. None if the proof does not cover such a score."""
    why_no_guarantee: str = ""
    """The reason, if `guarantee` is None or 1."""
    beta_by_packet_age: tuple[RateAt, ...] = ()
    """On a capture: β if Eve replays the packet from so many rows before x."""
    survey: SurveyDetails | None = None
    """On a survey: α by age and by visit, which places are confused, and β by distance."""
    enrolment: EnrolmentDetails | None = None
    """On a link with an enrolment: how α differs between Alices, and α and β by age."""
    tracking: TrackingDetails | None = None
    """With tracked packets: α over time, the Alices who are locked out, and the takeover."""
    roc: RocCurves | None = None
    """β against α, and the AUC against an Eve who takes her best attack at each α."""
    at_equal_alpha: tuple[AtEqualAlpha, ...] = ()
    """How it compares with the first detector."""
    limit: MaybeNumber = math.nan
    """No detector with this one's protocol gets β below it. NaN where there is none."""
    frames: int = 0
    """The number of decisions on which each rate was measured."""
    protocol: str = ""
    """What Bob keeps and judges for this detector. Empty in a file of release 0.4 or earlier."""
    own_threshold: bool = False
    """Whether the threshold is the detector's own, and was not set for a target α."""
    forgery: Forgery | None = None
    """What the worst attack sends. None if Eve just transmits."""
    at_alices_power: Outcome | None = None
    """If that is far louder than Alice: the worst attack found that is no louder than 95% of her packets."""

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return max(self.attacks.values(), key=_strength)

    @property
    def several_tries(self) -> list[Outcome]:
        """Those of the `sequences` in which Eve has more than one."""
        return [outcome for name, outcome in self.sequences.items() if name != JAMMING]

    @property
    def proved(self) -> float | None:
        """The guarantee, if it says anything."""
        return None if self.guarantee == 1 else self.guarantee

    @property
    def worst_transmitter(self) -> Outcome | None:
        """The strongest impostor who just transmits, which is the β that most papers print."""
        return max((self.attacks[name] for name in TRANSMITTING if name in self.attacks), key=_strength, default=None)

    @property
    def naive(self) -> Outcome | None:
        """That impostor; or, where Eve has no transmitter, a random channel."""
        return self.worst_transmitter or self.attacks.get("random-channel") or self.attacks.get("blind")

    @property
    def worst_stranger(self) -> Outcome | None:
        """On a survey, the strongest attack that needs no recording of Alice's place."""
        return max((self.attacks[name] for name in strangers_among(self.attacks)), key=_strength, default=None)


def common_impostor(detectors: Sequence[DetectorAudit]) -> str:
    """The first of their naive attacks that all of them met, so that a table compares like with like."""
    naive = [each.naive.attack for each in detectors if each.naive]
    return next((name for name in naive if all(name in each.attacks for each in detectors)), "")


def scores_by_sender(detector: DetectorAudit) -> dict[str, Array]:
    """The test scores of Alice and of each attack."""
    scores: TestScores | None = detector._memory.held
    if scores is None:
        raise PhylinkError(
            "a stored audit holds no scores; run it again with the same seed, and keep them with --scores FILE.csv or "
            "audit.scores().to_csv(...)"
        )
    forged = {"alice (attack)" if name == "alice" else name: values for name, values in scores.forged.items()}
    return {"alice": scores.alice, **forged}
