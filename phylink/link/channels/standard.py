"""Sionna's TDL and CDL channels, as taps of shape (frames, phases, receive antennas, transmit antennas, taps)."""

from functools import lru_cache

import numpy as np

from phylink.link.backend import Tensor, compiled, phy, tf
from phylink.link.channels.quick_cdl import QuickCdl
from phylink.link.channels.quick_tdl import QuickTdl
from phylink.scenario.link_keys import Channel


class StandardChannel:
    """All times come from one call, since separate calls are independent."""

    def __init__(self, channel: Channel, times_ms: tuple[float, ...], rx: int, tx: int) -> None:
        models = phy.channel.tr38901
        carrier = channel.carrier_ghz * 1e9
        self._direct_path = None
        self._antennas = [rx, tx]
        self._needs_phase = channel.model.startswith("CDL") and channel.turning_line_of_sight
        profile = (channel.model[-1], channel.delay_spread_ns * 1e-9, carrier)
        # A range of speeds would make (x, y) a mixture of Gaussians.
        fixed = {"min_speed": channel.speed_mps, "max_speed": channel.speed_mps, "precision": "single"}
        if channel.model.startswith("TDL"):
            self._model = QuickTdl(*profile, num_rx_ant=rx, num_tx_ant=tx, **fixed)
            if self._model.los:
                # Sionna has no switch for the line of sight alone, so the scattered part gets no power.
                self._direct_path = models.TDL(*profile, num_sinusoids=1, **fixed)
                self._direct_path._mean_powers *= 0
            delays = self._model.delays
        else:
            self._model = QuickCdl(*profile, rx, tx, channel.speed_mps)
            delays = tf.sort(self._model.delays)  # the order in which it returns its taps
        # Sionna divides each step's number by the rate. So a rate for each step puts the packets at any times.
        elapsed = 1e-3 * (np.array(times_ms) - times_ms[0])
        rates = np.divide(np.arange(len(elapsed)), elapsed, out=np.full(len(elapsed), np.inf), where=elapsed > 0)
        self._rates = rates.astype(np.float32)
        self.delays = delays.numpy().astype(float)
        self.taps = compiled(self._taps)
        self.line_of_sight = compiled(self._line_of_sight)

    def _taps(self, frames: int, phases: int) -> Tensor:
        taps, _ = self._model(frames, phases, self._rates[:phases])
        if self._needs_phase:
            # Sionna gives every draw the same line-of-sight phase, which would make independent links alike.
            phase = phy.config.tf_rng.uniform([frames, 1, 1, 1, 1, 1, 1], -np.pi, np.pi)
            taps *= tf.exp(tf.complex(0.0, phase))
        return tf.transpose(taps[:, 0, :, 0], [0, 4, 1, 2, 3])

    def _line_of_sight(self, frames: int, phases: int) -> Tensor:
        """That of a TDL, which `taps` leaves out. It is the same on all antennas and subcarriers."""
        assert self._direct_path is not None
        path = self._direct_path(frames, phases, self._rates[:phases])[0][:, 0, 0, 0, 0, 0, :, None, None, None]
        return tf.broadcast_to(path, [frames, phases, *self._antennas, 1])


standard_channel = lru_cache(maxsize=16)(StandardChannel)
"""Links that differ only in their noise, their correlations or their pilots share these, and so their graphs."""
