"""What an audit looks for in a detector, beyond the checks of every trial."""

from collections.abc import Iterator

from phylink.detectors.tracking import Tracker
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.report.numbers import rate
from phylink.sources.source import Source
from phylink.studies.audit.forgery import Forgery
from phylink.studies.audit.outcomes import DetectorAudit
from phylink.theory.gaussian.covariance import canonical, means
from phylink.theory.linalg import power
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.trial import Trial

_MARGINS = 2.5
"""A β is clearly below a curve if it is so by this many of its 95% margins: about five standard errors."""
_SAMPLED_CURVE = 0.9
"""With impairments a curve has an error of its own, so only this share of it counts."""
_FLOOD_DB = 15
_WITHIN_ALICES_SPAN = 0.99
"""The share of a forgery's power."""


def on_the_curves(name: str, result: DetectorAudit, source: Source) -> Iterator[Finding]:
    """A warning if a β lies below the exact curve of its attack, though Eve hits her target."""
    for outcome in result.attacks.values() if source.eve.hits_target else ():
        high = outcome.beta_interval[1]
        curve = (outcome.beta_exact or 0.0) * (_SAMPLED_CURVE if source.impairments else 1)
        if outcome.beta + _MARGINS * (high - outcome.beta) < curve:
            yield codes.BELOW_THE_CURVE(
                f"Detector {name!r} seems to beat the exact curve: against {outcome.attack}, β is below {rate(high)}, "
                f"but the curve gives {rate(outcome.beta_exact)}. Likely causes: it uses other rows of the batch or "
                "keeps state; the frames are not Gaussian; or the covariance comes from too few frames."
            )
            return


def on_a_tracker(score: Tracker) -> Iterator[Finding]:
    """What its figures leave out."""
    if not score.counts_time:
        yield codes.METHOD(
            f"Detector {score.name!r} has no method skip, so it does not notice when Alice is jammed. If your gate "
            "widens with time, add skip(): jamming can then help Eve."
        )


def is_loud(forgery: Forgery | None, point: OperatingPoint) -> bool:
    """Whether the worst attack passes at a power that no sender like Alice has."""
    return bool(forgery and forgery.power_db > _FLOOD_DB and point.betas[point.worst].value)


def on_the_power(point: OperatingPoint, trial: Trial, forgery: Forgery | None) -> Iterator[Finding]:
    """Notes if the worst attack is loud, or goes in directions that Alice never takes."""
    if not (forgery and point.betas[point.worst].value):
        return
    attack = f"The {point.worst} attack on {point.detector.name!r}"
    if is_loud(forgery, point):
        yield codes.LOUD_ATTACK(
            f"{attack} arrives {forgery.power_db:.0f} dB stronger than Alice. A check on the received power would "
            "leave Eve her β at Alice's power."
        )
    if trial.source.validity.in_doubt or not point.detector.score.pair:
        return
    cov = trial.source.model.cov
    batch = trial.planner.search_frames[0]
    moved = point.senders[point.worst].anew().send(batch) - means(cov)[1]
    if power(moved @ canonical(cov).support().conj()).sum() < _WITHIN_ALICES_SPAN * power(moved).sum():
        yield codes.UNREACHABLE_TARGET(
            f"{attack} sends estimates of a kind that Alice never gives. On a real link, Bob's estimator may be unable "
            "to put them out."
        )
