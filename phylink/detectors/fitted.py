"""A score that fits the packet's phase and gain before it judges it, and so can have a guarantee on a real receiver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phylink.theory.frames import spans
from phylink.theory.guarantee.impaired import FittedTest
from phylink.theory.linalg import Array, adjoint, on_both, power, transformed


@dataclass(frozen=True, eq=False)
class AlignedDetector:
    """T′ = x* Q_xx x − max over the slopes of Σ |x* Q_xu u|² / (u* Q_uu u), with a term for each run of entries.

    Args:
        matrix: Q on the entries. It couples no two runs.
        fitted: The number of runs.
        turns: Shape (slopes, entries): what u is multiplied by to undo each slope.
        entries: The map from Bob's estimate to its entries.
    """

    matrix: Array
    fitted: int
    turns: Array
    entries: Array

    def __call__(self, x: Array, u: Array) -> Array:
        parts = spans(len(x), self.turns.size)
        return np.concatenate([self._scores(x[span] @ self.entries.T, u[span] @ self.entries.T) for span in parts])

    def _scores(self, x: Array, u: Array) -> Array:
        size = x.shape[1]
        of_x, coupling = np.split(x.conj() @ self.matrix[:size], 2, axis=1)
        explained = np.zeros((len(x), len(self.turns)))
        for run in np.split(np.arange(size), self.fitted):
            turned = np.ascontiguousarray(u[:, None, run] * self.turns[:, run]).reshape(-1, len(run))
            weighted = turned @ self.matrix[np.ix_(size + run, size + run)].T
            norms = np.einsum("ij,ij->i", turned.view(float), weighted.view(float)).reshape(explained.shape)
            fits = power((coupling[:, run] * u[:, run]) @ self.turns[:, run].T)
            explained += np.divide(fits, norms, out=np.zeros_like(fits), where=norms > 0)
        return np.asarray(np.einsum("ij,ij->i", of_x, x).real - explained.max(axis=1))

    def test_at(self, threshold: float) -> FittedTest:
        """The decision at this threshold, as a test on Bob's estimates that a proof can take."""
        return FittedTest(
            transformed(adjoint(on_both(self.entries)), self.matrix), threshold, self.fitted, len(self.turns)
        )

    def arrays(self) -> dict[str, ArrayLike]:
        """All that defines the score, for another simulator."""
        return {"Q": self.matrix, "runs": self.fitted, "turns": self.turns, "entries": self.entries}
