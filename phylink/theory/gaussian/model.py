"""The Gaussian model that attacks and detectors are planned on."""

from functools import cached_property

from phylink.errors import PhylinkError
from phylink.progress import report_progress
from phylink.theory.gaussian.ascent import maximin_from
from phylink.theory.gaussian.attack import GaussianAttack
from phylink.theory.gaussian.chernoff import chernoff_attack
from phylink.theory.gaussian.covariance import JointCovariance, canonical, with_z_cut_to
from phylink.theory.gaussian.estimation import SampleCovariance
from phylink.theory.gaussian.region import error_region
from phylink.theory.linalg import Array
from phylink.theory.solver.optimal import OptimalAttack, optimal_attack

MAX_SEARCH_SIZE = 256
"""The largest n on which attacks are searched for, and guarantees proved."""


class GaussianModel:
    """A covariance and a noise floor, with the attacks that follow from them, each worked out once.

    Args:
        cov: The joint covariance of x, y and z.
        floor: Covariance of the noise that Bob's receiver adds to every forgery, if any.
        sample: The frames behind `cov`, if it was estimated. `cov` is their covariance, or a shrunk form of it.
    """

    def __init__(
        self, cov: JointCovariance, floor: Array | None = None, sample: SampleCovariance | None = None
    ) -> None:
        self.cov = cov
        self.floor = floor
        self.sample = sample
        self._maximins: dict[float, GaussianAttack] = {}
        self._chernoffs: dict[float, GaussianAttack] = {}

    @property
    def rank(self) -> int:
        """The number of directions in which Alice's y is not fixed by x."""
        return len(canonical(self.cov).from_u)

    @cached_property
    def unshrunk(self) -> "GaussianModel":
        """The model of the frames' covariance as it stands."""
        if self.sample is None or self.sample.covariance is self.cov:
            return self
        return GaussianModel(self.sample.covariance, self.floor, self.sample)

    @cached_property
    def solution(self) -> OptimalAttack:
        """What the solver returns. Its divergence may be infinite."""
        return optimal_attack(self.cov, noise_floor=self.floor)

    @property
    def optimal(self) -> OptimalAttack:
        """The paper's attack, or an error if D* is infinite."""
        if self.solution.cause:
            raise PhylinkError(f"D* is infinite, so there is nothing to measure: {self.solution.cause}")
        return self.solution

    def with_z_cut_to(self, m: int) -> "GaussianModel":
        """The model in which Eve has only the first `m` entries of z."""
        return GaussianModel(with_z_cut_to(self.cov, m), self.floor)

    def papers_curve(self, alpha: float) -> float:
        """β of the best detector against the paper's attack."""
        return float(error_region(self.cov, self.solution).exact(alpha))

    def maximin(self, alpha: float) -> GaussianAttack:
        """The maximin attack at this α."""
        if alpha not in self._maximins:
            report_progress("Searching for the maximin attack")
            self._maximins[alpha] = maximin_from(self.cov, self.optimal, alpha)
        return self._maximins[alpha]

    def chernoff(self, alpha: float) -> GaussianAttack:
        """The attack with the least Chernoff distance: nearly as strong, and much quicker to find."""
        if alpha not in self._chernoffs:
            self._chernoffs[alpha] = chernoff_attack(self.cov, self.optimal, alpha)
        return self._chernoffs[alpha]
