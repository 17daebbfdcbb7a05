import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from cycler import cycler
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import phylink
from benchmarks.surveys import SyntheticSurvey
from phylink.scenario.labels import axis_label
from phylink.scenario.schema import schema
from tests.helpers import ofdm

STORED = Path(__file__).parents[1] / "product" / "stored" / "v1"
SIDES = ("north", "south", "east", "west", "up", "down")
LONG = "a detector whose name is far too long to fit into any one column of a journal"


@pytest.fixture(scope="module")
def results(small):
    many = {"detectors": ["glrt", "distance", "magnitude"], "attacks": ["optimal", "mmse", "blind"]}
    quick = {"alpha": [0.1, 0.01], "frames": 2000}
    arrays = SyntheticSurvey().arrays(6, 10, 3, np.random.default_rng(0))
    grid = {"bob.snr_db": [0, 10, 30], "eve.rho_ae": [0, 0.3, 0.6, 0.9]}
    return {
        "run": phylink.run(small, **many),
        "bound": phylink.bound(small.replace({"impairments.random_phase": True})),
        "audit": phylink.audit({LONG: "distance", "_b$x$": "glrt", "c": "chernoff"}, ofdm(2), **quick),
        "survey": phylink.audit("distance", {**arrays, "position": arrays["place"]}, alpha=[0.1, 0.4]),
        "grid": phylink.sweep(small, grid, analytic=True),
        "names": phylink.sweep(small, {"channel.model": ["TDL-A", "flat", "independent"]}, analytic=True),
        "sweep": phylink.sweep(small, {"seed": [1, 2]}, **many),
        **{path.stem: phylink.load(path) for path in STORED.glob("design.json")},
    }


def drawn(result, name, layout="constrained"):
    figure = Figure(figsize=(3.5, 2.6), layout=layout)
    ax = result.plot(figure.subplots(), figure=name)
    figure.draw_without_rendering()
    return figure, ax


def test_every_figure_fits_a_column(results):
    for (kind, result), layout in itertools.product(results.items(), ["constrained", None]):
        for chart in result._page().charts:
            with matplotlib.rc_context({"font.size": 8}):
                figure, ax = drawn(result, chart.name, layout)
                where, box, legend = (kind, chart.name, layout), ax.get_position(), ax.get_legend()
                height = box.height * (2 if chart.name == "forgery" else 1)  # it has two panels
                assert (box.width > 0.55, height > 0.5) == (True, True), where
                assert ax.get_xlabel(), where
                assert "_" not in ax.get_xlabel() + ax.get_ylabel(), where
                for part in filter(None, [legend, *[ax.xaxis.label, ax.yaxis.label] * bool(layout)]):
                    assert all(
                        figure.bbox.padded(1).contains(*corner) for corner in part.get_window_extent().corners()
                    ), where
                if legend:
                    assert not legend.get_window_extent().overlaps(ax.xaxis.label.get_window_extent()), where
                    lines = [h for h in legend.legend_handles if hasattr(h, "get_marker")]
                    assert len({(h.get_marker(), h.get_linestyle()) for h in lines}) == len(lines), where
                for axis in (ax.xaxis, ax.yaxis):
                    low, high = sorted(axis.get_view_interval())
                    ticks = [t for t in axis.get_major_ticks() + axis.get_minor_ticks() if low <= t.get_loc() <= high]
                    boxes = [tick.label1.get_window_extent() for tick in ticks if tick.label1.get_text()]
                    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)), where
            assert len(result.plot_data(figure=chart.name)), where


def test_plots_follow_the_users_settings(results, tmp_path):
    settings = {"axes.prop_cycle": cycler(color=["#123456"]), "lines.linewidth": 3.0, "legend.fontsize": 6.5}
    with matplotlib.rc_context({**settings, "figure.figsize": (2, 2), "savefig.dpi": 100}):
        _, ax = drawn(results["sweep"], "divergence")
        assert (to_hex(ax.lines[0].get_color()), ax.lines[0].get_linewidth()) == ("#123456", 3)
        assert not ax.xaxis.get_gridlines()[0].get_visible()
        assert drawn(results["sweep"], "beta")[1].get_legend().get_texts()[0].get_fontsize() == 6.5
        results["sweep"].save(tmp_path / "small.png")
    assert matplotlib.image.imread(tmp_path / "small.png").shape[:2] == (200, 200)


def test_a_figure_is_a_file_and_its_data_a_table(results, tmp_path):
    for name, start in (("a.PDF", b"%PDF"), ("a.svg", b"<?xml"), ("a.png", b"\x89PNG"), ("a.csv", b"bob.snr_db,")):
        results["grid"].save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    table, data = results["grid"].to_pandas(), results["grid"].plot_data(quantity="divergence")
    assert sorted(data["D* (nats)"]) == sorted(table.divergence)
    assert set(data.series) == {f"Bob's SNR = {snr} dB" for snr in (0, 10, 30)}
    curve = results["audit"].plot_data()
    assert curve[curve.series == "Limit"].iloc[:, 2].tolist() == [results["audit"].at(a).limit for a in (0.01, 0.1)]
    for choice, message in (({"alpha": 0.5}, "made at alpha = 0.1"), ({"quantity": "alpha"}, "unknown quantity")):
        with pytest.raises(phylink.PhylinkError, match=message):
            results["grid"].plot_data(**choice)


def test_a_legend_lists_only_what_is_drawn():
    safe = phylink.bound(phylink.identity_model(64, 0.1))
    labels = [text.get_text() for text in drawn(safe, "roc")[1].get_legend().get_texts()]
    assert "Paper's bound" not in labels  # it is 0 at every α on the axis
    assert "Limit, paper's attack" in labels


def test_long_names_of_places_can_be_told_apart():
    arrays = SyntheticSurvey().arrays(6, 10, 3, np.random.default_rng(0))
    arrays["place"] = [f"meeting_room_{SIDES[place]}" for place in arrays["place"]]
    audit = phylink.audit("distance", arrays, alpha=0.2, attacks="other-place")
    labels = [label.get_text() for label in drawn(audit, "confusion")[1].get_yticklabels()]
    assert all(label.startswith("meet") and label.endswith(SIDES) for label in labels)


def test_a_failed_point_leaves_a_gap(results):
    for kind, key in (("sweep", "seed"), ("grid", "eve.rho_ae")):
        first, *others = results[kind].vary[key]
        between = (first + others[0]) / 2
        failed = results[kind].model_copy(update={"vary": results[kind].vary | {key: [first, between, *others]}})
        line = drawn(failed, "beta")[1].lines[0]
        assert np.isnan(line.get_ydata()).tolist()[:3] == [False, True, False]


def test_a_detector_below_a_limit_has_its_reason_in_the_legend(small):
    sweep = phylink.sweep(small, {"bob.snr_db": [10, 40]})
    last = sweep.plot_data().groupby("series").last().iloc[:, 1]
    assert last["neyman-pearson"] == pytest.approx(last["Limit, paper's attack"], rel=0.2)
    assert last["Limit, paper's attack"] < 0.9 * last["Limit, worst attack"]

    limited = phylink.run(small.replace({"eve.capability": "limited"}))
    assert {"neyman-pearson, Eve's limited radio", "neyman-pearson, perfect radio"} < set(limited.plot_data().series)
    assert limited.agrees is None
    assert "Every α matches" in limited.verdict


def test_every_key_has_words():
    assert axis_label("bob.snr_db") == "Bob's SNR (dB)"
    assert not any("_" in axis_label(key) for key, _ in schema())
