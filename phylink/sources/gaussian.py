"""A covariance as a source: frames are drawn from the Gaussian model itself."""

from collections.abc import Iterable, Iterator

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.sources.source import Role, Source
from phylink.theory.covariance import JointCovariance, canonical, estimated_from, without_eve
from phylink.theory.distortions import Distortions, with_distortions
from phylink.theory.estimation import FRAMES_PER_DIMENSION, is_a_mean
from phylink.theory.frames import Frames, gaussian_batches, with_noise_floor
from phylink.theory.model import GaussianModel


class GaussianSource(Source):
    """Frames of a Gaussian model. `findings` say where its covariance came from."""

    draws_from_model = True

    def __init__(
        self,
        model: GaussianModel,
        seed: int,
        findings: Iterable[Finding] = (),
        distortions: Distortions | None = None,
    ) -> None:
        super().__init__("a covariance", seed)
        self._model = model
        self._given_findings = tuple(findings)
        self.distortions = distortions

    @property
    def model(self) -> GaussianModel:
        return self._model

    @property
    def exact_model(self) -> GaussianModel:
        return self._model

    def _findings(self) -> Iterator[Finding]:
        yield from self._given_findings
        if self.distortions:
            yield codes.IMPAIRMENTS("The receiver has impairments.")
        yield from _on_samples(self.model.cov)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Frames]:
        cov = without_eve(self.model.cov) if role == "calibration" else self.model.cov  # thresholds need Alice alone
        batches = with_noise_floor(gaussian_batches(cov, frames, seed), self.model.floor, seed)
        return with_distortions(batches, self.distortions, seed)


def _on_samples(cov: JointCovariance) -> Iterator[Finding]:
    """For a covariance of `from_samples`, which has passed none of the checks of `load_data`."""
    if (origin := estimated_from(cov)) is None:
        return
    frames, mean = origin
    text = f"The covariance comes from {frames:,} frames."
    if frames < FRAMES_PER_DIMENSION * canonical(cov).size:
        yield codes.FEW_SAMPLES(text)
    elif is_a_mean(mean, cov.matrix, frames):
        yield codes.SAMPLE_MEAN(f"{text} Their mean was not removed.")
    else:
        yield codes.ESTIMATED_COVARIANCE(text)
