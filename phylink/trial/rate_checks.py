"""What the measured rates of an operating point leave in doubt."""

from collections.abc import Iterator, Mapping

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.theory.rates import rounded_up
from phylink.trial.operating_point import OperatingPoint

_FAR_OFF = 2
"""A measured α is far off if it is surely more than this many times the target."""
_GROSS = 0.1
"""So much beyond that, it is far off however wide its interval."""
_MANY_TIES = 0.1
"""Ties matter if they are this share of the false alarms."""
_CHANCE_TIES = 2
"""So many ties can come by chance."""
_NEAR_THE_WORST = 0.5
"""An attack with less than this share of the worst β would hardly become the worst with more effort."""
_HOPELESS = 0.9
"""From this β on, a stronger attack would change no conclusion."""


def on_the_rates(point: OperatingPoint) -> Iterator[Finding]:
    """All the findings of one operating point."""
    if not point.detector.is_own:
        yield from _on_alpha(point)
    yield from _on_rare_misses(point)


def on_the_search(point: OperatingPoint, doubts: Mapping[str, str], effort: float) -> Iterator[Finding]:
    """A warning for each search in doubt whose attack is near the worst. `doubts` are the symptoms, by attack."""
    worst = point.betas[point.worst].value
    for attack, symptom in doubts.items():
        if attack in point.betas and _NEAR_THE_WORST * worst <= point.betas[attack].value <= worst < _HOPELESS:
            yield codes.WEAK_SEARCH(
                f"Eve's search for the {attack} attack on {point.detector.name!r} {symptom}, so the worst β may be "
                f"higher. Raise effort, which is {effort:g}."
            )


def _on_alpha(point: OperatingPoint) -> Iterator[Finding]:
    name = point.detector.name
    target = point.detector.alpha
    if point.alpha.interval[0] > _FAR_OFF * target or point.alpha.value > _FAR_OFF * target + _GROSS:
        yield codes.MISSED_ALPHA(
            f"Detector {name!r} rejects Alice at a rate of {point.alpha.value:.3g}, far above the target of "
            f"{target:g}: the test frames differ from the calibration frames, or its scores differ only by rounding "
            "errors."
        )
    if point.tied > max(_MANY_TIES * target * point.frames, _CHANCE_TIES):
        yield codes.TIED_SCORES(
            f"Detector {name!r} gives many frames the same score. Ties at the threshold are accepted, so its α is "
            f"below the target of {target:g}, and its β belongs to that lower α."
        )


def _on_rare_misses(point: OperatingPoint) -> Iterator[Finding]:
    detector = point.detector
    worst = point.betas[point.worst]
    unresolved = [
        attack
        for attack, beta in point.betas.items()
        if beta.unresolved and (beta is worst or (beta.interval[1] > worst.interval[1] and not detector.is_quadratic))
    ]
    if unresolved:
        highest = max(beta.interval[1] for beta in point.betas.values())
        yield codes.UNRESOLVED_BETA(
            f"For {detector.name!r}, β of {', '.join(unresolved)} is too rare to count well, and sampling cannot be "
            f"trusted there. All that is known of the worst β is that it is below {rounded_up(highest, 3):g}."
        )
    if worst.method == "count":
        return
    if not detector.is_quadratic:
        yield codes.SAMPLED_BLACK_BOX(
            f"β of {detector.name!r} is too rare to count, so it was sampled. If the detector also accepts forgeries "
            "far from those that the sampler found, its β is higher than shown."
        )
    unseen = {name: b.interval[1] for name, b in point.betas.items() if not b.value and b.interval[1] > worst.value}
    if unseen:
        yield codes.UNSAMPLED_ATTACK(
            f"Against {detector.name!r}, these attacks never passed and could not be sampled: {', '.join(unseen)}. "
            f"Their β is only known to be below {rounded_up(max(unseen.values()), 1):g}, so it may be above the β "
            "shown."
        )
