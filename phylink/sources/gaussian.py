"""A covariance as a source: frames are drawn from the Gaussian model itself."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from phylink.findings import codes
from phylink.findings.finding import Finding
from phylink.rare_events.forgery_law import ForgeryLaw, LinearAttack, law_on_model, linear_part
from phylink.sources.source import Role, Source
from phylink.theory.episodes import Episodes, EveView, noise_steps, pair_episodes
from phylink.theory.frames import gaussian_batches
from phylink.theory.gaussian.covariance import (
    JointCovariance,
    canonical,
    estimated_from,
    on_its_link,
    with_all_eve_knows,
    without_eve,
)
from phylink.theory.gaussian.estimation import FRAMES_PER_DIMENSION, is_a_mean
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.model import ImpairmentModel, with_impairments
from phylink.theory.seeds import derive


class GaussianSource(Source):
    """Frames of a Gaussian model. `findings` say where its covariance came from."""

    draws_from_model = True

    def __init__(
        self,
        model: GaussianModel,
        seed: int,
        findings: Iterable[Finding] = (),
        impairments: ImpairmentModel | None = None,
    ) -> None:
        super().__init__("a covariance", seed)
        self._model = model
        self._given_findings = tuple(findings)
        self.impairments = impairments

    @property
    def model(self) -> GaussianModel:
        return self._model

    @property
    def exact_model(self) -> GaussianModel:
        return self._model

    @cached_property
    def informed_model(self) -> GaussianModel:
        cov = with_all_eve_knows(self._model.cov)
        return self._model if cov is self._model.cov else GaussianModel(cov, self._model.floor)

    def forgery_law(self, attack: LinearAttack) -> ForgeryLaw | None:
        return None if self.impairments else law_on_model(self.model_of(linear_part(attack)).cov, attack)

    def _findings(self) -> Iterator[Finding]:
        yield from self._given_findings
        yield from on_its_link(self.model.cov)
        if self.impairments:
            yield codes.IMPAIRMENTS("The receiver has impairments.")
        yield from _on_samples(self.model.cov)

    def _draw(self, role: Role, frames: int, seed: int) -> Iterator[Episodes]:
        # Thresholds need Alice alone.
        cov = without_eve(self.model.cov) if role == "calibration" else self.informed_model.cov
        steps = noise_steps(self.model.floor)
        if self.impairments:
            steps.append(self.impairments.apply)
        for index, batch in enumerate(with_impairments(gaussian_batches(cov, frames, seed), self.impairments, seed)):
            view = EveView(batch.z[:, : self.model.cov.m], batch.z)
            yield pair_episodes(batch, steps, derive(seed, "floor", index), view)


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
