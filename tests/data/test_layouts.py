import numpy as np
import pytest

import phylink
from phylink.theory.linalg import complex_normal
from tests.helpers import tolerate_warnings

CSI = complex_normal(np.random.default_rng(0), 300, 2, 6)
ROWS = CSI.reshape(300, -1)
PAIRS = np.stack([CSI.real, CSI.imag], -1)


def first(array, **options):
    return phylink.load_data({"csi": array}, lag=1, **options).frames.x


@pytest.mark.parametrize(
    ("array", "axes"),
    [
        (PAIRS, None),
        (np.moveaxis(PAIRS.reshape(300, 12, 2), 2, 1), None),
        (CSI.reshape(300, 1, 2, 1, 1, 1, 6), None),
        (np.pad(CSI, ((0, 0), (1, 1), (0, 0))), None),
        (PAIRS.transpose(3, 2, 1, 0), "complex,subcarrier,antenna,frame"),
        (PAIRS.reshape(300, 2, 12), "Packets, RX, subcarriers*complex"),
        (np.concatenate([CSI.real, CSI.imag], -1), "frame,antenna,complex*subcarrier"),
        (CSI.reshape(600, 6), "frame*2,subcarrier"),
        (PAIRS.reshape(300, 24), ["frame", "2*subcarrier*complex"]),
    ],
)
def test_every_layout_gives_the_same_rows(array, axes):
    assert np.array_equal(first(array, axes=axes), ROWS[:-1])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.ones((20, 242)), {}, "unclear which axis counts frames"),
        (np.ones((242, 20)), {}, "unclear which axis counts frames"),
        (np.ones((300, 8, 4), complex), {"subcarriers": "0-1"}, "unclear which axis .* holds the subcarriers"),
        (np.moveaxis(PAIRS, 3, 1), {}, "unclear which axis .* holds real and imaginary"),
        (CSI, {"axes": "frame,subcarrier"}, "2 names, but the array has 3 axes"),
        (CSI, {"axes": "frame,antena,subcarrier"}, "did you mean 'antenna'"),
        (CSI, {"axes": "frame,antenna,subcarrier*4"}, "cannot be read as"),
        (CSI, {"axes": "frame,complex,subcarrier"}, "complex already"),
    ],
)
def test_a_doubtful_layout_is_refused(array, options, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        first(array, **options)


def test_named_axes_decide_what_a_selection_keeps():
    kept = first(CSI.transpose(0, 2, 1), axes="frame,antenna,subcarrier", subcarriers=[1])
    assert np.array_equal(kept, CSI[:-1, 1])


@pytest.mark.parametrize(("fault", "says"), [(np.nan, "has NaN"), (0.0, "all zeros"), (None, "other antennas")])
def test_a_lost_or_odd_packet_is_dropped_and_pairs_keep_their_lag(fault, says):
    capture = np.pad(CSI, ((0, 0), (0, 1), (0, 0)))
    capture[17] = 1.0 if fault is None else fault
    data = phylink.load_data({"csi": capture, "time": np.arange(300)}, lag=1)
    kept = np.r_[0:16, 18:299]
    assert np.array_equal(data.frames.x, ROWS[kept])
    assert np.array_equal(data.frames.y, ROWS[kept + 1])
    assert any("Dropped 2 rows" in note and says in note for note in data.notes)


@tolerate_warnings
def test_amplitudes_have_no_divergence_but_can_be_audited():
    channel, *noise = complex_normal(np.random.default_rng(0), 3, 2000, 2, 4)
    arrays = {name: 20 * np.log10(np.abs(channel + 0.05 * part)) + 40 for name, part in zip("xy", noise, strict=True)}
    bound = phylink.bound(arrays)
    assert (bound.n, np.isnan(bound.divergence), np.isnan(bound.limits.exact).all()) == (8, True, True)
    assert "D* =" not in str(bound)

    # Such a receiver reports no imaginary part, so it cannot give a forgery away.
    attacks = {
        "mean": lambda z, rng: np.full((len(z), 8), 38.0),
        "complex": lambda z, rng: np.full((len(z), 8), 38 + 9j),
    }
    audit = phylink.audit("distance", arrays, alpha=0.01, attacks={**attacks, "blind": "blind"})
    assert audit.attacks["mean"].beta == audit.attacks["complex"].beta > audit.attacks["blind"].beta
