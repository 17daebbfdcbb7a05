"""The recommended detector, for a user to take away."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phylink.detectors.model_store import ModelStore
from phylink.errors import PhylinkError, unknown
from phylink.progress import watched
from phylink.sources.gaussian import GaussianSource
from phylink.sources.resolve import SourceLike, resolve
from phylink.sources.source import Source
from phylink.theory.gaussian.attack import as_noise_floor
from phylink.theory.gaussian.covariance import JointCovariance
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.model import ImpairmentModel
from phylink.theory.rates import check_rate
from phylink.trial.detector_builder import DetectorBuilder

_IMPAIRMENTS = {
    "random_phase": False,
    "phase_per_antenna": False,
    "slope_turns": 0.0,
    "gain_std_db": 0.0,
    "antennas": 1,
}
_LARGEST = 20
"""For a gain in dB, as in a scenario, and so for a slope too."""
_ALWAYS_MEASURABLE = 0.1
"""An α that even a short recording can hold rows out for."""


@watched()
def recommended_detector(
    cov: SourceLike, alpha: float, *, noise_floor: ArrayLike | None = None, impairments: Mapping[str, Any] | None = None
) -> Any:
    """The detector that holds up best against an Eve who knows it.

    It is the best detector against the maximin attack, with a small penalty on every pattern in u. Without that, a
    very loud forgery could pass. If the `chernoff` detector has a clearly lower guarantee, that one is used.

    Args:
        cov: The joint covariance of x, y and all that Eve knows. Or a scenario, which brings Eve's own
            channel, the noise floor and the impairments with it.
        alpha: The false alarm rate to design for. `.threshold(cov, alpha)` gives the threshold.
        noise_floor: As in `optimal_attack`.
        impairments: For a covariance, what the receiver does to each packet. The keys are `random_phase`,
            `phase_per_antenna` and `gain_std_db` as in a scenario, `slope_turns` for a phase slope within ±
            this many turns per entry, and `antennas` for the number of equal runs of subcarriers in x.

    Returns:
        A `QuadraticDetector`, or with impairments an `ImpairedDetector`. For recorded frames that break the
        model, it is the plain score that an audit would choose. Call any of them as `detector(x, u)`, on
        arrays of shape (frames, n), to get scores of shape (frames,). For a scenario with an enrolment, it is an
        object with `enrol(packets)` and `score(packets)`.

    Examples:
        >>> cov = phylink.analytic_covariance("ofdm", eves_channel=True)
        >>> detector = phylink.recommended_detector(cov, alpha=0.01)
        >>> round(detector.guarantee(cov, alpha=0.01), 2)
        0.46
    """
    check_rate(alpha, "alpha")
    if isinstance(cov, JointCovariance):
        model = GaussianModel(cov, as_noise_floor(noise_floor, cov.n))
        return recommended_on(GaussianSource(model, 0, impairments=_impairments(impairments, cov.n)), alpha)
    if noise_floor is not None or impairments is not None:
        raise PhylinkError("noise_floor and impairments go with a JointCovariance; a scenario has its own")
    return recommended_on(resolve(cov), alpha)


def recommended_on(source: Source, alpha: float) -> Any:
    """The recommended detector. Where that is chosen on frames, they are those that an audit at this α trains on."""
    if source.validity.in_doubt:
        try:
            source = source.for_measuring(alpha)
        except PhylinkError:
            source = source.for_measuring(max(alpha, _ALWAYS_MEASURABLE))
    return DetectorBuilder(source, ModelStore()).built_in("recommended", alpha)


def _impairments(given: Mapping[str, Any] | None, n: int) -> ImpairmentModel | None:
    if not isinstance(given, Mapping | None):
        raise PhylinkError('impairments must be a dictionary, such as {"random_phase": True}')
    keys = {**_IMPAIRMENTS, **(given or {})}
    for key, value in keys.items():
        if key not in _IMPAIRMENTS:
            raise PhylinkError(unknown("impairment", str(key), _IMPAIRMENTS))
        most = n if key == "antennas" else _LARGEST
        if not isinstance(value, int | float | np.number | np.bool_) or not 0 <= value <= most:
            raise PhylinkError(f"{key} must be a number from 0 to {most}, not {value!r}")
    antennas = int(keys["antennas"])
    if antennas != keys["antennas"] or not antennas or n % antennas:
        raise PhylinkError(f"antennas must divide n = {n}, but is {keys['antennas']}")
    phases = antennas if keys["phase_per_antenna"] else int(bool(keys["random_phase"]))
    if not (phases or keys["slope_turns"] or keys["gain_std_db"]):
        return None
    positions = np.arange(n // antennas) - n // antennas // 2
    return ImpairmentModel(positions, antennas, phases, float(keys["slope_turns"]), float(keys["gain_std_db"]))
