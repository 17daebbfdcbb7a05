"""The figures that papers print, from the test scores of one detector."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from phylink.report.records import Record
from phylink.theory.rates import Interval
from phylink.trial.operating_point import TestScores
from phylink.trial.statistics.roc import Roc, Scores, area

ROC_ALPHAS = tuple(float(f"{alpha:.4g}") for alpha in ndtr(np.linspace(-3.75, 3.0, 46)))
"""Evenly spaced on a DET plot."""


class RocCurves(Record):
    """β at some values of α, with the threshold set on the test frames themselves."""

    alpha: tuple[float, ...]
    naive: tuple[float, ...]
    """Against an Eve who just transmits, or else against a random channel. Empty if neither was tried."""
    worst: tuple[float, ...]
    """Against the strongest of the audit's attacks at each α. Each was tuned for one of the target α."""
    limit: tuple[float, ...]
    """No detector gets below it. Empty where the Gaussian model is in doubt."""
    auc: float
    """Of `worst`, and so at most that of any one attack."""
    auc_interval: Interval


class AtEqualAlpha(Record):
    """β at the one threshold that gives exactly the target α on the test frames. No Bob knows it beforehand."""

    attack: str
    beta: float
    beta_interval: Interval
    """95%, with the error of that threshold included."""
    difference: float | None
    """β less that of the first detector, against its own attack of this kind. None for the first, and for one that
    met other frames.
    """
    difference_interval: Interval | None
    """95%. Both detectors met the same frames, so it can be far narrower than theirs."""


class Merits:
    """The AUC, the EER and the ROC of one operating point."""

    def __init__(self, scores: TestScores) -> None:
        self._clusters = scores.clusters
        self._alice = Scores(scores.alice)
        self._forged = {attack: Scores(values) for attack, values in scores.forged.items()}
        self._rocs = {attack: Roc(self._alice, eve, scores.clusters) for attack, eve in self._forged.items()}

    def of(self, attack: str) -> dict[str, Any]:
        """The fields of an attack's `Outcome`."""
        auc = area(self._alice, [self._forged[attack]], self._clusters)
        eer = self._rocs[attack].eer()
        return {"auc": auc.value, "auc_interval": auc.interval, "eer": eer.value, "eer_interval": eer.interval}

    def curves(self, naive: str | None, alike: Sequence["Merits"], limits: Sequence[float]) -> RocCurves:
        """`alike` are those of the same score at every target α, and `limits` are at the `ROC_ALPHAS`."""
        first = int(np.searchsorted(ROC_ALPHAS, 1 / len(self._alice.values)))  # the frames cannot show a smaller α
        alphas = ROC_ALPHAS[first:]
        auc = area(self._alice, [eve for each in alike for eve in each._forged.values()], self._clusters)
        return RocCurves(
            alpha=alphas,
            naive=_short(self._rocs[naive].beta(alphas)) if naive else (),
            worst=_short(np.max([roc.beta(alphas) for each in alike for roc in each._rocs.values()], axis=0)),
            limit=_short(limits[first:]),
            auc=auc.value,
            auc_interval=auc.interval,
        )

    def _has_frames_like(self, other: "Merits") -> bool:
        same_groups = np.array_equal(self._clusters.families, other._clusters.families)
        return same_groups and len(self._alice.values) == len(other._alice.values)

    def against(self, first: "Merits", attacks: Iterable[tuple[str, str]], alpha: float) -> tuple[AtEqualAlpha, ...]:
        """For each pair of an attack on this detector and one on the first."""
        paired = first is not self and first._has_frames_like(self)
        rows = []
        for own, on_first in attacks:
            beta = self._rocs[own].beta_at(alpha)
            difference, interval = beta.minus(first._rocs[on_first].beta_at(alpha)) if paired else (None, None)
            rows.append(
                AtEqualAlpha(
                    attack=own,
                    beta=beta.value,
                    beta_interval=self._rocs[own].interval_at(alpha),
                    difference=difference,
                    difference_interval=interval,
                )
            )
        return tuple(rows)


def _short(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)
