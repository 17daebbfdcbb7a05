import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import phylink
from benchmarks.surveys import SyntheticSurvey, coverage, distance
from phylink.data.channel_data import recording_of
from phylink.sources.kriging import predicted_places
from phylink.sources.source import Clusters
from phylink.theory.linalg import complex_normal
from phylink.trial.statistics.independence import independence
from tests.helpers import cli, tolerate_warnings

ARRAYS = SyntheticSurvey().arrays(6, 10, 4, np.random.default_rng(0))
QUICK = {"alpha": 0.2, "attacks": ["other-place"]}


def test_a_detector_learns_from_the_first_visits_and_is_measured_on_later_ones():
    arrays = {**ARRAYS, "csi": np.column_stack([ARRAYS["csi"], ARRAYS["visit"] + 1, ARRAYS["place"] + 1])}
    arrays = {name: values[np.random.default_rng(0).permutation(240)] for name, values in arrays.items()}
    fitted, calls = set(), []

    class Spy:
        def fit(self, x, y):
            fitted.update(np.append(x[:, -2], y[:, -2]).real.tolist())

        def __call__(self, x, u):
            calls.append((x[:, -2:].real, u[:, -2:].real))
            return distance(x[:, :3], u[:, :3])

    with pytest.warns(phylink.PhylinkWarning, match="hold a label"):
        audit = phylink.audit(Spy(), phylink.load_data(arrays, place="place", visit="visit"), **QUICK)
    (calibration,) = [u for x, u in calls if len(x) == audit.calibration_frames and u[:, 0].min() == 3]
    alice, eve = [(x, u) for x, u in calls if len(x) == audit.frames and u[:, 0].min() == 5][:2]
    assert fitted == {1, 2}
    assert set(calibration[:, 0]) == set(range(3, 10))
    assert set(alice[1][:, 0]) == set(range(5, 11))
    assert (alice[1] - alice[0] == [1, 0]).all()
    assert (eve[1][:, 1] != eve[0][:, 1]).all()


@tolerate_warnings
@pytest.mark.parametrize(("direction", "alpha"), [(1, 1.0), (-1, 0.0)])
def test_a_visit_is_judged_by_a_threshold_from_the_visits_before_it(direction, alpha):
    """A score that rises from visit to visit is always above that threshold, and one that falls is never."""
    arrays = {**ARRAYS, "csi": np.column_stack([ARRAYS["csi"], ARRAYS["visit"] + 1])}

    def by_visit(x, u):
        return direction * x[:, -1].real + 1e-3 * distance(x[:, :3], u[:, :3])

    audit = phylink.audit(by_visit, arrays, tries=2, **QUICK)
    found = audit.detectors["by_visit"]
    assert {audit.alpha, 1 - audit.worst.beta, 1 - found.sequences["repeated"].beta} == {alpha}
    assert set(found.survey.alpha_by_visit.values()) == {alpha}
    assert round(found.threshold) == (7 if direction == 1 else -3)  # the top fifth of the enrolments 2 to 8


def test_a_gaussian_survey_comes_near_the_known_limit():
    rng, n, places = np.random.default_rng(0), 4, 400
    powers = np.array([1.0, 0.5, 0.02, 0.01])
    csi = np.sqrt(powers) * complex_normal(rng, places, n) + 0.25 * complex_normal(rng, 10, places, n)
    visit, place = np.indices((10, places)).reshape(2, -1)
    K = np.kron(np.ones((2, 2)), np.diag(powers)) + 0.25**2 * np.eye(2 * n)
    cov = phylink.JointCovariance(K, n)
    limit = phylink.error_region(cov, phylink.GaussianAttack(np.zeros((n, 0)), K[n:, n:])).exact(0.1)
    data = phylink.load_data({"csi": csi.reshape(-1, n), "place": place, "visit": visit})
    audit = phylink.audit(["recommended", distance], data, alpha=0.1, attacks=["other-place"], frames=20_000)
    assert audit.worst.beta == pytest.approx(limit, rel=0.25)
    assert audit.detectors["distance"].worst.beta > 1.25 * audit.worst.beta


def test_a_survey_shows_ageing_confusion_and_distance(tmp_path):
    rng, spots = np.random.default_rng(0), np.array([0, 0.005, 0.03, 0.2, 1, 2.2, 3.1, 4.3])
    spatial = np.linalg.cholesky(j0(2 * np.pi * (spots[:, None] - spots) / 0.125) + 1e-9 * np.eye(8))
    rooms = spatial @ (complex_normal(rng, 8, 8) + np.cumsum(0.1 * complex_normal(rng, 30, 8, 8), axis=0))
    csi = (rooms[:, :, None] + 0.2 * complex_normal(rng, 30, 8, 5, 8)) * np.exp(6j * rng.random((30, 8, 5, 1)))
    visit, place, _ = np.indices(csi.shape[:3]).reshape(3, -1)
    np.savez(tmp_path / "s.npz", h=csi.reshape(-1, 8), spot=place, day=visit, at=spots[place])
    flags = ["--place=spot", "--visit=day", "--position=at", "--alpha=0.1", "--frames=3000", "--out=out"]
    done = cli("audit", "recommended", "s.npz", *flags, cwd=tmp_path)
    assert done.stdout.startswith("Eve passes the recommended detector"), done.stderr
    audit = phylink.load(tmp_path / "out")
    details, betas = audit.detectors["recommended"].survey, {name: o.beta for name, o in audit.attacks.items()}
    assert details.alpha_by_age[0].rate < 0.2 < 0.5 < details.alpha_by_age[-1].rate
    assert min(details.accepted[0][1], details.accepted[1][0]) > 0.5 > 0.01 > details.accepted[0][7]
    assert details.beta_by_distance[0].rate > 0.5 > 0.01 > details.beta_by_distance[-1].rate
    assert betas["random-channel"] < betas["other-place"] < betas["prediction"] < betas["old-packet"]
    assert betas["old-packet"] < betas["tuned-mean"]
    assert {"age.png", "confusion.png", "distance.png"} < {file.name for file in (tmp_path / "out").iterdir()}


@tolerate_warnings
def test_the_mean_of_the_other_places_passes_where_they_share_most_of_their_channel():
    arrays = {**ARRAYS, "csi": 5 + 0.1 * ARRAYS["csi"] + complex_normal(np.random.default_rng(1), 240, 3)}
    attacks = phylink.audit(distance, arrays, alpha=0.2, attacks=["other-place", "mean-of-others"]).attacks
    assert attacks["mean-of-others"].beta > attacks["other-place"].beta + 0.05


@tolerate_warnings
def test_the_mean_spectrum_is_that_of_the_other_places_until_the_enrolment(rng):
    """Each recording is one fixed packet: a spectrum that all share, at a gain of its own."""
    spectrum = np.array([1.0, 2, 3, 4])
    gains = rng.uniform(1, 2, (10, 6, 2))  # visit, place, antenna
    channels = gains[..., None] * spectrum * np.exp(2j * np.pi * rng.random((10, 6, 2, 4)))
    visit, place, _ = np.indices((10, 6, 4)).reshape(3, -1)
    csi = channels[visit, place] + 1e-4 * complex_normal(rng, 240, 2, 4)
    data = phylink.load_data({"csi": csi, "place": place, "visit": visit}, axes="frame,antenna,subcarrier")
    frames = phylink.audit(distance, data, alpha=0.2, attacks="mean-spectrum").worst.forge.frames()
    for x, u in zip(frames.x[:20], frames.u[:20], strict=True):
        apart = np.linalg.norm(channels.reshape(10, 6, 8) - x, axis=2)
        enrolled, alice = np.unravel_index(apart.argmin(), apart.shape)
        gain = np.delete(gains[: enrolled + 1], alice, axis=1).mean()
        assert np.abs(u) == pytest.approx(gain * np.tile(spectrum, 2), rel=1e-3)


def test_intervals_hold_the_rates_when_visits_and_places_differ():
    held = coverage(SyntheticSurvey(3, 0.3, 0.7, 0.5), 6, 15, 25, np.random.default_rng(0))
    assert min(held[:2]) * 25 >= stats.binom.ppf(1e-3, 25, 0.95)
    assert held[6] < 0.7


def test_a_count_is_worth_its_groups_and_not_its_rows():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(400), 50)[:, None]
    clusters = Clusters(1.0, [groups], 400)
    assert independence(clusters, (rng.random(400) < 0.3)[groups[:, 0]]) == pytest.approx(1 / 50, rel=0.05)
    assert independence(clusters, rng.random(20_000) < 0.3) > 0.6


def test_a_folder_reads_like_a_file(tmp_path):
    for visit, place in np.ndindex(10, 6):
        (folder := tmp_path / f"day{visit // 4 + 8}").mkdir(exist_ok=True)
        rows = ARRAYS["csi"][(ARRAYS["visit"] == visit) & (ARRAYS["place"] == place)]
        np.savez(folder / f"round{visit % 4}_[a]_p{place:02}.npz", csi=rows, time=np.arange(4))
    np.savez(tmp_path / "day8" / "round0_[a]_p09.npz", csi=np.ones((9, 5), complex))
    (tmp_path / "at.csv").write_text("place;x;y\n" + "".join(f"{p};{p},5;0\n" for p in range(6)), "utf-16")
    folder = phylink.load_data(tmp_path / "day{visit}" / "round{visit}_*_p{place}.npz", position=tmp_path / "at.csv")
    assert "Set apart, since their antennas or subcarriers differ from the rest: round0_[a]_p09.npz." in folder.notes
    file = phylink.load_data(ARRAYS, position={place: place + 0.5 for place in range(6)})
    one, other = (phylink.audit(distance, data, **QUICK).detectors["distance"] for data in (folder, file))
    assert (one.attacks, one.survey.beta_by_distance) == (other.attacks, other.survey.beta_by_distance)


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        (["day10", "day9", "day11"], "day9, day10, day11"),
        (["mon", "tue", "fri"], "mon, tue, fri"),
        (["30.01.2026", "02.02.2026", "01.03.2026"], "30.01.2026, 02.02.2026, 01.03.2026"),
        (["28.11.24", "05.12.24", "02.01.25"], "28.11.24, 05.12.24, 02.01.25"),
        (["r1 28.11.2024", "r1 05.12.2024", "r1 02.01.2025"], "r1 28.11.2024, r1 05.12.2024, r1 02.01.2025"),
        (["12/28/24", "1/4/25", "1/11/25"], "12/28/24, 1/4/25, 1/11/25"),
        (["28.11.", "05.12.", "12.12."], "28.11., 05.12., 12.12."),
        (["2025-01-02", "2024-11-28", "2024-12-05"], "2024-11-28, 2024-12-05, 2025-01-02"),
        ([3.5, -1.0, 2.0], "-1, 2, 3.5"),
    ],
)
def test_the_time_order_of_labels(labels, order):
    arrays = {name: values[:72] for name, values in ARRAYS.items()}
    data = phylink.load_data({**arrays, "visit": [labels[visit] for visit in arrays["visit"]]})
    assert f"time order: {order}." in data.notes[1]
    assert 0 <= phylink.audit(distance, data, **QUICK).alpha <= 1


def test_places_may_be_missing_from_some_visits():
    kept = (ARRAYS["place"] + 2 * ARRAYS["visit"]) % 7 > 0
    audit = phylink.audit(distance, {name: values[kept] for name, values in ARRAYS.items()}, alpha=0.2, tries=2)
    assert audit.attacks["other-place"].beta < 0.2 < 0.5 < audit.attacks["old-packet"].beta


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"visit": ARRAYS["visit"] // 5}, {}, "needs 3 visits or more"),
        ({"place": 0 * ARRAYS["place"]}, {}, "two places or more"),
        ({"visit": ARRAYS["visit"] * 6 + ARRAYS["place"]}, {}, "a visit is one round of all the places"),
        ({"place": ARRAYS["place"][1:]}, {}, "one label for each packet"),
        ({}, {"visit": "day"}, "no variable 'day'"),
        ({}, {"rho": 0.5}, "rho does not apply"),
        ({}, {"position": {0: 1.0}}, "no position for the place '1'"),
        ({"position": np.ones((5, 2))}, {}, "one row of up to three coordinates"),
    ],
)
def test_an_unusable_survey(changes, options, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.load_data({**ARRAYS, **changes}, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("place,x,y\n", "positions from .*at.csv: it holds no numbers"),
        ("place,x,y\n,1,2\n", "line 2 of .* names no place"),
        ("x,y,place\n0,1,a\n1,2\n", "line 3 of .* names no place"),
    ],
)
def test_a_faulty_file_of_positions_is_named(text, cause, tmp_path):
    (tmp_path / "at.csv").write_text(text)
    with pytest.raises(phylink.PhylinkError, match=cause):
        phylink.load_data(ARRAYS, position=tmp_path / "at.csv")


def test_files_named_by_ambiguous_dates_are_refused(tmp_path):
    for date in ("28.11.24", "05.12.24"):
        (tmp_path / f"{date}_p1.npz").touch()
    with pytest.raises(phylink.PhylinkError, match="as in 2026-03-14"):
        phylink.load_data(tmp_path / "{visit}_p{place}.npz")


def test_a_survey_that_is_read_as_one_capture_says_so():
    assert "place and visit were not read" in phylink.load_data(ARRAYS, lag=1).warnings[0]


@tolerate_warnings
def test_a_strangers_beta_is_given_only_if_she_tried_to_transmit_from_another_place():
    audit = phylink.audit(distance, ARRAYS, alpha=0.2, attacks=["mean", "random-channel"])
    assert audit.detectors["distance"].worst_stranger is None


@pytest.mark.filterwarnings("ignore::phylink.PhylinkWarning")
def test_a_survey_of_many_places_gives_a_small_result(rng):
    visit, place = np.indices((4, 1500)).reshape(2, -1)
    channels = rng.standard_normal((1500, 8)).view(complex)
    csi = channels[place] + 0.4 * rng.standard_normal((6000, 8)).view(complex)
    data = phylink.load_data({"csi": csi, "place": place, "visit": visit, "position": place**2})
    audit = phylink.audit("distance", data, alpha=0.1, attacks=["other-place"])
    details = audit.detectors["distance"].survey
    assert len(audit.model_dump_json()) < 500_000
    assert np.shape(details.accepted) == (200, 200)
    assert np.nansum(details.accepted) - np.nansum(np.diag(details.accepted)) >= 100
    survey = recording_of(data).survey
    nearest, _ = predicted_places(survey, survey.rows.reshape(4, 1500, 4), recording_of(data).alignment)
    assert nearest[0].tolist() == [1, *range(1499)]
    trials = survey.trials([1], 1, 30_000, rng)
    assert len(set(zip(trials.alice, trials.eve, strict=True))) == len(trials.eve) == 30_000
    assert (trials.alice != trials.eve).all()
