"""An attack that was found, for the user to keep, inspect and train against."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phylink.attacks.observation import Attack, Observation, ObservingAttack, aim, observe
from phylink.errors import PhylinkError, warn
from phylink.sources.source import Source
from phylink.theory.gaussian.attack import noiseless
from phylink.theory.gaussian.covariance import means
from phylink.theory.linalg import Array, as_matrix
from phylink.theory.seeds import generator
from phylink.trial.limits import eves_channel_matters
from phylink.trial.senders import Eve

_MOST_VALUES = 2**26


class ForgedFrames(NamedTuple):
    """Frames with a forgery for each. Every array has one frame per row."""

    x: Array
    """Bob's reference."""
    y: Array
    """His estimate when Alice sends."""
    z: Array
    """All that Eve knows. On a link it may end in her own channel to Bob, and on recorded frames in their labels."""
    v: Array
    """What she aims at."""
    u: Array
    """His estimate when she sends."""


class Forger(ObservingAttack):
    """Call it as `forge(z, rng)` for Eve's targets, of shape (frames, n). It also serves as an attack in a study."""

    def __init__(self, name: str, eve: Eve, source: Source, labelled: bool) -> None:
        self.__name__ = name
        self._source = source
        self._given = eve.attack
        self._m = source.model.cov.m
        self.labelled = labelled
        self.informed = eve.informed or eve.attack is None

    @cached_property
    def _width(self) -> int:
        """Of the z that the attack takes."""
        return self._source.model_for(self.informed).cov.m

    @cached_property
    def _label_count(self) -> int:
        """The number of labels that the attack takes beside z."""
        return len(next(self._source.batches("fit", 1)).labels) if self.labelled else 0

    @property
    def strategy(self) -> Attack:
        """The attack itself. A linear one is a `GaussianAttack`, with its `gain` and `noise_covariance`."""
        return self if self._label_count else self._attack

    @cached_property
    def _attack(self) -> Attack:
        if self._given is not None:
            return self._given
        assert self._source.eve.plain_gain
        return noiseless(self._source.informed_model.cov, self._source.eve.plain_gain(), self._source.model.floor)

    def __call__(self, z: ArrayLike, rng: np.random.Generator | None = None) -> Array:
        """`z` is either the paper's, or that of `frames`, which is all of an observation in one array."""
        rows = as_matrix(z, "z").astype(complex)
        seen = Observation(rows)
        if rows.shape[1] == self._width + self._label_count:
            seen = Observation(rows[:, : self._width], tuple(rows[:, self._width :].real.astype(int).T))
        return self.aim(seen, np.random.default_rng() if rng is None else rng)

    def aim(self, seen: Observation, rng: np.random.Generator) -> Array:
        if seen.z.shape[1] == self._m < self._width:
            seen = Observation(self._with_a_guessed_channel(seen.z), seen.labels)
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
        most = _MOST_VALUES // max(self._width, source.model.cov.n)
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise PhylinkError(f"count must be a whole number from 1 to {most:,}, not {count!r}")
        rng = generator(source.seed, "forger")
        parts = []
        for batch in source.batches("fit", source.frames_for("fit", count)):
            seen = observe(batch, self.informed)
            target = aim(self._attack, seen, rng)
            u = batch.forge(None if self._given is None else target)
            parts.append((batch.x, batch.y, np.column_stack([seen.z, *seen.labels[: self._label_count]]), target, u))
        return ForgedFrames(*map(np.vstack, zip(*parts, strict=True)))

    def _with_a_guessed_channel(self, z: Array) -> Array:
        gain, offset, matters = self._channel_guess
        if matters:
            warn(
                f"The {self.__name__} attack also uses Eve's own channel to Bob, which this z lacks. With a guess "
                "in its place she is weaker than in the audit. Take frames from forge.frames(), whose z has it."
            )
        return np.hstack([z, z @ gain.T + offset])

    @cached_property
    def _channel_guess(self) -> tuple[Array, Array, bool]:
        """The gain and the offset of her best guess of it from the paper's z, and whether the channel matters."""
        m = self._m
        cov = self._source.informed_model.cov
        K = cov.block("z", "z")
        mean = means(cov)[2]
        gain = K[m:, :m] @ np.linalg.pinv(K[:m, :m], hermitian=True)
        return gain, mean[m:] - gain @ mean[:m], eves_channel_matters(self._source)

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the source behind, since a link cannot be pickled."""
        _ = self._attack, self._label_count
        if self._m < self._width:
            _ = self._channel_guess
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def __repr__(self) -> str:
        return f"Forger({self.__name__!r}, {type(self._attack).__name__})"
