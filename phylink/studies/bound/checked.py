"""`bound` on frames that break the model or are too few for it: only what a measurement backs is given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phylink.attacks.builtin import ATTACKS
from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.sources.source import Source
from phylink.studies.bound.result import MeasuredRate
from phylink.studies.curves import Curves, curves_around, curves_at
from phylink.studies.model_support import can_show, is_near, modelled_worst
from phylink.theory.frames import joined
from phylink.theory.gaussian.covariance import JointCovariance, moment
from phylink.theory.solver.optimal import optimal_attack
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.requirements import possible_attacks
from phylink.trial.selection import REFERENCE, Selection
from phylink.trial.trial import Plan, Trial

_ALWAYS_CHECKED = 0.1
"""Even a short recording can measure this α."""
_LEFT_OUT = ("flood", "outsider", "precoded")
_FRAMES = 20_000
_SHUFFLED_FRAMES = 100_000


def checked_fields(source: Source, rates: tuple[float, ...], curves: bool) -> dict[str, Any]:
    """The fields of a `Bound` that differ where the model is in doubt."""
    points = _spot_check(source, sorted({*rates, _ALWAYS_CHECKED}, reverse=True))
    predicted = curves_at(source, tuple(point.detector.alpha for point in points)).exact
    measured = [point.betas[modelled_worst(point)] for point in points]
    agreed = [is_near(source, *pair) for pair in zip(predicted, measured, strict=True)]
    holds = all(agreed) if agreed else source.validity.fits_model

    def backed(found: Curves) -> Curves:
        return found.only_where([holds and can_show(source, beta) for beta in found.exact])

    shrunk = source.theory.plain_model not in (None, source.model)
    return {
        "limits": backed(curves_at(source, rates)),
        "curves": backed(curves_around(source, rates)) if curves else None,
        "measured": tuple(rate for point in points for rate in _rates(point)),
        "divergence_shuffled": _shuffled_divergence(source) if shrunk else None,
        "divergence_shrunk": source.model.solution.divergence if shrunk else None,
    }


def _spot_check(whole: Source, wanted: Sequence[float]) -> list[OperatingPoint]:
    """The recommended detector against the attacks that need no search, at each α that the frames are enough for."""
    alphas = [alpha for alpha in wanted if _can_measure(whole, alpha)]
    if not alphas:
        return []
    source = whole.for_measuring(min(alphas))
    attacks = {name: name for name in possible_attacks(source) if not ATTACKS[name].searches and name not in _LEFT_OUT}
    return Trial(source, Plan(Selection({"recommended": REFERENCE}, attacks), alphas, _FRAMES)).operating_points


def _can_measure(source: Source, alpha: float) -> bool:
    try:
        held_out = source.for_measuring(alpha)
    except PhylinkError:
        return False
    enough_rows = alpha * (held_out.frames_for("calibration", _FRAMES) + 1) >= 1
    return enough_rows and not held_out.validity.has(codes.FEW_RECORDINGS)


def _rates(point: OperatingPoint) -> list[MeasuredRate]:
    """Of the worst attack, and of the worst that the model describes if that is another."""
    return [
        MeasuredRate(
            alpha_target=point.detector.alpha,
            alpha=point.alpha.value,
            attack=name,
            beta=point.betas[name].value,
            beta_interval=point.betas[name].interval,
        )
        for name in dict.fromkeys([point.worst, modelled_worst(point)])
    ]


def _shuffled_divergence(source: Source) -> float | None:
    """D* once each y is paired with a far-off x. y keeps its order, so that the bias of slow changes shows too."""
    plain = source.model.unshrunk
    if not math.isfinite(plain.solution.divergence):
        return None
    rows = joined(batch.pairs for batch in source.batches("fit", _SHUFFLED_FRAMES))
    centred = np.hstack([rows.x, np.roll(rows.y, len(rows) // 2, axis=0), rows.z]) - plain.cov.mean
    return optimal_attack(JointCovariance(moment(centred), plain.cov.n)).divergence
