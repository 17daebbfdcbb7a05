"""The mistakes that an audit looks for in a detector."""

from collections.abc import Iterable, Iterator

import numpy as np

from phylink.attacks.observation import aim, observe
from phylink.detectors.calibrated import CalibratedDetector
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.report.numbers import rate
from phylink.sources.source import Source
from phylink.studies.audit.outcomes import DetectorAudit, Outcome
from phylink.theory.covariance import canonical, means
from phylink.theory.linalg import power
from phylink.theory.seeds import generator
from phylink.trial.guarantees import SourceGuarantee
from phylink.trial.senders import Eve

_FLOOD_DB = 15


def check_rates(detector: CalibratedDetector, result: DetectorAudit, tied: bool) -> Iterator[Finding]:
    """Warnings from the measured rates."""
    name, alpha, worst = detector.name, detector.alpha, result.worst
    if result.alpha_interval[0] > 2 * alpha:
        yield codes.MISSED_ALPHA(
            f"Detector {name!r} rejects Alice at a rate of {rate(result.alpha)}, far above the target of {alpha:g}: "
            "the test frames differ from the calibration frames, or its scores differ only by rounding errors."
        )
    if tied:
        yield codes.TIED_SCORES(
            f"Detector {name!r} gives many frames the same score. Ties at the threshold are accepted, so its α is "
            f"below the target of {alpha:g}, and its β belongs to that lower α."
        )
    unresolved = [
        outcome.attack
        for outcome in result.attacks.values()
        if outcome.effective_samples is not None and outcome.method == "count"
        if outcome is worst or (outcome.beta_interval[1] > worst.beta_interval[1] and not detector.stand_in.exact)
    ]
    if unresolved:
        highest = max(outcome.beta_interval[1] for outcome in result.attacks.values())
        yield codes.UNRESOLVED_BETA(
            f"For {name!r}, β of {', '.join(unresolved)} is too rare to count well, and importance sampling cannot "
            f"be trusted there. All that is known of the worst β is that it is below {rate(highest)}."
        )


def check_against_curves(name: str, result: DetectorAudit, sampled: bool) -> Iterator[Finding]:
    """A warning if a β lies below the exact curve of its attack. A `sampled` curve gets 10% of room."""
    for outcome in result.attacks.values():
        high = outcome.beta_interval[1]
        if outcome.beta_exact and high + 1.5 * (high - outcome.beta) < outcome.beta_exact * (0.9 if sampled else 1):
            yield codes.BELOW_THE_CURVE(
                f"Detector {name!r} seems to beat the exact curve: against {outcome.attack}, β is below {rate(high)}, "
                f"but the curve gives {rate(outcome.beta_exact)}. Likely causes: it uses other rows of the batch or "
                "keeps state; the frames are not Gaussian; or the covariance comes from too few frames."
            )
            break


def unless_refuted(guarantee: SourceGuarantee, outcomes: Iterable[Outcome]) -> SourceGuarantee:
    """The guarantee, or none if an attack passes it by more than chance explains."""
    for outcome in outcomes:
        low = outcome.beta_interval[0]
        if guarantee.beta is not None and low - min(outcome.beta - low, low / 2) > guarantee.beta:
            return SourceGuarantee(
                1.0,
                f"the {outcome.attack} attack passes more often than the {rate(guarantee.beta)} that the model "
                "allows, so the model does not hold for these frames or this score",
            )
    return guarantee


def notes_on_rare_misses(detector: CalibratedDetector, result: DetectorAudit) -> Iterator[Finding]:
    """What importance sampling may have missed, where no guarantee covers it."""
    if result.worst.method == "importance" and not detector.stand_in.exact:
        yield codes.SAMPLED_BLACK_BOX(
            f"β of {detector.name!r} is too rare to count, so it was sampled. If the detector also accepts forgeries "
            "far from those that the sampler found, its β is higher than shown."
        )


def note_on_power(name: str, worst: Outcome, eve: Eve, source: Source) -> Iterator[Finding]:
    """A note if the worst attack wins by sheer power."""
    if eve.attack is None or not worst.beta:
        return
    batch = source.search_frames[0]
    forged = batch.forge(aim(eve.attack, observe(batch, eve.informed), generator(source.seed, "power")))
    ratio = np.median(power(forged).sum(axis=1)) / power(batch.y).sum(axis=1).mean()
    if ratio > 10 ** (_FLOOD_DB / 10):
        yield codes.LOUD_ATTACK(
            f"The {worst.attack} attack on {name!r} arrives {10 * np.log10(ratio):.0f} dB stronger than Alice. A check "
            "on received power would stop it, though perhaps not a quieter one."
        )
    if source.validity.in_doubt:
        return
    moved = forged - means(source.model.cov)[1]
    if power(moved @ canonical(source.model.cov).support().conj()).sum() < 0.99 * power(moved).sum():
        yield codes.UNREACHABLE_TARGET(
            f"The {worst.attack} attack on {name!r} sends estimates of a kind that Alice never gives. On a real link, "
            "Bob's estimator may be unable to put them out."
        )
