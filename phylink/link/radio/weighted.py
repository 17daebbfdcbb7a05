"""Eve's precoder for a detector: weighted least squares over all her antennas, pilots, streams and packets at once."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from phylink.link.radio.interpolation import interpolation_matrix
from phylink.link.radio.pilots import noiseless_estimates
from phylink.link.radio.precoding import CappedInverse, relative_power
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.frames import spans
from phylink.theory.linalg import Array, adjoint
from phylink.theory.precoding import Precoding, Turn, refitted
from phylink.theory.rows import energy, flat

_KEPT_SOLVERS = 4


def reach(spec: LinkSpec, channels: Array) -> Array:
    """The map from all that she sends in a window to Bob's estimates of it, one matrix for each row.

    `channels` have the shape (rows, window, Bob, Eve, pilots). What she sends is ordered by packet, antenna, stream and
    pilot. Where Bob averages pilots or packets she gains dimensions, so nothing is averaged here.
    """
    rows, window, *_, pilots = channels.shape
    streams = spec.alice.antennas
    units = noiseless_estimates(spec.ofdm, np.eye(streams * pilots).reshape(-1, streams, pilots))
    estimates = units @ interpolation_matrix(spec, spec.ofdm.estimator).T
    of_packets = np.einsum("rwbek,sko->rwboesk", channels, estimates.reshape(streams, pilots, -1))
    of_packets = of_packets.reshape(rows, window, spec.n, 1, -1)
    return np.asarray(of_packets * np.eye(window)[:, None, :, None]).reshape(rows, window * spec.n, -1)


def precoding_for(spec: LinkSpec, root: Array, turn: Turn | None, errors: Array, alices: Array) -> Precoding:
    """From samples of the error in her channel, and of Alice's channel at those times."""
    missed = root @ reach(spec, errors)
    genuine = noiseless_estimates(spec.ofdm, alices) @ interpolation_matrix(spec, spec.ofdm.estimator).T
    stacked = np.concatenate(missed)
    likeness = adjoint(stacked) @ (flat(genuine) @ root.T).reshape(-1, 1)
    return Precoding(root, turn, adjoint(stacked) @ stacked / len(errors), likeness / len(errors))


class WeightedPrecoder:
    """Maps targets with a row for each packet to precoders, as a `Precoder` does. `channels` are those of `reach`."""

    def __init__(self, spec: LinkSpec, channels: Array, cap: float, precoding: Precoding) -> None:
        self._spec = spec
        self._channels = channels
        self._cap = cap
        self._precoding = precoding
        self._solver = lru_cache(_KEPT_SOLVERS)(self._solver_for)

    def __call__(self, targets: Array) -> Array:
        rows, _, _, senders, pilots = self._channels.shape
        windows = targets.reshape(rows, -1)
        size = windows.shape[1] * len(self._precoding.error) * (1 + len(self._precoding.rivals))
        parts = spans(rows, size // _KEPT_SOLVERS + 1)
        sent = np.concatenate([self._solver(span.start, span.stop)(windows[span]) for span in parts])
        precoder = sent.reshape(len(targets), senders, -1, pilots)
        return np.asarray(precoder / np.sqrt(np.maximum(relative_power(precoder) / self._cap, 1))[:, None, None, None])

    def _solver_for(self, start: int, stop: int) -> Callable[[Array], Array]:
        channels = self._channels[start:stop]
        maps = reach(self._spec, channels)
        cap = self._cap * maps.shape[2] / channels.shape[3]
        solvers = [_solver(maps, cap, way) for way in (self._precoding, *self._precoding.rivals)]

        def nearest(windows: Array) -> Array:
            sent, misses = zip(*(solver(windows) for solver in solvers), strict=True)
            return np.asarray(np.array(sent)[np.argmin(misses, axis=0), np.arange(len(windows))])

        return nearest


def _solver(maps: Array, cap: float, way: Precoding) -> Callable[[Array], tuple[Array, Array]]:
    """From rows of targets to what she sends, and to the weighted miss that she then expects."""
    inverse = CappedInverse((way.root @ maps)[..., None], cap, way.error, way.likeness)

    def sent(windows: Array) -> Array:
        return inverse((windows @ way.root.T)[..., None, None])[..., 0]

    def solved(windows: Array) -> tuple[Array, Array]:
        targets = refitted(lambda each: (maps @ sent(each))[..., 0], windows, way.turn)
        signals = sent(targets)
        misses = ((maps @ signals)[..., 0] - targets) @ way.root.T
        return signals, energy(misses) + way.doubt

    return solved
