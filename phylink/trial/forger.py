"""An attack that was found, for the user to keep, inspect and train against."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phylink.attacks.definition import Attack
from phylink.errors import PhylinkError, warn
from phylink.sources.source import Source
from phylink.theory.covariance import means
from phylink.theory.gaussian_attack import noiseless
from phylink.theory.linalg import Array, as_matrix
from phylink.theory.region import error_region
from phylink.theory.seeds import generator
from phylink.trial.senders import Eve

_MOST_VALUES = 2**26


class ForgedFrames(NamedTuple):
    """Frames with a forgery for each. Every array has one frame per row."""

    x: Array
    """Bob's reference."""
    y: Array
    """His estimate when Alice sends."""
    z: Array
    """All that Eve knows. On a link that may end in her own channel to Bob."""
    v: Array
    """What she aims at."""
    u: Array
    """His estimate when she sends."""


class _ChannelGuess(NamedTuple):
    """The best guess of Eve's channel to Bob from the paper's z."""

    gain: Array
    offset: Array
    matters: bool


class Forger:
    """Call it as `forge(z, rng)` for Eve's targets, of shape (frames, n). It also serves as an attack in a study."""

    def __init__(self, name: str, eve: Eve, source: Source) -> None:
        self.__name__, self._source, self._plain = name, source, eve.attack is None
        self.informed, self.labelled = eve.informed or self._plain, eve.labelled
        self._given, self._m = eve.attack, source.model.cov.m

    @cached_property
    def _width(self) -> int:
        return self._source.model_for(self.informed).cov.m

    @cached_property
    def strategy(self) -> Attack:
        """The attack itself. A linear one is a `GaussianAttack`, with its `gain` and `noise_covariance`."""
        if self._given is not None:
            return self._given
        assert self._source.eve.plain_gain
        return noiseless(self._source.informed_model.cov, self._source.eve.plain_gain(), self._source.model.floor)

    def __call__(self, z: ArrayLike, rng: np.random.Generator | None = None) -> Array:
        rows = as_matrix(z, "z").astype(complex)
        if self.labelled and rows.shape[1] == self._m:
            rows = np.column_stack([rows, np.arange(len(rows))])  # as the rows of the recording, from its first
        elif rows.shape[1] == self._m < self._width:
            guess = self._channel_guess
            rows = np.hstack([rows, rows @ guess.gain.T + guess.offset])
            if guess.matters:
                warn(
                    f"The {self.__name__} attack also uses Eve's own channel to Bob, which this z lacks. With a guess "
                    "in its place she is weaker than in the audit. Take frames from forge.frames(), whose z has it."
                )
        elif rows.shape[1] != self._width and not self.labelled:
            raise PhylinkError(f"z must have one frame per row and {self._m} columns, not the shape {rows.shape}")
        try:
            return self.strategy(rows, np.random.default_rng() if rng is None else rng)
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
        source, most = self._source, _MOST_VALUES // max(self._width, self._source.model.cov.n)
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise PhylinkError(f"count must be a whole number from 1 to {most:,}, not {count!r}")
        eve, rng, parts = Eve(None, 0, self), generator(source.seed, "forger"), []
        for batch in source.batches("fit", source.frames_for("fit", count)):
            target = self.strategy(z := eve.observation(batch), rng)
            parts.append((batch.x, batch.y, z, target, batch.forge(None if self._plain else target)))
        return ForgedFrames(*map(np.vstack, zip(*parts, strict=True)))

    @cached_property
    def _channel_guess(self) -> _ChannelGuess:
        models, m = (self._source.model, self._source.informed_model), self._m
        K, mean = models[1].cov.block("z", "z"), means(models[1].cov)[2]
        gain = K[m:, :m] @ np.linalg.pinv(K[:m, :m], hermitian=True)
        without, with_it = (error_region(model.cov, model.solution).exact(0.01) for model in models)
        return _ChannelGuess(gain, mean[m:] - gain @ mean[:m], bool(with_it > 1.1 * without))

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the source behind, since a link cannot be pickled."""
        _ = self.strategy, self._m < self._width and self._channel_guess
        return {name: value for name, value in vars(self).items() if name != "_source"}

    def __repr__(self) -> str:
        return f"Forger({self.__name__!r}, {type(self.strategy).__name__})"
