"""Between a link's packets and the summaries in which the theory of an enrolment works."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from phylink.link.analytic import informative_antennas, line_of_sight
from phylink.link.radio.eves_estimate import ChannelEstimator, by_antenna
from phylink.link.radio.interpolation import estimator_matrix
from phylink.link.radio.pilots import noiseless_estimates, on_the_pilots
from phylink.link.radio.receiver import BobsReceiver
from phylink.link.stream_law import stream_law
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, adjoint
from phylink.theory.separable.law import in_each_mode


class Summaries:
    """The theory is about LS estimates less the fixed line of sight."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        self.law = stream_law(spec)
        self._receiver = BobsReceiver(spec)
        self._line_of_sight = np.sqrt(1 - spec.channel.scattered_share)
        self._heard_as = 1 if spec.protocol.tracked_packets else 0
        """The reference that gives Eve's z: the last packet if there are tracked ones, and else the mean."""

    def view(self, heard: Array, own_channel: Array | None = None, rows: Array | None = None) -> EveView:
        """Eve's view of some placements, or of these `rows` of them. By default she estimates her own channel."""
        law = self.law
        own_channel = self.estimator.estimate(heard) if own_channel is None else own_channel
        rows = np.arange(len(heard)) if rows is None else rows
        own = noiseless_estimates(self._spec.ofdm, own_channel[..., None, :] - self._line_of_sight)
        of_own = law.of_window(own.reshape(len(own), law.window, law.antennas.own, -1))
        summary = np.concatenate([self._of_heard(heard), of_own], axis=2)
        z = law.references[:, self._heard_as] @ heard
        of_x = law.as_packets(self._guess_of_a_reference(summary, 0)) + self._line_of_sight
        informed = np.hstack([z, of_x.reshape(len(z), -1)])
        return EveView(z[rows], informed[rows], (rows,), law.window, None, heard, own_channel, summary)

    def _of_heard(self, heard: Array) -> Array:
        packets = heard.reshape(*heard.shape[:2], self.law.antennas.heard, -1)
        return self.law.of_enrolment(packets - self._line_of_sight)

    @cached_property
    def estimator(self) -> ChannelEstimator:
        """Of Eve's own channel, mode by mode."""
        law = self.law
        _, y, z = law.parts
        own = slice(z.stop - law.antennas.own * law.window, z.stop)
        heard = slice(z.start, own.start)
        K = np.array([law.covariance(power) for power in law.modes[0]])
        gains = adjoint(np.linalg.solve(K[:, heard, heard], K[:, heard, own]))
        unknown = np.mean(K[:, own] - gains @ K[:, heard], axis=0)
        shape = self._spec.bob.antennas, informative_antennas(self._spec), law.window
        error = by_antenna(unknown[:, own], *shape)
        return ChannelEstimator(partial(self._own_channel, gains), error, by_antenna(unknown[:, y], *shape))

    def _own_channel(self, gains: Array, heard: Array) -> Array:
        packets = self.law.as_packets(in_each_mode(gains, self._of_heard(heard)), self.law.antennas.own)
        by_antennas = packets.reshape(*packets.shape[:2], self._spec.bob.antennas, -1, packets.shape[-1])
        return on_the_pilots(self._spec.ofdm, by_antennas + self._line_of_sight)

    def as_targets(self, summary: Array) -> Array:
        """Bob's windows that have this summary."""
        packets = self.law.as_packets(summary) + self._line_of_sight
        return self._receiver.estimate(np.concatenate(packets)).reshape(*packets.shape[:2], -1)

    def guess(self, reference: int | None, summary: Array) -> Array:
        """E[one of the law's references | z] as a target. None stands for the window itself."""
        if reference is None:
            return self.as_targets(in_each_mode(self._gains[:, self.law.parts[1]], summary))
        return self.as_targets(self._guess_of_a_reference(summary, reference))

    def _guess_of_a_reference(self, summary: Array, reference: int) -> Array:
        law = self.law
        return in_each_mode(law.mean_of(law.antennas.bob, reference) @ self._gains[:, law.parts[0]], summary)

    @cached_property
    def _gains(self) -> Array:
        """For each mode, the map from Eve's summary to her best guess of those of x and y."""
        law = self.law
        gains = {power: law.guess(power, slice(law.parts[1].stop)) for power in set(law.modes[0])}
        return np.array([gains[power] for power in law.modes[0]])

    def of_bobs(self, rows: Array, packets: int) -> Array:
        """His estimates as packets for the theory, so many at a time."""
        estimates = self._receiver.at_pilots(rows) - self._line_of_sight
        return np.asarray(estimates.reshape(-1, packets, self.law.antennas.bob, estimates.shape[-1]))

    def covariance_of_means(self) -> JointCovariance:
        """`Separable.covariance_of_means` after Bob's estimator, and with any fixed line of sight."""
        spec = self._spec
        estimator = estimator_matrix(spec)
        view = block_diag(estimator, estimator, np.eye(spec.m + spec.ls_size))
        K = view @ self.law.covariance_of_means(self._heard_as) @ adjoint(view)
        return JointCovariance(K, spec.n, mean=line_of_sight(spec, spec.m + spec.ls_size))
