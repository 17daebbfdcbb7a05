"""Calling a user's function `sampler(frames, rng) -> (x, y, z)`, and checking all that it returns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from phylink.data.readers.layout import check_size
from phylink.errors import PhylinkError, what_it_raised
from phylink.theory.linalg import Array

Sampler = Callable[[int, np.random.Generator], Any]

_PROBE_FRAMES = 251
"""A prime, so that it is unlikely to be the length of another axis too."""


class CheckedSampler:
    """It is tried twice at once, with `rng`, so that a mistake shows before any work."""

    def __init__(self, sampler: Sampler, rng: np.random.Generator) -> None:
        name = getattr(sampler, "__name__", type(sampler).__name__).strip("<>")
        self.title = f"the sampler {name!r}"
        self._sampler = sampler
        self.shapes: list[tuple[int, ...]] = []
        """Of one frame of x, of y and of z."""
        first = self(_PROBE_FRAMES, rng)
        self.shapes = [part.shape[1:] for part in first]
        n, _, m = map(math.prod, self.shapes)
        check_size(n, m)
        self._refuse_repeats(first, self(_PROBE_FRAMES, rng))

    def __call__(self, frames: int, rng: np.random.Generator) -> list[Array]:
        """x, y and z, in the shapes that the sampler gives them."""
        try:
            returned = self._sampler(frames, rng)
        except (Exception, SystemExit) as error:
            raise PhylinkError(f"{self.title}, called as sampler({frames}, rng), {what_it_raised(error)}") from error
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            found = f"{len(returned)} values" if isinstance(returned, tuple | list) else type(returned).__name__
            raise PhylinkError(f"{self.title} must return (x, y, z), where z may be None, but it returned {found}")
        x = returned[0]
        y = returned[1]
        z = returned[2] if len(returned) == 3 else None
        given = {"x": x, "y": y, "z": np.zeros((frames, 0)) if z is None else z}
        parts = [self._as_array(name, value, frames) for name, value in given.items()]
        shapes = [part.shape[1:] for part in parts]
        if shapes[0] != shapes[1] or not parts[0].size:
            raise PhylinkError(
                f"{self.title} must return x and y of one shape (frames, n), not {parts[0].shape} and {parts[1].shape}"
            )
        if self.shapes and shapes != self.shapes:
            raise PhylinkError(f"{self.title} changed a frame's shapes from {self.shapes} to {shapes}")
        return parts

    def _as_array(self, name: str, value: Any, frames: int) -> Array:
        try:
            part = np.array(value, complex)
        except (TypeError, ValueError, RuntimeError):
            raise PhylinkError(f"{self.title} returned a {name} that is not an array of numbers") from None
        if part.shape[:1] != (frames,):
            raise PhylinkError(
                f"{self.title} was asked for {frames} frames, but returned {name} of shape {part.shape}; "
                "the first axis must count the frames"
            )
        if not np.isfinite(part).all():
            raise PhylinkError(f"{self.title} returned NaN or infinity in {name}")
        return part

    def _refuse_repeats(self, first: list[Array], second: list[Array]) -> None:
        for name, one, other in zip("xyz", first, second, strict=True):
            if one.any() and np.array_equal(one, other):
                raise PhylinkError(
                    f"{self.title} returns the same frames of {name} each time, so test frames would repeat "
                    "training frames; draw from the rng that it is given, or pass fixed arrays to load_data"
                )
