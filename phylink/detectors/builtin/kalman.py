"""A Kalman filter on each principal component of the channel.

A component is a fixed part, plus fading that follows a second-order autoregression, plus white noise. The state is
(fixed, fading now, fading one packet before). Its four numbers are fitted to other Alices' packets.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from phylink.detectors.definition import BobsKnowledge, BuiltinDetector
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power

_SEEN = np.array([1.0, 1.0, 0.0])
_FITTED_PACKETS = 60
_FITTED_VALUES = 2**17
_EVALUATIONS = 200
_FAINTEST = 1e-4
"""Every component is taken to have this share of the mean power, so that none is trusted blindly."""
_STARTS = ((0.0, 4.0, 2.0, -4.0), (0.0, 1.0, -2.0, -2.0))
"""Of the fit: smooth fading in little noise, and rough fading in more."""


class _Dynamics(NamedTuple):
    """Each covariance has a leading axis for the components."""

    transition: Array
    stationary: Array
    change: Array
    noise: Array


def _dynamics(numbers: Array, powers: Array) -> _Dynamics:
    """From the logits of: the fixed share, the correlation of successive packets, its smoothness, and the noise."""
    fixed, correlation, smoothness, noise_share = expit(np.clip(numbers, -15, 15))
    noise = np.minimum(noise_share * powers.mean(), 0.999 * powers)
    transition = np.array([[1, 0, 0], [0, correlation * (1 + smoothness), -smoothness], [0, 1, 0]])
    shares = (1 - fixed) * np.array([[0, 0, 0], [0, 1, correlation], [0, correlation, 1]]) + np.diag([fixed, 0, 0])
    stationary = (powers - noise)[:, None, None] * shares
    return _Dynamics(transition, stationary, stationary - transition @ stationary @ transition.T, noise)


class _Filter:
    """It holds its prediction for the next packet. Packets may have leading axes, for several Alices at once."""

    def __init__(self, dynamics: _Dynamics) -> None:
        self._dynamics = dynamics
        self._state = np.zeros((len(dynamics.noise), 3), complex)
        self._doubt = dynamics.stationary
        self.skip()

    def skip(self) -> None:
        transition, _, change, noise = self._dynamics
        self._state = self._state @ transition.T
        self._doubt = transition @ self._doubt @ transition.T + change
        self._shared = self._doubt @ _SEEN
        self.expected = self._state @ _SEEN
        self.variance = self._shared @ _SEEN + noise

    def update(self, components: Array) -> None:
        gain = self._shared / self.variance[:, None]
        self._state = self._state + gain * (components - self.expected)[..., None]
        self._doubt = self._doubt - gain[:, :, None] * self._shared[:, None]
        self.skip()


class Kalman:
    """Each packet is first turned to the prediction, if the receiver has impairments."""

    def __init__(self, alignment: Alignment, basis: Array, dynamics: _Dynamics) -> None:
        self._alignment = alignment
        self._basis = basis
        self._to_components = basis.conj()
        self._filter = _Filter(dynamics)

    def __deepcopy__(self, memo: object) -> "Kalman":
        """No array is ever changed in place, so all Alices can share them."""
        twin = copy.copy(self)
        twin._filter = copy.copy(self._filter)
        return twin

    def enrol(self, packets: Array) -> None:
        """Run the filter over the packets."""
        for packet in packets:
            self.update(packet)

    def score(self, packets: Array) -> Array:
        """The squared innovation over its variance, summed over the components."""
        return np.asarray(power(self._components(packets) - self._filter.expected) @ (1 / self._filter.variance))

    def update(self, packet: Array) -> None:
        """Take it in, and predict the next."""
        self._filter.update(self._components(packet[None])[0])

    def skip(self) -> None:
        """Predict one packet further, which widens the gate."""
        self._filter.skip()

    def _components(self, packets: Array) -> Array:
        if self._alignment.steps:
            packets = self._alignment.rows(packets, self._basis @ self._filter.expected)
        return packets @ self._to_components


def fitted_kalman(bob: BobsKnowledge) -> Kalman:
    """By maximum likelihood, on the start of each stream."""
    assert bob.alignment
    alignment = bob.alignment
    given = bob.streams()
    length = min(_FITTED_PACKETS, int(np.median([len(stream) for stream in given])))
    packets = np.array([stream[:length] for stream in given if len(stream) >= length], complex)
    for time in range(length):
        packets[:, time] = alignment.rows(packets[:, time], packets[:, max(time - 1, 0)])
    powers, basis = np.linalg.eigh(scatter(np.concatenate(packets)) / (len(packets) * length))
    powers = powers.clip(_FAINTEST * powers.mean())
    components = packets[: max(_FITTED_VALUES // packets[0].size, 1)] @ basis.conj()

    def misfit(numbers: Array) -> float:
        following = _Filter(_dynamics(numbers, powers))
        total = 0.0
        for packet in components.swapaxes(0, 1):
            total += np.mean(power(packet - following.expected) / following.variance + np.log(following.variance))
            following.update(packet)
        return total

    start = np.array(min(_STARTS, key=lambda numbers: misfit(np.array(numbers))))
    options = {"maxfev": _EVALUATIONS, "initial_simplex": start + 1.5 * np.eye(5, 4, -1), "xatol": 0.02, "fatol": 1e-3}
    return Kalman(alignment, basis, _dynamics(minimize(misfit, start, method="Nelder-Mead", options=options).x, powers))


BUILTIN = BuiltinDetector(
    name="kalman",
    summary="a [tracker](trackers.md): the normalised innovation of a Kalman filter that is fitted to other Alices",
    position=13,
    build=fitted_kalman,
    tracker=True,
)
