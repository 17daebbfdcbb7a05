"""How one detector fared against each attack."""

from typing import Any

from pydantic import PrivateAttr

from phylink.attacks.builtin.recorded import strangers_among
from phylink.errors import PhylinkError
from phylink.report.records import Record
from phylink.studies.audit.enrolment_details import EnrolmentDetails
from phylink.studies.audit.survey_details import SurveyDetails
from phylink.theory.rates import Interval
from phylink.trial.contest import strength
from phylink.trial.forger import Forger
from phylink.trial.tally import Method

_TRANSMITTING = ("plain", "other-place", "other-user", "impostor")


class _WhileInMemory:
    """Holds an attack. It is no part of the result's value, so it is neither stored, pickled nor compared."""

    def __init__(self, forger: Forger | None = None) -> None:
        self.forger = forger

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _WhileInMemory)

    def __reduce__(self) -> tuple[Any, ...]:
        return _WhileInMemory, ()


class Outcome(Record):
    """One attack on one detector."""

    attack: str
    beta: float
    """An estimate. 0 means that no forgery passed, and then only the interval's upper end counts."""
    beta_interval: Interval
    """95%, with the error of the threshold included."""
    method: Method = "count"
    """`"count"`; or, for a β that is too rare for that, `"importance"` sampling or `"splitting"`."""
    effective_samples: float | None = None
    """Of importance sampling, if tried. Beside another method, it was not trusted."""
    beta_exact: float | None = None
    """For a Gaussian attack, its exact curve at the target α."""
    knows: str = ""
    """What this Eve must know."""
    _attack: _WhileInMemory = PrivateAttr(default_factory=_WhileInMemory)

    @property
    def forge(self) -> Forger:
        """The attack itself: `forge(z, rng)` gives Eve's targets, and `forge.frames()` frames to train against."""
        if self._attack.forger is None:
            raise PhylinkError(
                "a stored audit holds numbers, not attacks; keep an attack with export_attack(audit, path), or run the "
                "audit again with the same seed. Attacks on an enrolment cannot be kept"
            )
        return self._attack.forger


def with_forger(outcome: Outcome, forger: Forger) -> Outcome:
    """The same outcome, which now holds its attack."""
    outcome._attack = _WhileInMemory(forger)
    return outcome


def _strength(outcome: Outcome) -> tuple[float, float, bool]:
    return strength(outcome.attack, outcome.beta, outcome.beta_interval)


class DetectorAudit(Record):
    """One detector against all the attacks."""

    threshold: float
    """Scores above it are rejected."""
    alpha: float
    """Measured on fresh frames."""
    alpha_interval: Interval
    attacks: dict[str, Outcome]
    sequences: dict[str, Outcome]
    """Eve's chance of one success in all her tries, by how she chooses them."""
    guarantee: float | None = None
    """No single try of any attack passes more often at the target α. None if the score is not quadratic."""
    why_no_guarantee: str = ""
    """The reason, if `guarantee` is None or 1."""
    survey: SurveyDetails | None = None
    """On a survey: α by age and by visit, which places are confused, and β by distance."""
    enrolment: EnrolmentDetails | None = None
    """On a link with an enrolment: how α differs between Alices, and α and β by age."""

    @property
    def worst(self) -> Outcome:
        """The attack with the largest β."""
        return max(self.attacks.values(), key=_strength)

    @property
    def proved(self) -> float | None:
        """The guarantee, if it says anything."""
        return None if self.guarantee == 1 else self.guarantee

    @property
    def worst_transmitter(self) -> Outcome | None:
        """The strongest impostor who just transmits, which is the β that most papers print."""
        return max((self.attacks[name] for name in _TRANSMITTING if name in self.attacks), key=_strength, default=None)

    @property
    def worst_stranger(self) -> Outcome | None:
        """On a survey, the strongest attack that needs no recording of Alice's place."""
        return max((self.attacks[name] for name in strangers_among(self.attacks)), key=_strength, default=None)
