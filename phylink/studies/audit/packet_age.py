"""How β falls with the age of the packet that Eve sends again."""

from dataclasses import replace

import numpy as np

from phylink.attacks.guesses import Earlier
from phylink.attacks.observation import aim
from phylink.report.numbers import estimate
from phylink.report.page import Table
from phylink.sources.source import Source
from phylink.studies.audit.survey_details import RateAt, rate_at
from phylink.theory.seeds import generator
from phylink.trial.operating_point import OperatingPoint

_AGES = (1, 3, 10, 30, 100, 300)
_MOST_ROWS = 3000


def beta_by_packet_age(source: Source, point: OperatingPoint) -> tuple[RateAt, ...]:
    """On the test rows of a capture. Empty unless `recent-packet` was tried."""
    if "recent-packet" not in point.betas or "recent-packet" not in source.eve.guesses:
        return ()
    (recent,) = source.eve.guesses["recent-packet"]()
    if not isinstance(recent, Earlier):
        return ()
    rng = generator(source.seed, "ages")
    rows = source.frames_for("test", _MOST_ROWS)
    batches = list(source.batches("test", rows))
    detector = point.detector

    def rate(age: int) -> RateAt:
        attack = replace(recent, delay=age)
        scores = [detector.score(batch, batch.forge(aim(attack, batch.seen, rng))) for batch in batches]
        return rate_at(age, source.clusters("test", rows), np.concatenate(scores) <= detector.threshold)

    return tuple(rate(age) for age in _AGES if age < len(recent.rows) / 2)


def age_tables(name: str, rates: tuple[RateAt, ...]) -> list[Table]:
    """One, if a recent packet does clearly better than an old one."""
    if not rates or rates[0].rate <= rates[-1].rate_interval[1]:
        return []
    rows = [[f"{rate.at:g}", estimate(rate.rate, rate.rate_interval)] for rate in rates]
    return [Table(f"β of {name} by the age of the packet that Eve replays", ["rows before x", "β"], rows)]
