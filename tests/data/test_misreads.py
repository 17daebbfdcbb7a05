"""Files that could be misread in a way that flatters Bob."""

import zipfile

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import gamma

import phylink
from phylink.data.channel_data import recording_of
from phylink.theory.linalg import complex_normal

pytestmark = pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")


def codes(result):
    return {finding.code for finding in result.findings}


def triple(rng, frames=2000):
    h, first, second, third = complex_normal(rng, 4, frames, 3)
    return {"x": h + 0.1 * first, "y": h + 0.1 * second, "z": 0.9 * h + 0.4 * third}


def survey(rng, places=4, visits=5, packets=6):
    visit, place, _ = np.indices((visits, places, packets)).reshape(3, -1)
    csi = complex_normal(rng, places, 3)[place] + 0.1 * complex_normal(rng, len(place), 3)
    return {"csi": csi, "place": place, "visit": visit}


def response(rng, subcarriers):
    return np.fft.fft(complex_normal(rng, 5), subcarriers)


def test_a_coordinate_named_x_is_not_taken_for_the_channel(rng):
    arrays = survey(rng) | {"csi": complex_normal(rng, 120, 8)}
    arrays["x"] = 0.5 * arrays["place"]
    with pytest.raises(phylink.PhylinkError, match="as a coordinate does, and csi is far larger"):
        phylink.load_data(arrays, place="place", visit="visit")
    assert "unread-variable" not in codes(phylink.load_data(arrays, x="csi", place="place", visit="visit"))


def test_a_large_variable_that_is_left_unread_is_named_beside_the_answer(rng):
    large = {"other": complex_normal(rng, 1900, 3)}
    for arrays, options in ((triple(rng), {}), (survey(rng), {"x": "csi", "place": "place"})):
        findings = phylink.load_data(arrays | large, **options).findings
        assert [f.weight for f in findings if "Not read: other." in f.text] == ["caveat"]


@pytest.mark.parametrize("pool", [1000, 3000])
def test_channels_from_a_pool_give_no_guarantee(pool, rng):
    h = complex_normal(rng, pool, 6)[rng.integers(pool, size=4000)]
    data = phylink.load_data({name: h + 0.1 * complex_normal(rng, 4000, 6) for name in "xy"})
    (text,) = [finding.text for finding in data.findings if finding.code == "repeated-channels"]
    size = float(text.split("one in ")[1].split()[0].replace(",", ""))
    assert size == pytest.approx(2 * pool, rel=0.25)  # half lie under the median: 300 or more, so 4 σ
    assert not data.fits_model


@pytest.mark.parametrize("swapped", [[0, 1, 2], [1]])
def test_eve_undoes_a_swap_of_i_and_q(swapped, rng):
    arrays = triple(rng)
    z = arrays["z"].copy()
    z[:, swapped] = z.imag[:, swapped] + 1j * z.real[:, swapped]
    plain, read = (phylink.load_data(arrays | change) for change in ({}, {"z": z}))
    assert read.fits_model
    assert np.allclose(np.abs(read.covariance.matrix), np.abs(plain.covariance.matrix))


def test_subcarriers_that_outnumber_the_slots_give_no_guarantee(rng):
    slots = {"hest": response(rng, 600)[:, None] + 0.05 * complex_normal(rng, 600, 70)}
    with_gains = slots["hest"][:, :6] * rng.uniform(0.5, 2, 6)
    assert "unclear-axes" in codes(phylink.load_data(with_gains, lag=1))
    assert "unclear-axes" in codes(phylink.load_data(slots, lag=1))
    assert "unclear-axes" not in codes(phylink.load_data(slots, lag=1, axes="frame,subcarrier"))
    flat_fading = complex_normal(rng, 600, 1) + 0.05 * complex_normal(rng, 600, 12)
    assert "unclear-axes" not in codes(phylink.load_data({"h": flat_fading}, lag=1))


def test_packets_end_to_end_need_their_width(rng, tmp_path):
    turned = response(rng, 40) * np.exp(2j * np.pi * rng.random((200, 1)))
    (turned + 0.05 * complex_normal(rng, 200, 40)).astype("c8").tofile(tmp_path / "h.cfile")
    with pytest.raises(phylink.PhylinkError, match=r"--axes 'frame\*40'"):
        phylink.load_data(tmp_path / "h.cfile", lag=1)
    assert phylink.load_data(tmp_path / "h.cfile", lag=1, axes="frame*40").frames.x.shape == (199, 40)
    two_paths = 1 + 0.5 * np.exp(2j * np.pi * np.arange(2000) / 23) + 0.03 * complex_normal(rng, 2000)
    assert "unclear-axes" in codes(phylink.load_data(two_paths, lag=1))
    fading = np.convolve(complex_normal(rng, 3000), np.ones(5))
    assert "one-entry" in codes(phylink.load_data({"h": fading}, lag=1))


@pytest.mark.parametrize("angle", [np.angle, lambda values: np.angle(values, deg=True) % 360])
def test_amplitudes_and_phases_are_joined(angle, rng, tmp_path):
    arrays = triple(rng, 300)
    pairs = {name: np.stack([abs(values), angle(values)], axis=-1) for name, values in arrays.items()}
    header = ",".join(f"{name}{index}_{part}" for name in arrays for index in range(3) for part in ("Mag", "Phase"))
    table = np.hstack([values.reshape(300, -1) for values in pairs.values()])
    np.savetxt(tmp_path / "polar.csv", table, delimiter=",", header=header, comments="")
    for given in (pairs, {name: values[..., ::-1] for name, values in pairs.items()}, tmp_path / "polar.csv"):
        assert np.allclose(phylink.load_data(given).frames.z, arrays["z"])
    with pytest.raises(phylink.PhylinkError, match="not real and imaginary parts"):
        phylink.load_data(pairs, axes="frame,subcarrier,complex")
    with pytest.raises(phylink.PhylinkError, match="is a column missing"):
        phylink.load_data({**triple(rng, 300), "z": None, "z_mag": abs(arrays["z"]), "z_phase": np.zeros((300, 2))})
    in_decibels = np.stack([20 * np.log10(abs(arrays["x"])), angle(arrays["x"])], axis=-1)
    with pytest.raises(phylink.PhylinkError, match="amplitudes and phases in unclear units"):
        phylink.load_data({"csi": in_decibels}, lag=1)


def test_files_that_share_their_labels_are_named(rng, tmp_path):
    for day, room, spot in np.ndindex(4, 3, 2):
        np.savez(tmp_path / f"d{day}_{room}_{spot}.npz", csi=complex_normal(rng, 20, 3))
    assert "merged-labels" in codes(phylink.load_data(tmp_path / "d{visit}_{place}_*.npz"))
    assert "merged-labels" not in codes(phylink.load_data(tmp_path / "d{visit}_{place}_{place}.npz"))


def test_spellings_of_one_label_are_one_place(rng):
    arrays = survey(rng, places=3)
    names = np.array([["Küche", "Big hall", "Lab 1"], ["ku\u0308che", "big\xa0 Hall ", "LAB \uff11"]])
    arrays["place"] = names[arrays["visit"] // 3, arrays["place"]]
    data = phylink.load_data(arrays, position={name: [index] for index, name in enumerate(names[1])})
    assert recording_of(data).survey.places == tuple(names[0])
    assert recording_of(data).survey.positions.ravel().tolist() == [0, 1, 2]
    assert "merged-labels" in codes(data)


@pytest.mark.parametrize(
    ("header", "line", "refusal"),
    [
        ("place,x (cm),y [mm]", "{0},{1}00,2000", None),
        ("location,rssi,x_coord,Pos_Y", "{0},-4{0},{1},2", None),
        ("name,east_cm,north_m", "{0},{1}00,2", None),
        ("place,east,north,RSSI", "{0},{1},2,-50", "the column 'rssi' of .* is no coordinate"),
        ("place,xcm,y (centimeters)", "{0},{1}00,200", None),
        ("Lab,grid of 50 cm", "{0},{1},2", None),
        ("place,long,wide", "{0},{1},2", None),
        ("Positions in cm\nplace,x,y", "{0},{1}00,200", "mentions cm"),
        ("place,x,y,unit", "{0},{1}00,200,mm", "mentions mm"),
        ("place,lat,lon", "{0},48.{1},11.5", "the column 'lat' of"),
    ],
)
def test_the_header_says_what_the_positions_are(header, line, refusal, rng, tmp_path):
    file = tmp_path / "positions.csv"
    file.write_text("\n".join([header, *(line.format(index, index + 1) for index in range(4))]) + "\n")
    if refusal:
        with pytest.raises(phylink.PhylinkError, match=refusal):
            phylink.load_data(survey(rng), position=file)
    else:
        positions = recording_of(phylink.load_data(survey(rng), position=file)).survey.positions
        assert np.allclose(positions, [[1, 2], [2, 2], [3, 2], [4, 2]])


def test_positions_in_a_spreadsheet_are_called_that(rng, tmp_path):
    with zipfile.ZipFile(tmp_path / "positions.xlsx", "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
    with pytest.raises(phylink.PhylinkError, match=r"positions\.xlsx: it is a spreadsheet"):
        phylink.load_data(survey(rng), position=tmp_path / "positions.xlsx")


def test_sionnas_batch_of_one_has_its_frames_on_another_axis(rng):
    arrays = {name: values.reshape(1, -1, 1, 1, 1, 1, 3) for name, values in triple(rng).items()}
    assert np.array_equal(phylink.load_data(arrays).frames.x, arrays["x"].reshape(-1, 3))


def test_entries_that_are_always_infinite_are_unused(rng):
    arrays = triple(rng)
    for values in arrays.values():
        values[:, 1] = -np.inf
    assert np.array_equal(phylink.load_data(arrays).frames.x, arrays["x"][:, [0, 2]])


def test_a_line_break_in_a_quoted_cell_is_no_new_row(rng, tmp_path):
    arrays = triple(rng, 100)
    notes = ['"a ""door"",\nopen\n\n1,2"' if row in (5, 60) else '12" away' for row in range(100)]
    rows = [",".join([note, *map(str, row)]) for note, row in zip(notes, np.hstack([*arrays.values()]), strict=True)]
    header = ",".join(["note", *(f"{name}{index}" for name in arrays for index in range(3))])
    (tmp_path / "notes.csv").write_text("\n".join([header, *rows, ""]))
    assert np.allclose(phylink.load_data(tmp_path / "notes.csv").frames.x, arrays["x"])


def test_beta_follows_the_age_of_a_replayed_packet(rng):
    """x − u is Gaussian at each age, so the distance has a gamma law."""
    taps = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], complex_normal(rng, 8000, 3), axis=0)
    capture = phylink.load_data({"csi": taps + 0.1 * complex_normal(rng, 8000, 3)}, lag=1)

    def distance(x, u):
        return np.sum(np.abs(u - x) ** 2, axis=1)

    audit = phylink.audit(distance, capture, alpha=0.1, attacks=["recent-packet"])
    (detector,) = audit.detectors.values()
    for point in detector.beta_by_packet_age:
        expected = gamma.cdf(detector.threshold, 3, scale=2 * (1.01 - 0.9**point.at))
        assert abs(point.rate - expected) < np.diff(point.rate_interval)[0]
    assert audit.worst.beta == pytest.approx(detector.beta_by_packet_age[0].rate)
    assert "by the age of the packet" in audit.details()


def test_runs_with_one_seed_repeat_whatever_their_phases(rng):
    h = np.tile(complex_normal(rng, 2501, 6), (3, 1)) * np.exp(2j * np.pi * rng.random((7503, 1)))
    data = phylink.load_data({name: h + 0.1 * complex_normal(rng, 7503, 6) for name in "xy"})
    assert "repeated-channels" in codes(data)


def test_gaussian_parts_that_reach_pi_by_chance_are_no_phases():
    parts = 1.2 * np.random.default_rng(132).standard_normal((100, 2, 2))
    assert np.array_equal(phylink.load_data({"x": parts, "y": parts[::-1]}).frames.x, parts @ [1, 1j])


def test_two_spellings_in_one_visit_are_two_places(rng):
    arrays = survey(rng)
    arrays["place"] = np.array(list("aAbB"))[arrays["place"]]
    data = phylink.load_data(arrays, position={name: [index] for index, name in enumerate("aAbB")})
    assert recording_of(data).survey.positions.ravel().tolist() == [0, 1, 2, 3]


def test_every_kind_of_capture_gets_the_same_doubts(rng, tmp_path):
    def file(name):
        slots = response(rng, 600)[:, None] + 0.05 * complex_normal(rng, 600, 70)
        np.savez(tmp_path / name, x=slots, other=slots[:400])
        return tmp_path / name

    files = [file(f"d{visit}_p{place}.npz") for visit in range(3) for place in range(2)]
    alone = phylink.load_data(files[0], lag=1)
    paired = phylink.load_data(complex_normal(rng, 600, 70), impostor=files[1])
    folder = phylink.load_data(tmp_path / "d{visit}_p{place}.npz")
    for data in (alone, paired, folder):
        assert {"unclear-axes", "unread-variable"} <= codes(data)
    assert any(text.startswith("Of the impostor: Not read: other") for text in paired.notes)
