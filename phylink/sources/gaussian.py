"""A covariance as a source: frames are drawn from the Gaussian model itself."""

from collections.abc import Iterator

from phylink.sources.source import IMPAIRED, Role, Source, Validity
from phylink.theory.covariance import without_eve
from phylink.theory.distortions import Distortions, with_distortions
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
        distortions: Distortions | None = None,
    ) -> None:
        super().__init__(title, seed)
        self._model, self.distortions = model, distortions
        self._validity = Validity("limit", notes, warnings, True, IMPAIRED if distortions else "")

    @property
    def model(self) -> GaussianModel:
        return self._model

    @property
    def validity(self) -> Validity:
        return self._validity

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        cov = without_eve(self.model.cov) if role == "calibration" else self.model.cov  # thresholds need Alice alone
        batches = with_noise_floor(gaussian_batches(cov, frames, seed), self.model.floor, seed)
        return with_distortions(batches, self.distortions, seed)
