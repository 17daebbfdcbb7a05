"""The paper's problem for an enrolment and a window: x is the whole enrolment, and u the whole window.

Whatever a detector learns is a function of x, so the limit holds for every model that is trained on Alice's packets.
"""

from functools import cached_property

import numpy as np

from phylink.errors import PhylinkError
from phylink.theory.gaussian.attack import GaussianAttack, forged_ratios
from phylink.theory.gaussian.chernoff import attack_of_order, order_for
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.gaussian.region import ErrorRegion
from phylink.theory.linalg import Array, blas_threads_for
from phylink.theory.separable.law import Separable

MAX_MODE_SIZE = 1024
"""Of the three summaries of one mode together."""

ModeAttacks = dict[float, GaussianAttack]
"""An attack for each power that a mode has."""


class Stack:
    """The divergence adds over the modes, and so do the Chernoff distance and the log likelihood ratio."""

    def __init__(self, law: Separable) -> None:
        if (size := law.parts[2].stop) > MAX_MODE_SIZE:
            raise PhylinkError(
                f"this enrolment and window leave {size} dimensions on each subcarrier, past the limit of "
                f"{MAX_MODE_SIZE}; use fewer antennas or a shorter window"
            )
        self.law = law
        self.powers: list[float] = law.modes[0].tolist()
        self._maximins: dict[float, ModeAttacks] = {}

    @cached_property
    def papers(self) -> "Stack":
        """The same problem for an Eve who does not use her own channel to Bob."""
        return Stack(self.law.without_eves_channel())

    @cached_property
    def models(self) -> dict[float, GaussianModel]:
        """By a mode's power. The shorter of x and y is padded with zeros."""
        x, y, z = self.law.sizes
        n = max(x, y)
        places = np.concatenate([np.arange(x), n + np.arange(y), 2 * n + np.arange(z)])
        floor = np.diag(self.law.noise.forgery * (np.arange(n) < y)) if self.law.noise.forgery else None
        models = {}
        for power in dict.fromkeys(self.powers):
            K = np.zeros((2 * n + z, 2 * n + z), complex)
            K[np.ix_(places, places)] = self.law.covariance(power)
            models[power] = GaussianModel(JointCovariance(K, n), floor)
        return models

    @cached_property
    def optimal(self) -> ModeAttacks:
        """The paper's attack."""
        with blas_threads_for(self.law.parts[1].stop):
            return {power: model.optimal for power, model in self.models.items()}

    @property
    def divergence(self) -> tuple[float, float]:
        """D* in nats, and the solver's gap."""
        _ = self.optimal
        solutions = [self.models[power].optimal for power in self.powers]
        return sum(each.divergence for each in solutions), sum(each.gap for each in solutions)

    def region(self, attacks: ModeAttacks) -> ErrorRegion:
        """What no detector can reach against an attack."""
        return ErrorRegion(self._ratios(attacks))

    def papers_curve(self, alpha: float) -> float:
        """β of the best detector against the paper's attack."""
        return float(self.region(self.optimal).exact(alpha))

    def _ratios(self, attacks: ModeAttacks) -> Array:
        ratios = {}
        for power, model in self.models.items():
            found = forged_ratios(model.cov, attacks[power])
            assert found is not None, "Bob's noise gives both laws the same support"
            ratios[power] = found
        return np.concatenate([ratios[power] for power in self.powers])

    def maximin(self, alpha: float) -> ModeAttacks:
        """The maximin attack does not split into modes. That with the least Chernoff distance does, and is close."""
        if alpha in self._maximins:
            return self._maximins[alpha]
        found = [self.optimal]
        with blas_threads_for(self.law.parts[1].stop):
            for _ in range(2):
                order = order_for(self._ratios(found[-1]), alpha)
                found.append({p: attack_of_order(model.cov, found[-1][p], order) for p, model in self.models.items()})
        return self._maximins.setdefault(alpha, max(found, key=lambda attacks: self.region(attacks).exact(alpha)))
