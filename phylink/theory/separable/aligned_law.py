"""The law of an enrolment whose packets Bob has aligned among themselves.

Aligning takes out some of the fading with the receiver's errors, and leaves errors that a filter for clean packets
would magnify. So in each mode the aligned summary is regressed on the clean one, on simulated enrolments.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from phylink.theory.frames import batch_sizes
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.linalg import Array, adjoint, complex_normal, hermitian_part, psd_factor, regression
from phylink.theory.rows import flat
from phylink.theory.seeds import generator
from phylink.theory.separable.law import Separable

_VALUES = 2**21
_MOST_DRAWS = 4000
_DRAWS_PER_ENTRY = 10


@dataclass(frozen=True, eq=False)
class AlignedLaw(Separable):
    """In a mode of each power, Bob's summary is a gain times the clean one, plus noise of some covariance."""

    changes: Mapping[float, tuple[Array, Array]]

    def covariance(self, power: float) -> Array:
        K = super().covariance(power)
        x = self.parts[0]
        gain, noise = self.changes[power]
        K[x] = gain @ K[x]
        K[:, x] = K[:, x] @ adjoint(gain)
        K[x, x] += noise
        return K


def aligned_law(law: Separable, receiver: ImpairmentModel, alignment: Alignment, line_of_sight: float) -> AlignedLaw:
    """`receiver` and `alignment` are those of the LS estimates."""
    size = law.parts[0].stop
    values = law.enrolment * receiver.size
    draws = max(min(_VALUES // values, _MOST_DRAWS), _DRAWS_PER_ENTRY * size)
    bob = slice(law.antennas.bob)
    covariances = law.time[: law.enrolment, : law.enrolment], law.antennas.covariance[bob, bob], law.frequency
    factors = [psd_factor(K) for K in covariances]
    rng = generator(0, "aligned")
    sums = np.zeros((len(law.frequency), 2 * size, 2 * size), complex)
    for count in batch_sizes(draws, values):
        white = complex_normal(rng, count, *(factor.shape[1] for factor in factors))
        clean = np.einsum("rkaf,tk,ia,sf->rtis", white, *factors, optimize=True)
        clean += np.sqrt(law.noise.enrolment) * complex_normal(rng, *clean.shape)
        rows = flat(clean, 2) + line_of_sight
        aligned = alignment.together(receiver.apply(np.concatenate(rows), rng).reshape(rows.shape))
        # What all packets still share is integrated out when one is judged, so it is no error here.
        errors = alignment.like(aligned, rows.mean(axis=1)) - rows
        both = np.dstack([law.of_enrolment(clean), law.of_enrolment(errors.reshape(clean.shape))]).swapaxes(0, 1)
        sums += both.swapaxes(1, 2) @ both.conj()
    phase = np.tile(alignment.groups.repeat(size // law.antennas.bob), 2)
    changes = {}
    for power in set(law.modes[0].tolist()):
        K = sums[law.modes[0] == power].mean(axis=0) / draws * (phase[:, None] == phase)
        change = regression(K, slice(size, None), slice(size))
        changes[power] = np.eye(size) + change, hermitian_part(K[size:, size:] - change @ K[:size, size:])
    return AlignedLaw(**{field.name: getattr(law, field.name) for field in fields(law)}, changes=changes)
