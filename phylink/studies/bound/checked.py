"""`bound` on recorded frames that break the model or are too few for it: only what a measurement backs is given."""

import math
from typing import Any

import numpy as np

from phylink.attacks.builtin.recorded import NEED_ALICES_PACKETS
from phylink.sources.source import Source
from phylink.studies.backing import can_show, is_near
from phylink.studies.bound.result import MeasuredRate
from phylink.studies.curves import curves_around, curves_at
from phylink.studies.divergence import plain_model
from phylink.theory.covariance import JointCovariance, scatter
from phylink.theory.frames import joined
from phylink.theory.solver import optimal_attack
from phylink.trial.spot_check import spot_check

_ALWAYS_CHECKED, _SHUFFLED_FRAMES = 0.1, 100_000


def checked_fields(source: Source, rates: tuple[float, ...], curves: bool) -> dict[str, Any]:
    """The fields of a `Bound` that differ where the model is in doubt."""
    checks = spot_check(source, sorted({*rates, _ALWAYS_CHECKED}, reverse=True))
    measured, compared = [], {}
    for alpha, check in checks.items():
        worst = max(check.attacks, key=lambda name: (check.attacks[name].beta, name == "mean"))
        # A survey's model is one of places that Eve has not heard, so her recordings of Alice's are no test of it.
        strangers = [name for name in check.attacks if name not in NEED_ALICES_PACKETS]
        rival = max(strangers, key=lambda name: check.attacks[name].beta) if "other-place" in check.attacks else worst
        compared[alpha] = check.attacks[rival][:2]
        measured += [
            MeasuredRate(alpha_target=alpha, alpha=check.alpha, attack=name, beta=beta, beta_interval=interval)
            for name, (beta, interval, *_) in ((name, check.attacks[name]) for name in dict.fromkeys([worst, rival]))
        ]
    predicted = curves_at(source, tuple(compared)).exact if compared else ()
    agreed = [is_near(source, beta, *found) for beta, found in zip(predicted, compared.values(), strict=True)]
    holds = all(agreed) if agreed else source.validity.fits_model
    limits, grid = curves_at(source, rates), curves_around(source, rates) if curves else None

    def backed(betas: tuple[float, ...]) -> list[bool]:
        return [holds and can_show(source, beta) for beta in betas]

    shrunk = plain_model(source) not in (None, source.model)
    return {
        "limits": limits.only_where(backed(limits.exact)),
        "curves": grid and grid.only_where(backed(grid.exact)),
        "measured": tuple(measured),
        "divergence_shuffled": _shuffled_divergence(source) if shrunk else None,
        "divergence_shrunk": source.model.solution.divergence if shrunk else None,
    }


def _shuffled_divergence(source: Source) -> float | None:
    """D* once each y is paired with a far-off x. y keeps its order, so that the bias of slow changes shows too."""
    plain = source.model.unshrunk
    if not math.isfinite(plain.solution.divergence):
        return None
    cov, rows = plain.cov, joined(source.batches("fit", _SHUFFLED_FRAMES))
    centred = np.hstack([rows.x, np.roll(rows.y, len(rows) // 2, axis=0), rows.z]) - cov.mean
    return optimal_attack(JointCovariance(scatter(centred) / len(centred), cov.n)).divergence
