"""Where the model is in doubt, its β is given only if the frames back it."""

from phylink.attacks.builtin import strangers_among
from phylink.findings import codes
from phylink.sources.source import Source
from phylink.trial.operating_point import OperatingPoint
from phylink.trial.statistics.tally import Rate

_FACTOR = 1.25
"""A prediction is near a measured β if it lies within this factor of it."""
_SLACK = 1e-3
"""It may lie this much further off, since a β near 0 has no useful ratio."""


def can_show(source: Source, predicted: float) -> bool:
    """Whether a predicted β is large enough to show in the independent frames behind the model."""
    sample = source.model.sample
    if sample is None or source.validity.has(codes.REAL_VALUES):
        return False
    return predicted * sample.effective_frames >= 1


def hides_the_channel(source: Source) -> bool:
    """Whether random phases keep most of it out of the covariance, so that any likeness to a measurement is chance."""
    return source.validity.has(codes.PACKET_OFFSETS, codes.KNOWN_OFFSETS)


def is_near(source: Source, predicted: float, measured: Rate) -> bool:
    """Whether it is near a measured β. A model that is known to be wrong gets no benefit of the interval."""
    if hides_the_channel(source):
        return False
    low, high = measured.interval if source.validity.fits_model else (measured.value, measured.value)
    return low / _FACTOR - _SLACK <= predicted <= _FACTOR * high + _SLACK


def modelled_worst(point: OperatingPoint) -> str:
    """The strongest attack that the model describes. A survey's is a model of places that Eve has not recorded."""
    return point.ranked(strangers_among(point.betas) or point.betas)[0]
