"""Between a link's packets and the summaries in which the theory of an enrolment works."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from phylink.link.analytic import informative_antennas, line_of_sight
from phylink.link.radio.eves_estimate import ChannelEstimator, by_antenna
from phylink.link.radio.impairments import alignment_of
from phylink.link.radio.interpolation import estimator_matrix
from phylink.link.radio.pilots import noiseless_estimates, on_the_pilots
from phylink.link.radio.receiver import BobsReceiver
from phylink.link.radio.weighted import reach
from phylink.link.stream_law import stream_law
from phylink.scenario.link_keys import LinkSpec
from phylink.theory.episodes import Enrolments, EveView, PlacementView
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.linalg import Array, complex_normal, regression, transformed
from phylink.theory.rows import flat
from phylink.theory.separable.law import in_each_mode
from phylink.theory.separable.posterior import PacketPosterior

_LONGEST_GAP = 1000
"""In packets. A tracker is told of each one, and has forgotten its enrolment long before."""


def enrolments_of(spec: LinkSpec, x: Array, key: object, users: int) -> Enrolments:
    """From Bob's estimates of the enrolled and then the tracked packets, of shape (placements, packets, n)."""
    protocol = spec.protocol
    enrolled, tracked = np.split(x, [protocol.enrolment_packets], axis=1)
    gap = min(max(round(protocol.delay_ms / protocol.interval_ms) - 1, 0), _LONGEST_GAP)
    return Enrolments(enrolled, alignment_of(spec), key, users, tracked, gap)


class Summaries:
    """The theory is about LS estimates less the fixed line of sight."""

    def __init__(self, spec: LinkSpec) -> None:
        self._spec = spec
        self.law = stream_law(spec)
        self._posterior = PacketPosterior(self.law)
        self._receiver = BobsReceiver(spec)
        self.line_of_sight = spec.channel.line_of_sight
        self._heard_as = 1 if spec.protocol.tracked_packets else 0
        """The reference that gives Eve's z: the last packet if there are tracked ones, and else the mean."""

    def view(self, heard: Array, own_channel: Array | None = None, rows: Array | None = None) -> EveView:
        """Eve's view of some placements, or of these `rows` of them. By default she estimates her own channel."""
        law = self.law
        own_channel = self.estimator.estimate(heard) if own_channel is None else own_channel
        rows = np.arange(len(heard)) if rows is None else rows
        own = noiseless_estimates(self._spec.ofdm, own_channel[..., None, :] - self.line_of_sight)
        own = own.reshape(len(own), law.window, law.antennas.own, -1)
        packets = self._of_heard(heard)
        summary = np.concatenate([law.of_enrolment(packets), law.of_window(own)], axis=2)
        expected = self._posterior.mean(packets, own) + self.line_of_sight
        z = law.references[:, self._heard_as] @ heard
        of_x = law.references[:, 0] @ flat(expected[:, : law.enrolment], 2)
        by_placement = PlacementView(heard, own_channel, summary, self._as_estimates(expected))
        return EveView(z[rows], np.hstack([z, of_x])[rows], (rows,), law.window, placements=by_placement)

    def _of_heard(self, heard: Array) -> Array:
        return heard.reshape(*heard.shape[:2], self.law.antennas.heard, -1) - self.line_of_sight

    @cached_property
    def estimator(self) -> ChannelEstimator:
        """Of Eve's own channel, mode by mode."""
        law = self.law
        _, y, z = law.parts
        own = slice(z.stop - law.antennas.own * law.window, z.stop)
        heard = slice(z.start, own.start)
        K = law.covariances
        gains = regression(K, own, heard)
        unknown = np.mean(K[:, own] - gains @ K[:, heard], axis=0)
        shape = self._spec.bob.all_antennas, informative_antennas(self._spec), law.window
        error = by_antenna(unknown[:, own], *shape)
        return ChannelEstimator(partial(self._own_channel, gains), error, by_antenna(unknown[:, y], *shape))

    def _own_channel(self, gains: Array, heard: Array) -> Array:
        summary = self.law.of_enrolment(self._of_heard(heard))
        packets = self.law.as_packets(in_each_mode(gains, summary), self.law.antennas.own)
        by_antennas = packets.reshape(*packets.shape[:2], self._spec.bob.all_antennas, -1, packets.shape[-1])
        return on_the_pilots(self._spec.ofdm, by_antennas + self.line_of_sight)

    def as_targets(self, summary: Array) -> Array:
        """Bob's windows that have this summary."""
        return self._as_estimates(self.law.as_packets(summary) + self.line_of_sight)

    def _as_estimates(self, packets: Array) -> Array:
        return self._receiver.estimate(np.concatenate(packets)).reshape(*packets.shape[:2], -1)

    def drawn_enrolments(self, expected: Array, users: int, rng: np.random.Generator) -> Enrolments:
        """One from Eve's posterior for each row of `PlacementView.expected`. Their models are not worth keeping."""
        channels = expected + self._as_estimates(self._posterior.errors(len(expected), rng))
        x = self._received(channels[:, : self.law.enrolment], self.law.noise.enrolment, rng)
        return enrolments_of(self._spec, x, None, users)

    def drawn_forgeries(self, targets: Array, rng: np.random.Generator) -> Array:
        """What Bob's receiver may make of windows that Eve hits exactly."""
        return self._received(targets, self.law.noise.forgery, rng)

    def reachable(self, own_channel: Array) -> Callable[[Array], Array]:
        """For one placement: takes rows of flat windows to the nearest that Eve's antennas can make."""
        spec = self._spec
        if not spec.few_antennas:
            return np.asarray
        made = reach(spec, own_channel[None, :, :, : spec.eve.senders])[0]
        projector = (made @ np.linalg.pinv(made)).T
        return lambda windows: windows @ projector

    def _received(self, windows: Array, variance: float, rng: np.random.Generator) -> Array:
        ls = self._receiver.at_pilots(np.concatenate(windows))
        noisy = ls + np.sqrt(variance) * complex_normal(rng, *ls.shape)
        impaired = self._receiver.impair(noisy, int(rng.integers(2**31)))
        return self._receiver.estimate(impaired).reshape(windows.shape)

    def at_pilots(self, packets: Array) -> Array:
        """Bob's LS estimates behind those of shape (rows, packets, n)."""
        return self._receiver.at_pilots(packets.reshape(-1, packets.shape[2])).reshape(*packets.shape[:2], -1)

    def kept(self, packets: Array) -> Array:
        """Of each row's packets: the enrolment's mean, and the prediction of the window's mean."""
        law = self.law
        x, y, _ = law.parts
        scattered = self.at_pilots(packets).reshape(*packets.shape[:2], law.antennas.bob, -1) - self.line_of_sight
        gains = regression(law.covariances, y, x)
        predicted = law.as_packets(in_each_mode(gains, law.of_enrolment(scattered)))
        return np.hstack([flat(each.mean(axis=1)) for each in (scattered, predicted)])

    def covariance_of_means(self) -> JointCovariance:
        """`Separable.covariance_of_means` after Bob's estimator, and with any fixed line of sight."""
        spec = self._spec
        estimator = estimator_matrix(spec)
        view = block_diag(estimator, estimator, np.eye(spec.m + spec.ls_size))
        K = transformed(view, self.law.covariance_of_means(self._heard_as))
        return JointCovariance(K, spec.n, mean=line_of_sight(spec, spec.m + spec.ls_size))
