"""A covariance as a source: frames are drawn from the Gaussian model itself."""

from collections.abc import Iterator

from phylink.sources.source import Role, Source, Validity
from phylink.theory.covariance import JointCovariance
from phylink.theory.frames import Frames, gaussian_batches, with_noise_floor
from phylink.theory.model import GaussianModel


class GaussianSource(Source):
    """Frames of a Gaussian model, with whatever there is to say about where its covariance came from."""

    def __init__(
        self,
        model: GaussianModel,
        seed: int,
        title: str = "a covariance",
        notes: tuple[str, ...] = (),
        warnings: tuple[str, ...] = (),
    ) -> None:
        super().__init__(title, seed)
        self._model, self._validity = model, Validity("limit", notes, warnings, frames_follow_model=True)

    @property
    def model(self) -> GaussianModel:
        return self._model

    @property
    def validity(self) -> Validity:
        return self._validity

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        cov = self.model.cov
        if role == "calibration":  # thresholds need Alice alone
            cov = JointCovariance(cov.matrix[: 2 * cov.n, : 2 * cov.n], cov.n, rounding=cov.rounding)
        return with_noise_floor(gaussian_batches(cov, frames, seed), self.model.floor, seed)
