"""A covariance as a source: frames are drawn from the Gaussian model itself."""

from collections.abc import Iterator

from phylink.sources.source import IMPAIRED, TOO_FEW_FRAMES, GuaranteeStatus, Role, Source, Validity
from phylink.theory.covariance import JointCovariance, canonical, estimated_from, without_eve
from phylink.theory.distortions import Distortions, with_distortions
from phylink.theory.estimation import FRAMES_PER_DIMENSION, is_a_mean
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
        self._validity = Validity("limit", notes, warnings, True, IMPAIRED if distortions else _doubt(model.cov))

    @property
    def guarantee_status(self) -> GuaranteeStatus:
        status = super().guarantee_status
        return "predicted" if status == "proved" and estimated_from(self.model.cov) else status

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


def _doubt(cov: JointCovariance) -> str:
    """The reason to give no guarantee for a covariance of `from_samples`, if there is one."""
    if (origin := estimated_from(cov)) is None:
        return ""
    frames, mean = origin
    if frames < FRAMES_PER_DIMENSION * canonical(cov).size:
        return TOO_FEW_FRAMES
    return "its frames have a mean, which load_data would allow for" if is_a_mean(mean, cov.matrix, frames) else ""
