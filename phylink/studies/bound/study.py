"""D* and the error curves of any source, with no forging."""

from collections.abc import Sequence

import numpy as np

from phylink.errors import PhylinkError
from phylink.findings import codes
from phylink.progress import watched
from phylink.scenario.schema import Scenario
from phylink.sources.resolve import SourceLike, resolve
from phylink.sources.source import Source
from phylink.studies.answers import on_eves_antennas, usual_alpha
from phylink.studies.band import band_of
from phylink.studies.bound.checked import checked_fields
from phylink.studies.bound.result import Bound
from phylink.studies.curves import curves_around, curves_at
from phylink.studies.divergence import divergence_on, on_the_bias
from phylink.studies.source_fields import fields_of
from phylink.studies.stored import announce
from phylink.theory.rates import check_rate

_PLOTTED = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 0.6)
_CHEAP_SIZE = 64
"""Up to so many dimensions, the band at those α takes a few seconds."""


@watched()
def bound(source: SourceLike, *, alphas: Sequence[float] | None = None) -> Bound:
    """How well the best detector can do on a link or on your data: the limit, the guarantee and D*.

    A scenario with an analytic covariance needs no simulation and does not load TensorFlow. Other
    scenarios simulate their training frames.

    Args:
        source: A `JointCovariance`, a scenario, `ChannelData`, a file of either, or your own simulator
            as a function `sampler(frames, rng) -> (x, y, z)`.
        alphas: False alarm rates for the table. By default the scenario's, or 0.1, 0.01 and 0.001.

    Returns:
        A `Bound`, with D* in nats as `divergence`, and the limit and the guarantee at each α in `band`.

    Examples:
        >>> result = phylink.bound("ofdm", alphas=[0.01])
        >>> round(result.divergence, 2), round(result.band.limit[0], 3), round(result.band.guarantee[0], 3)
        (3.65, 0.451, 0.461)
    """
    resolved = resolve(source)
    rates = (
        (resolved.origin.scenario or Scenario()).simulation.alphas
        if alphas is None
        else tuple(np.ravel(alphas).tolist())
    )
    for alpha in rates:
        check_rate(alpha, "alpha")
    result = compute_bound(resolved, rates)
    announce(result)
    return result


def compute_bound(source: Source, rates: tuple[float, ...], *, curves: bool = True) -> Bound:
    """`bound`, with warnings in the result only."""
    theory = source.theory
    if theory.why_no_limit:
        raise PhylinkError(
            f"There is no limit for this enrolment, since {theory.why_no_limit}. Measure a detector on it with audit"
        )
    plain = theory.plain_model
    validity = source.validity
    divergence = divergence_on(source, () if validity.in_doubt else rates)
    no_band = theory.why_no_band
    # The figure gets more points of the band than the table, where they are cheap.
    more = _PLOTTED if curves and theory.size <= _CHEAP_SIZE and not source.impairments else ()
    band = None if no_band or not rates else band_of(source, sorted({*rates, *more}))
    if validity.in_doubt:
        fields = checked_fields(source, rates, curves)
    else:
        fields = {"limits": curves_at(source, rates), "curves": curves_around(source, rates) if curves else None}
    findings = list(validity.findings)
    if rates:
        findings += on_eves_antennas(source, usual_alpha(rates))
    if unproved := no_band or theory.why_no_guarantee(min(rates, default=1.0)):
        findings.append(codes.NO_GUARANTEE(f"There is no guarantee, since {unproved}."))
    if not no_band:
        findings += on_the_bias(plain, divergence.limit_estimates)
    if not validity.in_doubt and (cause := theory.why_infinite):
        text = f"D* is infinite: {cause}. Noise-free, constant or too few estimates do that; real ones rarely do."
        findings.append(codes.INFINITE_DIVERGENCE(text))
    return Bound(
        source=source.origin.title,
        effective_frames=plain and plain.sample and plain.sample.effective_frames,
        band=band and band.at(rates),
        band_curve=band if curves else None,
        findings=tuple(findings),
        **fields_of(source),
        **fields,
        **dict(divergence),
    )
