"""Ways to sum up what z says about Alice's channel in one vector, of which a nonlinear attack is mixed.

Given z, the channel is Gaussian. Its mean is the best guess only for a detector that takes a plain
distance. One that ignores a phase is better met by a vector that also follows the spread.
"""

import numpy as np

from phylink.attacks.search.family import Guesses
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.linalg import Array, power
from phylink.theory.rows import phasors

_MODES = 6


class ChannelSummaries(Guesses):
    """E[y | z] and E[x | z], the principal vectors of the channel and of its residual, and single modes."""

    def __init__(self, cov: JointCovariance) -> None:
        form = canonical(cov)
        self._form = form
        seen = len(form.rho)
        root = np.sqrt(form.hidden)
        scale = np.sqrt(np.trace(cov.block("y", "y")).real / np.trace(cov.block("x", "x")).real)
        of_x, self._of_y, self._of_z = means(cov)
        self._to_x = scale * form.to_x
        self._of_x = scale * of_x
        self._guess = np.pad(form.rho[:, None] * form.from_z, ((0, len(root) - seen), (0, 0)))
        self._doubts = [np.linalg.svd(view * root, full_matrices=False)[:2] for view in (self._to_x, form.H)]
        self._modes = np.argsort(-power(form.H[:, :seen]).sum(axis=0) * form.rho**2)[:_MODES]
        self._support = form.support()

    def each(self, seen: EveView) -> Array:
        form = self._form
        white = (seen.z - self._of_z) @ self._guess.T
        x = white @ self._to_x.T + self._of_x
        modes = white[:, self._modes] / np.maximum(form.rho[self._modes], 1e-9)
        whole = [
            white @ form.predictor.T + self._of_y,
            x,
            _principal(x, *self._doubts[0]),
            _principal(white @ form.H.T + form.from_u @ self._of_y, *self._doubts[1]) @ form.to_u.T,
        ]
        single = [weights[:, :, None] * form.predictor[:, self._modes].T for weights in (modes, phasors(modes))]
        return np.concatenate([np.stack(whole, axis=1), *single], axis=1)[:, :, None]

    def confined(self, targets: Array) -> Array:
        """To the directions in which Alice's estimates vary, since Bob's estimator puts out no others."""
        if self._support.shape[1] == targets.shape[-1]:
            return targets
        return np.asarray(self._of_y + (targets - self._of_y) @ self._support.conj() @ self._support.T)


def _principal(mean: Array, basis: Array, deviations: Array) -> Array:
    """The top eigenvector of E[h h*], at the root of its eigenvalue, for h ~ CN(mean, basis deviations² basis*)."""
    if not deviations.any():
        return mean
    along = mean @ basis.conj()
    along[:, 0] += 1e-6 * deviations[0] * phasors(along[:, 0])
    squares = power(along)
    below = deviations[0] ** 2 - deviations**2
    excess = squares[:, :1].copy()
    for _ in range(8):  # Newton's method on Σ |along|² / (below + excess) = 1
        shares = squares / (below + excess)
        total = shares.sum(axis=1, keepdims=True)
        excess += (total - 1) * total / (shares / (below + excess)).sum(axis=1, keepdims=True)
    vector = along / (below + excess)
    vector *= np.sqrt((deviations[0] ** 2 + excess) / power(vector).sum(axis=1, keepdims=True))
    return np.asarray(vector @ basis.T)
