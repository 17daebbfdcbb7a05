"""Between a link's packets and the summaries in which the theory of an enrolment works."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from phylink.link.analytic import line_of_sight
from phylink.link.radio.interpolation import estimator_matrix
from phylink.link.radio.receiver import BobsReceiver
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, adjoint
from phylink.theory.separable.law import Separable, in_each_mode


class Summaries:
    """The theory is about LS estimates less the fixed line of sight. Targets have a row for each packet."""

    def __init__(self, spec: LinkSpec, law: Separable) -> None:
        self._law = law
        self._receiver = BobsReceiver(spec)
        self._line_of_sight = np.sqrt(1 - spec.channel.scattered_share)

    def of_eve(self, heard: Array, own_channel: Array) -> Array:
        """Her summary."""
        earlier = self._law.of_enrolment(heard - self._line_of_sight)
        return np.concatenate([earlier, self._law.of_window(own_channel - self._line_of_sight)], axis=2)

    def as_targets(self, window: Array) -> Array:
        """Bob's estimates that have this summary."""
        packets = self._law.as_packets(window) + self._line_of_sight
        return self._receiver.estimate(packets.reshape(-1, *packets.shape[2:]))

    def guess_of_the_window(self, summary: Array) -> Array:
        """E[y | z]."""
        return self.as_targets(in_each_mode(self._gains[0], summary))

    def guess_of_a_reference(self, summary: Array, reference: int) -> Array:
        """E[one of the law's references | z], for each packet of the window."""
        gains = self._law.mean_of(self._law.antennas.bob, reference) @ self._gains[1]
        return self.as_targets(np.repeat(in_each_mode(gains, summary), self._law.window, axis=2))

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        law = self._law
        x, y, _ = law.parts
        gains = {power: law.guess(power, slice(y.stop)) for power in set(law.modes[0])}
        by_mode = np.array([gains[power] for power in law.modes[0]])
        return by_mode[:, y], by_mode[:, x]

    def of_bobs(self, rows: Array, packets: int) -> Array:
        """His estimates as packets for the theory, so many at a time."""
        estimates = self._receiver.at_pilots(rows) - self._line_of_sight
        return np.asarray(estimates.reshape(-1, packets, self._law.antennas.bob, estimates.shape[-1]))


def covariance_of_means(spec: LinkSpec, law: Separable) -> JointCovariance:
    """`Separable.covariance_of_means` after Bob's estimator, and with any fixed line of sight."""
    estimator = estimator_matrix(spec)
    view = block_diag(estimator, estimator, np.eye(spec.m + spec.ls_size))
    mean = line_of_sight(spec, spec.m + spec.ls_size)
    return JointCovariance(view @ law.covariance_of_means() @ adjoint(view), spec.n, mean=mean)
