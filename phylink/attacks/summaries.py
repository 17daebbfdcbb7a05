"""Ways to sum up what z says about Alice's channel in one vector, of which a nonlinear attack is mixed.

Given z, the channel is Gaussian. Its mean is the best guess only for a detector that takes a plain
distance. One that ignores a phase is better met by a vector that also follows the spread.
"""

from collections.abc import Sequence

import numpy as np

from phylink.attacks.observation import Attack
from phylink.theory.gaussian.covariance import JointCovariance, canonical, means
from phylink.theory.linalg import Array, adjoint, power

_MODES = 6


class ChannelSummaries:
    """Maps z to an array of shape (frames, summaries, n).

    Args:
        cov: The model.
        attacks: Attacks whose targets are to be the first summaries.
    """

    def __init__(self, cov: JointCovariance, attacks: Sequence[Attack]) -> None:
        form = canonical(cov)
        self.attacks = attacks
        self._form = form
        seen = len(form.rho)
        root = np.sqrt(form.hidden)
        scale = np.sqrt(np.trace(cov.block("y", "y")).real / np.trace(cov.block("x", "x")).real)
        of_x, self._of_y, self._of_z = means(cov)
        self._to_x = scale * form.to_x
        self._of_x = scale * of_x
        self._guess = np.pad(form.rho[:, None] * form.from_z, ((0, len(root) - seen), (0, 0)))
        self._doubts = [np.linalg.svd(view * root, full_matrices=False)[:2] for view in (self._to_x, form.H)]
        self._mean_power = float(power(self._to_x[:, :seen] * form.rho).sum() + power(self._of_x).sum()) or 1.0
        self._entry_doubt = power(self._to_x * root).sum(axis=1)
        self._tap_doubt = power(np.fft.ifft(self._to_x * root, axis=0, norm="ortho")).sum(axis=1)
        self._modes = np.argsort(-power(form.H[:, :seen]).sum(axis=0) * form.rho**2)[:_MODES]
        support = form.support()
        self._projector = support @ adjoint(support) if support.shape[1] < cov.n else None
        self.whole = len(attacks) + 8
        """This many come first, and could be a target by themselves.

        The rest are corrections: the same in proportion to how strong the channel seems, and single modes.
        """

    def __call__(self, z: Array, targets: Sequence[Array]) -> Array:
        """`targets` are those of the attacks."""
        form = self._form
        white = (z - self._of_z) @ self._guess.T
        x = white @ self._to_x.T + self._of_x
        modes = white[:, self._modes] / np.maximum(form.rho[self._modes], 1e-9)
        taps = _at_moduli(np.fft.ifft(x, norm="ortho"), self._tap_doubt)
        whole = [
            *targets,
            x,
            white @ form.predictor.T + self._of_y,
            _principal(x, *self._doubts[0]),
            _principal(white @ form.H.T + form.from_u @ self._of_y, *self._doubts[1]) @ form.to_u.T,
            *_at_moduli(x, self._entry_doubt),
            *(np.fft.fft(part, norm="ortho") for part in taps),
        ]
        shapes = form.predictor[:, self._modes].T
        single = [weights[:, :, None] * shapes for weights in (modes, _phases(modes))]
        strength = np.sqrt(power(x).sum(axis=1) / self._mean_power)[:, None, None] - 1
        stacked = np.stack(whole, axis=1)
        summaries: Array = np.concatenate([stacked, strength * stacked, *single], axis=1)
        return summaries if self._projector is None else summaries @ self._projector.T


def _phases(values: Array) -> Array:
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > 0)


def _at_moduli(mean: Array, doubt: Array) -> tuple[Array, Array]:
    """The mean's phases, with each entry's root mean square, and with its standard deviation."""
    phases = _phases(mean)
    return phases * np.sqrt(power(mean) + doubt), phases * np.sqrt(doubt)


def _principal(mean: Array, basis: Array, deviations: Array) -> Array:
    """The top eigenvector of E[h h*], at the root of its eigenvalue, for h ~ CN(mean, basis deviations² basis*)."""
    if not deviations.any():
        return mean
    along = mean @ basis.conj()
    along[:, 0] += 1e-6 * deviations[0] * _phases(along[:, 0])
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
