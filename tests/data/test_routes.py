"""Each check of a recording, on each route by which a recording is read."""

import numpy as np
import pytest

import phylink
from phylink.data.channel_data import recording_of
from phylink.theory.linalg import complex_normal
from tests.helpers import codes

VISITS, PLACES, PACKETS, N = 4, 3, 60, 32


def sound(rng):
    """Shape (visits, places, packets, subcarriers)."""
    channels = np.fft.fft(complex_normal(rng, PLACES, 1, 4), N)
    return channels + 0.1 * complex_normal(rng, VISITS, PLACES, PACKETS, N)


def with_junk(csi, rng):
    csi[..., 0] *= 30
    return csi


def with_streams(csi, rng):
    csi[:, :, ::2] += np.fft.fft(2 * complex_normal(rng, 4), N)
    return csi


def with_a_label(csi, rng):
    csi[..., 0] = 1 + np.arange(PLACES)[:, None]
    return csi


def with_copies(csi, rng):
    return csi[[0, 0, 0, 1]]


def as_wandering_taps(csi, rng):
    return np.fft.ifft(csi * np.exp(1j * rng.uniform(-0.5, 0.5, (*csi.shape[:3], 1)) * np.fft.fftfreq(N, 1 / N)))


FAULTS = {
    "real-values": lambda csi, rng: np.abs(csi),
    "junk-subcarriers": with_junk,
    "interleaved-rows": with_streams,
    "label-entry": with_a_label,
    "copied-packets": with_copies,
    "impulse-responses": as_wandering_taps,
}


def one_capture(csi, folder):
    return phylink.load_data({"csi": csi[:, 0].reshape(-1, N)}, lag=1)


def an_impostor(csi, folder):
    return phylink.load_data({"csi": csi[:, 0].reshape(-1, N)}, impostor={"csi": csi[:, 1].reshape(-1, N)})


def a_survey(csi, folder):
    visit, place, _ = np.indices(csi.shape[:3]).reshape(3, -1)
    return phylink.load_data({"csi": csi.reshape(-1, N), "place": place, "visit": visit})


def a_folder(csi, folder):
    for visit, place in np.ndindex(VISITS, PLACES):
        np.savez(folder / f"day{visit}_p{place}.npz", csi=csi[visit, place])
    return phylink.load_data(folder / "day{visit}_p{place}.npz")


ROUTES = one_capture, an_impostor, a_survey, a_folder


@pytest.mark.parametrize("route", ROUTES)
def test_a_sound_recording_fails_no_check(route, rng, tmp_path):
    assert codes(route(sound(rng), tmp_path)).isdisjoint(FAULTS)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("code", FAULTS)
def test_each_check_is_made_on_each_route(code, route, rng, tmp_path):
    csi = FAULTS[code](sound(rng), rng)
    if (code, route) == ("interleaved-rows", an_impostor):
        with pytest.raises(phylink.PhylinkError, match="take turns"):
            route(csi, tmp_path)
    else:  # in one capture, a label is simply constant
        assert ("junk-subcarriers" if (code, route) == ("label-entry", one_capture) else code) in codes(
            route(csi, tmp_path)
        )


def test_copied_files_are_named(rng, tmp_path):
    warning = a_folder(with_copies(sound(rng), rng), tmp_path).warnings[0]
    assert warning.startswith("6 of 12 recordings are copies: place 0 in visit 1 of place 0 in visit 0;")


def test_files_are_compared_on_the_streams_that_all_have(rng, tmp_path):
    csi = complex_normal(rng, VISITS, PLACES, 50, 3, 2, 8)
    for visit, place in np.ndindex(VISITS, PLACES):
        np.savez(tmp_path / f"day{visit}_p{place}.npz", csi=csi[visit, place, :, :, : 1 + (visit != 1)])
    data = phylink.load_data(tmp_path / "day{visit}_p{place}.npz")
    assert np.array_equal(recording_of(data).survey.rows, csi[:, :, :, :, 0].reshape(-1, 24))
    assert "shared-entries" in codes(data)


def test_labels_may_belong_to_one_axis_of_recordings(rng):
    csi = sound(rng)
    visit, place = np.indices((VISITS, PLACES)).reshape(2, -1)
    arrays = {"csi": csi.reshape(-1, PACKETS, N).transpose(1, 2, 0), "place": place, "visit": visit}
    data = phylink.load_data(arrays, axes="frame,subcarrier,frame")
    assert np.array_equal(recording_of(data).survey.rows, csi.reshape(-1, N))


@pytest.mark.parametrize("rssi", ["-57.0", "-57"])
def test_lists_in_cells_are_named(rssi, tmp_path):
    (tmp_path / "a.csv").write_text("rssi,amplitude\n" + f'{rssi},"[1.5, 2.25, 3.0]"\n' * 100)
    with pytest.raises(phylink.PhylinkError, match="a whole array in each cell"):
        phylink.load_data(tmp_path / "a.csv", lag=1)
