"""A channel that the user brings: a Sionna `ChannelModel`, or a function that gives all three links."""

import inspect
import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import ConfigDict

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.link.channels import own_shapes
from phylink.link.channels.data_set import EntriesInOrder, is_data_set
from phylink.link.channels.own_model import MixedModel
from phylink.link.channels.three_links import Channels, link_shapes
from phylink.scenario.link_keys import Channel, LinkSpec
from phylink.signatures import asks_for
from phylink.theory.frames import spans
from phylink.theory.gaussian.covariance import moment
from phylink.theory.linalg import Array, complex_normal, power
from phylink.theory.seeds import derive, generator

_PROBE_FRAMES = 8192
_STILL = 1e-3
"""A channel stands still if it changes by less than this share of what the scenario's speed gives."""
_ESTIMATED_PATH_LOSS = codes.ESTIMATED_PATH_LOSS(
    "This channel's draws differ in path loss. Eve's are given that of Alice's, which is only estimated, so β can be "
    "about a fifth too low. A function that returns all three links needs no such estimate."
)


class OwnChannel:
    """Draws the three links, all scaled by one constant so that Alice's channel to Bob has unit mean power."""

    def __init__(self, given: Any, spec: LinkSpec, seed: int) -> None:
        self._given = given
        self._spec = spec
        self._seed = seed
        self._notes: dict[str, None] = {}
        self._given_at_one_time: set[str] = set()
        self.is_model = any(kind.__name__ == "ChannelModel" for kind in type(given).__mro__)
        name = getattr(given, "__name__", type(given).__name__).strip("<>")
        self.name = f"the channel model {name}" if self.is_model else f"the channel function {name!r}"
        model = EntriesInOrder(given) if is_data_set(given) else given
        self._model = MixedModel(self.name, partial(self._call, model), spec, seed, self._notes, is_data_set(given))

    @property
    def description(self) -> str:
        """Its name, with the full name of its class or function, and a model's plain settings."""
        named = self._given if hasattr(self._given, "__qualname__") else type(self._given)
        settings = []
        for key in ("delay_spread", "los", "num_clusters", "batch_size") if self.is_model else ():
            if isinstance(getattr(type(self._given), key, None), property) and np.size(getattr(self._given, key)) == 1:
                settings.append(f"{key} = {float(getattr(self._given, key) or 0):.4g}")
        return ", ".join([f"{named.__module__}.{named.__qualname__}", *settings])

    def __call__(self, frames: int, seed: int, frequencies: Array, forging: bool) -> Channels:
        links = self._unscaled(frames, seed, frequencies, forging)
        return Channels(*((link * self._scale).astype(np.complex64) for link in links))

    @cached_property
    def _probe(self) -> Channels:
        """Some frames on all the subcarriers in use."""
        frequencies = self._spec.ofdm.frequencies
        pairs = sum(math.prod(shape) for shape in link_shapes(self._spec, False))
        frames = int(np.clip(2**24 // (pairs * len(frequencies)), 500, _PROBE_FRAMES))
        parts = [
            self._unscaled(span.stop - span.start, derive(self._seed, "probe", span.start), frequencies, False)
            for span in spans(frames, 32 * pairs)
        ]
        return Channels(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _scale(self) -> float:
        """A model that has unit power already is left as it is, and so spared the error of this estimate."""
        powers = power(self._probe.alice_to_bob).mean(axis=(1, 2, 3, 4))
        if not powers.any():
            raise PhylinkError(f"{self.name} gives Alice no channel to Bob: it is zero in every frame")
        error = min(4 * powers.std() / math.sqrt(len(powers)), 0.1)
        return 1.0 if abs(powers.mean() - 1) <= error else float(powers.mean() ** -0.5)

    @cached_property
    def frequency_moment(self) -> Array:
        """E[h h*] of Alice's channel to Bob over the subcarriers in use."""
        rows = self._scale * self._probe.alice_to_bob[:, 0].reshape(-1, len(self._spec.ofdm.frequencies))
        return moment(rows)

    def findings(self) -> list[Finding]:
        """How the channel was used, and what is wrong with it."""
        findings = [*map(codes.METHOD, self._how_it_was_used()), *self._on_repeats(), *self._on_ageing()]
        if self.is_model and self._model.path_loss:
            findings.append(_ESTIMATED_PATH_LOSS)
        return findings

    def _how_it_was_used(self) -> tuple[str, ...]:
        gain = f"were scaled by {20 * math.log10(self._scale):+.1f} dB" if self._scale != 1 else "needed no scaling"
        notes = [
            f"The channels come from {self.name}, in place of the scenario's [channel]. They {gain} for Alice's "
            "channel to Bob to have a mean power of 1. One factor serves all links and frames, so snr_db is a mean SNR."
        ]
        if self.is_model:
            notes.append("Eve's channels are mixed from independent draws of it, by the scenario's correlations.")
        else:
            ab, ae, eb = (10 * np.log10(power(link).mean() + 1e-300) for link in self._probe)
            notes.append(
                f"Eve's channels are the function's, so the scenario's correlations and distances are not used. "
                f"Beside Alice's channel to Bob, hers to Eve is at {ae - ab:+.1f} dB, and Eve's at {eb - ab:+.1f} dB."
            )
        if "eve_to_bob" in self._given_at_one_time:
            notes.append("Its eve_to_bob is given at one time only, so that channel does not age, whatever the speed.")
        return (*notes, *self._notes)

    def _on_repeats(self) -> Iterator[Finding]:
        """A warning if frames repeat, as those of a small data set do."""
        rows = (self._scale * self._probe.alice_to_bob[:, 0]).astype(np.complex64)
        distinct = len({row.tobytes() if row.any() else index for index, row in enumerate(rows)})
        if distinct > 0.99 * len(rows):
            return
        yield codes.REPEATED_FRAMES(
            f"Only {distinct:,} of {len(rows):,} channels from {self.name} differ. Rates are then measured on channels "
            "that were trained on, and their intervals are too narrow. Give it more channels."
        )

    def _on_ageing(self) -> Iterator[Finding]:
        """How Alice's channel changes between the phases, beside what the scenario's speed gives."""
        last = self._spec.protocol.enrolment_packets - 1
        first, second = self._probe.alice_to_bob[:, last : last + 2].astype(complex).swapaxes(0, 1)
        stated = self._spec.ageing
        speed = f"channel.speed_mps = {self._spec.channel.speed_mps:g}"
        if stated == 1 or power(second - first).mean() >= _STILL * 2 * (1 - stated) * power(first).mean():
            found = abs(np.vdot(first, second)) / math.sqrt(power(first).sum() * power(second).sum())
            yield codes.METHOD(f"Its two phases correlate by {found:.3f}. For {speed}, J0 gives {stated:.3f}.")
            return
        effect = f"The scenario has {speed}, at which the phases would correlate by {stated:.3g}, so this looks safer."
        cure = "or set channel.speed_mps = 0 if the link stands still."
        if "alice_to_bob" in self._given_at_one_time:
            yield codes.ONE_TIME(f"Alice's channel is given at one time, so it does not age. {effect} Give two, {cure}")
        else:
            yield codes.STILL_CHANNEL(f"This channel does not age. {effect} Give it a speed of its own, {cure}")

    def _unscaled(self, frames: int, seed: int, frequencies: Array, forging: bool) -> Channels:
        shapes = link_shapes(self._spec, forging)
        if not self.is_model:
            return self._placed(frames, seed, frequencies, shapes)
        return self._model(frames, seed, frequencies, shapes)

    def _placed(self, frames: int, seed: int, frequencies: Array, shapes: list[tuple[int, int, int]]) -> Channels:
        times_ms = self._spec.protocol.times_ms - self._spec.protocol.times_ms[0]
        offered = {"times": times_ms / 1e3, "times_ms": times_ms}
        asked = {name: times for name, times in offered.items() if asks_for(self._given, name)}
        returned = self._call(partial(self._given, **asked), frames, generator(seed))
        names = Channels._fields
        if isinstance(returned, Mapping) and set(returned) == set(names):
            returned = [returned[name] for name in names]
        if not isinstance(returned, tuple | list) or len(returned) != 3:
            raise PhylinkError(f"{self.name} must return three links: {', '.join(names)}")
        rng = generator(seed, "lent")
        links = []
        for name, given, (phases, rx, _), (_, _, own) in zip(
            names, returned, shapes, link_shapes(self._spec, False), strict=True
        ):
            link = own_shapes.of_a_function(f"{name} of {self.name}", given, (frames, rx, own), self._spec, frequencies)
            if link.shape[1] < phases:
                self._given_at_one_time.add(name)
            links.append(np.broadcast_to(link[:, :phases], (frames, phases, *link.shape[2:])))
        # Lent antennas see unrelated channels. A faint such channel on her own keeps a blocked link invertible.
        eb = links[2]
        lent = shapes[2][2] - links[2].shape[3]
        strength = np.repeat([1e-5, 1.0], [eb.shape[3], lent])[:, None] * np.sqrt(
            power(eb).mean() or power(links[0]).mean()
        )
        padded = np.pad(eb, ((0, 0), (0, 0), (0, 0), (0, lent), (0, 0)))
        return Channels(links[0], links[1], padded + strength * complex_normal(rng, *padded.shape))

    def _call(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            how = "(batch_size, num_time_steps, sampling_frequency)" if self.is_model else "(frames, rng)"
            hint = "; did you call set_topology?" if hasattr(self._given, "set_topology") else ""
            cause = f"{type(error).__name__}: {str(error).strip():.300}"
            raise PhylinkError(f"{self.name}, called with {how}, raised {cause}{hint}") from error


class OwnLinkSpec(LinkSpec):
    """A link on the user's channel. Of its `channel`, only the carrier and the speed mean anything."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    own: OwnChannel

    @property
    def gaussian_channel(self) -> bool:
        return False


def check_channel(given: Any) -> None:
    """Refuse what can be neither kind of channel."""
    if inspect.isclass(given):
        raise PhylinkError(f"channel is the class {given.__name__}; pass an object of it")
    if not callable(given):
        raise PhylinkError(
            f"channel must be a Sionna ChannelModel or a function of (frames, rng), not {type(given).__name__}"
        )


def on_own_channel(spec: LinkSpec, given: Any, seed: int) -> OwnLinkSpec:
    """The same link on this channel."""
    if spec.bob.receivers > 1 or any(spec.bob.receiver_gains_db):
        raise PhylinkError(
            "bob.receivers and their gains need a built-in channel; give yours more bob.antennas instead"
        )
    keys = {name: getattr(spec, name) for name in LinkSpec.model_fields}
    keys["channel"] = Channel(model="flat", carrier_ghz=spec.channel.carrier_ghz, speed_mps=spec.channel.speed_mps)
    return OwnLinkSpec(**keys, own=OwnChannel(given, LinkSpec(**keys), seed))
