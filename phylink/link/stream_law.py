"""The covariance of a link's enrolment and window, as antennas ⊗ time ⊗ frequency."""

import numpy as np

from phylink.link.analytic import antenna_mixing, informative_antennas
from phylink.link.channels.profiles import frequency_covariance
from phylink.link.channels.three_links import Channels
from phylink.link.radio.interpolation import estimate_noise
from phylink.link.radio.pilots import error_share, noiseless_estimates, own_and_partners
from phylink.scenario.link_keys import LinkSpec, Protocol
from phylink.theory.gaussian.covariance import moment
from phylink.theory.linalg import Array
from phylink.theory.seeds import derive
from phylink.theory.separable.law import Antennas, Noise, Separable

_SAMPLED_PACKETS = 100_000
_FEWEST_PLACEMENTS = 400
_BATCHES = 20
"""Behind the three factors of a channel that is not Gaussian."""


def why_not_separable(spec: LinkSpec) -> str:
    """The reason why `stream_law` is only an approximation, if it is one."""
    if not spec.gaussian_channel:
        return "the channel is not known to be Gaussian, with a covariance that separates in time and frequency"
    if spec.ofdm.dmrs:
        return "the DMRS mixes neighbouring subcarriers, so the problem does not split by frequency"
    return ""


def stream_law(spec: LinkSpec) -> Separable:
    """Of the LS estimates, less any fixed line of sight."""
    if not spec.gaussian_channel:
        antennas, time, frequency = _sampled_factors(spec)
    else:
        mixing = np.vstack(antenna_mixing(spec))
        antennas = spec.channel.scattered_share * mixing @ mixing.T
        time = spec.channel.correlation(spec.protocol.times_ms[:, None] - spec.protocol.times_ms)
        averaging = own_and_partners(spec.ofdm, 1)[0]
        at_pilots = frequency_covariance(spec.channel, spec.ofdm.pilot_frequencies)
        frequency = averaging @ at_pilots @ averaging.T
    own = spec.bob.all_antennas * informative_antennas(spec)
    averaged = spec.protocol.averaged_frames
    noise = Noise(
        enrolment=estimate_noise(spec) / averaged,
        window=estimate_noise(spec),
        heard=spec.eve.noise * error_share(spec.ofdm, 1) / averaged,
        forgery=0.0 if spec.eve.ideal else estimate_noise(spec),
    )
    links = Antennas(antennas, spec.pairs, len(antennas) - spec.pairs - own, own)
    return Separable(links, time, frequency, spec.protocol.window_packets, noise, _references(spec.protocol))


def _references(protocol: Protocol) -> Array:
    """The weights of the enrolment's mean. With tracked packets, also those of the last packet."""
    ages = np.arange(protocol.earlier_packets)[::-1]
    weights: list[Array] = [ages >= protocol.tracked_packets]
    if protocol.tracked_packets:
        weights.append(ages == 0)
    return np.column_stack([each / each.sum() for each in weights])


def _antenna_pairs(spec: LinkSpec, channels: Channels) -> list[Array]:
    """h_AB, h_AE, h_BE and h_EB without noise, each of shape (placements, times, antenna pairs, estimates)."""
    ab, ae, eb = channels
    be = eb[:, :, :, : spec.eve.antennas].swapaxes(2, 3)
    own = eb[:, :, :, : informative_antennas(spec)]
    links = [noiseless_estimates(spec.ofdm, link) for link in (ab, ae, be[..., None, :], own[..., None, :])]
    return [link.reshape(*link.shape[:2], -1, link.shape[-1]) for link in links]


def _sampled_factors(spec: LinkSpec) -> list[Array]:
    """Each is a second moment, averaged over the other two axes. Time and frequency have a mean power of 1."""
    from phylink.link.channels.fading import drawer

    placements = max(_SAMPLED_PACKETS // len(spec.protocol.times_ms), _FEWEST_PLACEMENTS) // _BATCHES
    draw = drawer(spec, spec.ofdm.pilot_frequencies, forging=True)
    moments = []
    for batch in range(_BATCHES):
        links = _antenna_pairs(spec, draw(placements, derive(0, "statistics", batch)))
        at_one_time = np.concatenate([link[:, : spec.protocol.earlier_packets] for link in links], axis=2)
        moments.append([_moment(at_one_time, 2), _moment(links[0], 1), _moment(links[0], 3)])
    antennas, time, frequency = (np.mean(each, axis=0) for each in zip(*moments, strict=True))
    return [antennas, time / time.diagonal().real.mean(), frequency / frequency.diagonal().real.mean()]


def _moment(values: Array, axis: int) -> Array:
    return moment(np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis]))
