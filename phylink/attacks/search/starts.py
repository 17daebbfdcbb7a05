"""Where the search starts: from Eve's best guesses, each sent in several kinds of way."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.linalg import dft

from phylink.attacks.definition import EvesKnowledge
from phylink.attacks.guesses import OneOf
from phylink.attacks.observation import Attack
from phylink.attacks.search.breeding import bred_packets
from phylink.attacks.search.climb import Search
from phylink.attacks.search.family import Basis, Family, Guesses, Shape, Tuned
from phylink.theory.gaussian.covariance import scatter
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import Array, power
from phylink.theory.seeds import generator

_MEAN_AMPLITUDE = np.pi / 4
"""The lift that gives an entry of which she knows nothing its mean amplitude."""
_LEAST_MISSING = 0.05
"""Of Alice's power in an entry, so that a lift has some effect everywhere."""
_PLAIN = Shape()
LIFTED = Shape(lift=_MEAN_AMPLITUDE)
_SCALES = (0.5, 0.8, 1.0, 1.25)
_LOUD = (2.5, 20.0, 1000.0)
_QUIET = 1e-3
_CONTRASTS = (2.0, 4.0, 10.0)
_NOISE = 0.7


def searched(
    eve: EvesKnowledge,
    guesses: Sequence[Attack | Guesses],
    *,
    share: float = 1.0,
    alignment: Alignment | None = None,
    finish: Callable[[Array], Array] = np.asarray,
) -> Tuned:
    """The best attack found from these guesses, of which the first is nearest to Alice's packet.

    `share` is that of her budget, and the other arguments are those of a `Family`.
    """
    noises = _noises(eve) if eve.enrolled else []
    typical = [] if eve.detector.score.pair else [OneOf(*bred_packets(eve, eve.search_frames[0], [1.0]))]
    search = Search(eve, Family([*guesses, *typical], noises, None, alignment, finish), share)
    bases = bases_of(search.genuine, search.guessed, eve.abilities.alignment)
    entries = bases[0]
    count = search.guess_count - len(typical)
    singles = [search.start({index: 1}, shape, entries) for index in range(count) for shape in (_PLAIN, LIFTED)]
    best = list(dict.fromkeys(search.order(singles) // 2))[:2]
    mixes = [*({index: 1.0} for index in best), dict.fromkeys(best, 1 / len(best))]

    def starts(shapes: Iterable[Shape], basis: Basis = entries) -> list[Tuned]:
        return [search.start(mix, shape, basis) for shape in shapes for mix in mixes]

    def scaled(shape: Shape, scales: Iterable[float]) -> list[Shape]:
        return [shape._replace(log_scale=np.log(scale)) for scale in scales]

    kinds = [
        starts(scaled(_PLAIN, _SCALES)),
        [start for basis in bases for start in starts([Shape(lift=0.3), LIFTED], basis)],
        starts([*scaled(_PLAIN, _LOUD), *scaled(LIFTED, _LOUD)]),
        starts(shape._replace(log_contrast=np.log(each)) for shape in (_PLAIN, LIFTED) for each in _CONTRASTS),
    ]
    if noises:
        levels = _NOISE * np.eye(len(noises))
        kinds.append([search.start(mixes[0], shape, entries, each) for shape in (_PLAIN, LIFTED) for each in levels])
    if typical:
        kinds.append([search.start({count: 1}, shape, entries) for shape in scaled(_PLAIN, (_QUIET, *_SCALES))])
    # Silence passes some scores that look for a misfit, and no climb leads there.
    return search.unless_beaten(search.best(kinds), starts(scaled(_PLAIN, [_QUIET]))[0])


def bases_of(genuine: Array, guessed: Array, alignment: Alignment | None) -> list[Basis]:
    """Those in which people take amplitudes: subcarriers, the taps of each antenna pair, and principal components."""
    pairs = len(alignment.groups) if alignment else 1
    taps = np.kron(np.eye(pairs), dft(genuine.shape[1] // pairs, scale="sqrtn"))
    bases = []
    for columns in (None, taps, np.linalg.eigh(scatter(genuine))[1]):
        alices, eves = (power(rows if columns is None else rows @ columns.conj()) for rows in (genuine, guessed))
        powers = alices.mean(axis=0)
        bases.append(Basis(columns, powers, np.maximum(powers - eves.mean(axis=0), _LEAST_MISSING * powers)))
    return bases


def _noises(eve: EvesKnowledge) -> list[OneOf]:
    """From her own placements: a stranger's window, Alice's drift since her enrolment, and one packet's noise."""
    assert eve.abilities.alignment
    turning = eve.abilities.alignment.without_gain()
    windows = []
    drifts = []
    steps = []
    for batch in eve.search_frames:
        for claim, row in zip(*np.unique(batch.claims, return_index=True), strict=True):
            mean = batch.enrolments.means[claim]
            turned = turning.rows(np.vstack([batch.enrolments.packets[claim][-2:], batch.y[row]]), mean)
            windows.append(batch.y[row])
            drifts.append(turned[-batch.y.shape[1] :] - mean)
            steps.append((turned[1] - turned[0]) / np.sqrt(2))
    noises = generator(eve.seed, "noises").choice(np.array(steps), np.shape(windows)[:2])
    return [OneOf(np.array(rows)) for rows in (windows, drifts, noises)]
