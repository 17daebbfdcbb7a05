"""The law of a linear attack on a link, read off the link itself."""

from typing import TYPE_CHECKING

import numpy as np

from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack, linear_part, stretched
from phylink.theory.gaussian.attack import own_noise
from phylink.theory.linalg import Array, adjoint, complex_normal

if TYPE_CHECKING:
    from phylink.link.from_draws import LinkFromDraws

MAX_DRAWS = 4096
"""Taps and noise samples in one frame. A larger link is only counted."""
MAX_ESTIMATES = 256
"""Entries of x before interpolation. A larger link is only counted."""


def law_on_link(link: "LinkFromDraws", attack: LinearAttack) -> ForgeryLaw:
    """The white vector is the part of the link's draws, and of Eve's own noise, that bears on x and u."""
    linear = linear_part(attack)
    x, z, noise = link.response
    own = own_noise(linear)
    m = linear.gain.shape[1]
    target = z[:, :m] @ linear.gain.T
    mean = np.concatenate([x[0], target[0] + linear.offset, noise[0]])
    parts = [np.hstack([rows[1:].T, extra]) for rows, extra in ((x, 0 * own), (target, own), (noise, 0 * own))]
    basis = np.zeros((0, parts[0].shape[1]), complex)
    sizes = []
    for part in parts:
        _, singular, directions = np.linalg.svd(part - part @ adjoint(basis) @ basis, full_matrices=False)
        basis = np.vstack([basis, directions[singular > 1e-6 * np.linalg.norm(part)]])
        sizes.append(len(basis))

    def transmit(white: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        draws = complex_normal(rng, len(white), basis.shape[1])
        draws += (white - draws @ basis.T) @ basis.conj()
        frames, noise = link.frames(draws[:, : link.size])
        aim = frames.seen.knowing(True).z[:, :m] @ linear.gain.T + draws[:, link.size :] @ own.T + linear.offset
        return frames.pairs.x, link.forge(frames, stretched(attack, aim), noise)

    return ForgeryLaw(np.vstack(parts) @ adjoint(basis), mean, sizes[0], sizes[1], transmit)
