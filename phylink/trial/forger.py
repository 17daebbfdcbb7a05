"""An attack that was found, for the user to keep, inspect and train against."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phylink.attacks.observation import Attack, ObservingAttack, aim, precoding_of
from phylink.attacks.on_streams import BestGuess, StackAttack, matrices_on_streams
from phylink.errors import PhylinkError, warn
from phylink.sources.source import Source
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.attack import GaussianAttack, noiseless
from phylink.theory.gaussian.covariance import means
from phylink.theory.linalg import Array, as_matrix
from phylink.theory.precoding import Precoding
from phylink.theory.seeds import generator
from phylink.trial.senders import Eve

_MOST_VALUES = 2**26


class ForgedFrames(NamedTuple):
    """Frames with a forgery for each. Each has one frame per row, and with an enrolment or a window also packets."""

    x: Array
    """Bob's reference."""
    y: Array
    """His estimate when Alice sends."""
    z: Array
    """All that Eve knows. On a link it may end in her own channel to Bob, and on recorded frames in their labels.

    On a link with an enrolment it is all that she heard.
    """
    v: Array
    """What she aims at."""
    u: Array
    """His estimate when she sends."""


@dataclass(frozen=True)
class _JustTransmitting:
    """On an enrolment, Eve's summary does not say what ordinary pilots would give."""

    name: str

    def __call__(self, z: Array, rng: np.random.Generator) -> Array:
        raise PhylinkError(f"in the {self.name} attack Eve just transmits, and has no target; use forge.frames()")


class Forger(ObservingAttack):
    """Call it as `forge(z, rng)` for Eve's targets, shaped like y. It also serves as an attack in a study."""

    def __init__(self, name: str, eve: Eve, source: Source, labelled: bool) -> None:
        self.__name__ = name
        self._source = source
        self._given = eve.attack
        self._mode = eve.mode
        self._protocol = source.protocol
        self._view_of = source.eve.posterior().view_of if source.eve.posterior else None
        self._m = source.model.cov.m
        scenario = source.origin.scenario
        self._heard_shape = scenario.protocol.earlier_packets if scenario else 1, self._m
        self.labelled = labelled
        self.informed = eve.informed or eve.attack is None

    @cached_property
    def _width(self) -> int:
        """Of the z that the attack takes."""
        return self._source.model_for(self.informed).cov.m

    @cached_property
    def _label_count(self) -> int:
        """The number of labels that the attack takes beside z."""
        return len(next(self._source.batches("fit", 1)).seen.labels) if self.labelled and not self._view_of else 0

    @property
    def precoding(self) -> Precoding | None:
        return precoding_of(self._given)

    @property
    def strategy(self) -> Attack:
        """The attack itself. A linear one is a `GaussianAttack`, with its `gain` and `noise_covariance`."""
        return self if self._label_count else self._attack

    @cached_property
    def _attack(self) -> Attack:
        if self._given is not None:
            return self._given
        if self._view_of:
            return _JustTransmitting(self.__name__)
        assert self._source.eve.plain_gain
        return noiseless(self._source.informed_model.cov, self._source.eve.plain_gain(), self._source.model.floor)

    def __call__(self, z: ArrayLike, rng: np.random.Generator | None = None) -> Array:
        """`z` is either the paper's, or that of `frames`, which is all of an observation in one array."""
        rng = np.random.default_rng() if rng is None else rng
        seen = self._view_of_all_heard(z) if self._view_of else self._view_of_rows(as_matrix(z, "z").astype(complex))
        targets = self.aim(seen, rng)
        return self._protocol.stacked([np.broadcast_to(targets, (len(targets), seen.window, targets.shape[2]))])

    def _view_of_rows(self, z: Array) -> EveView:
        if z.shape[1] != self._width + self._label_count:
            return EveView(z, window=self._protocol.window)
        labels = tuple(z[:, self._width :].real.astype(int).T)
        return EveView(z[:, : self._width], labels=labels, window=self._protocol.window)

    def _view_of_all_heard(self, z: ArrayLike) -> EveView:
        assert self._view_of
        if np.shape(z)[1:] != self._heard_shape:
            raise PhylinkError(
                f"z must be all that Eve heard, with frames of shape {self._heard_shape}, not {np.shape(z)}"
            )
        self._warn_of_a_guessed_channel()
        return self._view_of(np.asarray(z, complex))

    def aim(self, seen: EveView, rng: np.random.Generator) -> Array:
        if self._view_of:
            known = seen.placements
            if not known or (known.heard.shape[1:], seen.window) != (self._heard_shape, self._protocol.window):
                raise PhylinkError(f"the {self.__name__} attack was found for another enrolment or window")
            seen = self._view_of(known.heard, known.own_channel, seen.labels[0]).knowing(self.informed)
        if seen.z.shape[1] == self._m < self._width:
            self._warn_of_a_guessed_channel()
            gain, offset = self._channel_guess
            seen = replace(seen, z=np.hstack([seen.z, seen.z @ gain.T + offset]))
        if seen.z.shape[1] != self._width:
            raise PhylinkError(f"z must have one frame per row and {self._m} columns, not the shape {seen.z.shape}")
        try:
            return aim(self._attack, seen, rng)
        except IndexError:
            raise PhylinkError(
                f"the {self.__name__} attack looks up recorded packets, so take its z from forge.frames()"
            ) from None

    def frames(self, count: int = 20_000) -> ForgedFrames:
        """Frames of the audit's source with this attack's forgeries, to train a detector on.

        They are never those on which an audit measures. Recorded data may have fewer than `count` of them.
        """
        if not hasattr(self, "_source"):
            raise PhylinkError("this attack was copied without its source, so it has no frames")
        source = self._source
        most = _MOST_VALUES // max(self._width, source.model.cov.n, math.prod(self._heard_shape))
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise PhylinkError(f"count must be a whole number from 1 to {most:,}, not {count!r}")
        rng = generator(source.seed, "forger")
        eve = Eve(self._given, 0, mode=self._mode)
        parts = []
        for batch in source.batches("examples", source.frames_for("examples", count)):
            seen = batch.seen.knowing(self.informed)
            v = None if isinstance(self._attack, _JustTransmitting) else aim(self._attack, seen, rng)
            u = eve.at_her_radio(batch).forge(None if self._given is None else v)
            z = seen.all_heard if self._view_of else np.column_stack([seen.z, *seen.labels[: self._label_count]])
            parts.append((batch.earlier, batch.y, z, np.broadcast_to(u if v is None else v, u.shape), u))
        x, y, heard, v, u = zip(*parts, strict=True)
        shortest = min(each.shape[1] for each in x)
        stacked = self._protocol.stacked
        arrays = stacked(each[:, -shortest:] for each in x), stacked(y), np.vstack(heard), stacked(v), stacked(u)
        return ForgedFrames(*(array[:count] for array in arrays))

    def _warn_of_a_guessed_channel(self) -> None:
        if self._channel_matters:
            warn(
                f"The {self.__name__} attack also uses Eve's own channel to Bob, which this z lacks. With a guess "
                "in its place she is weaker than in the audit. Take frames from forge.frames(), where she has it."
            )

    @cached_property
    def _channel_matters(self) -> bool:
        return self._m < self._width and self._source.theory.eves_channel_matters()

    @cached_property
    def _channel_guess(self) -> tuple[Array, Array]:
        """The gain and the offset of her best guess of it from the paper's z."""
        m = self._m
        cov = self._source.informed_model.cov
        K = cov.block("z", "z")
        mean = means(cov)[2]
        gain = K[m:, :m] @ np.linalg.pinv(K[:m, :m], hermitian=True)
        return gain, mean[m:] - gain @ mean[:m]

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the source behind, since a link cannot be pickled."""
        _ = self._attack, self._label_count, self._channel_matters
        if self._m < self._width:
            _ = self._channel_guess
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def __repr__(self) -> str:
        return f"Forger({self.__name__!r}, {type(self._attack).__name__})"


def as_matrices(forger: Forger) -> dict[str, Array | None]:
    """G, W and the offset of a linear attack; nothing for another. On an enrolment, G takes all that Eve heard."""
    attack = forger.strategy
    if forger._view_of and isinstance(attack, GaussianAttack | StackAttack | BestGuess):
        return matrices_on_streams(
            attack, forger._view_of, forger._heard_shape, forger.informed, forger._source.model.floor
        )
    if isinstance(attack, GaussianAttack):
        return {
            "G": attack.gain,
            "W": attack.noise_covariance,
            "offset": attack.offset,
            "noise_floor": attack.noise_floor,
        }
    return {}
