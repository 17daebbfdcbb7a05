"""Scenarios and ranges as people mistype them."""

import pytest

import phylink
from phylink.scenario import units
from phylink.scenario.files import bundled_scenarios
from phylink.scenario.labels import unit_of
from phylink.scenario.schema import schema
from phylink.scenario.values import parse_values, range_remarks

WRONG_UNITS = {
    "channel.delay_spread_ns": 300e-9,
    "channel.carrier_ghz": 868,
    "channel.speed_mps": 250,
    "channel.static_lifetime_s": 0.001,
    "channel.delays_ns": [0, 0.31],
    "channel.powers_db": [1, 0.5],
    "channel.k_factor_db": 40,
    "ofdm.spacing_khz": 15000,
    "protocol.delay_ms": 0.002,
    "protocol.interval_ms": 0.02,
    "bob.snr_db": 80,
    "bob.receiver_gains_db": [1, 0.5],
    "eve.snr_db": 80,
    "eve.max_power_db": -30,
    "eve.distance_to_bob_m": 20000,
    "eve.distance_to_alice_m": 20000,
    "impairments.timing_offset_ns": 50e-9,
    "impairments.gain_std_db": 20,
}


@pytest.mark.parametrize("key", [key for key, _ in schema() if unit_of(key)])
def test_every_key_with_a_unit_has_a_warning(key):
    channel = {"model": "custom", "delays_ns": [0, 310], "powers_db": [0, -3]}
    custom = phylink.Scenario(channel=channel, bob={"receivers": 2})
    (warning,) = units.doubtful_units(custom.replace({key: WRONG_UNITS[key]}))
    assert warning.text.startswith(key)


def test_the_shipped_scenarios_have_none_and_a_result_lists_its_own(small):
    assert not any(units.doubtful_units(phylink.load_scenario(name)) for name in bundled_scenarios())
    with pytest.warns(phylink.PhylinkWarning, match="1 s is 1e9 ns"):
        bound = phylink.bound(small.replace({"channel.delay_spread_ns": 300e-9}))
    assert (bound.caveats, bound.theory) == (bound.warnings, "limit")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("snr_db = 20 dB", "leave the unit out"),
        ("snr_db = 20dB", "leave the unit out"),
        ('snr_db = "20 dB"', "leave the unit out"),
        ("snr_db = 2,5", "line 2: 'snr_db = 2,5'; use a decimal point"),
        ("snr_db: 20", "key = value"),
        ("model = TDL-A", "needs quotes"),
        ("snr_db = [1,", "line 2"),
    ],
)
def test_a_syntax_error_shows_its_line(line, hint, tmp_path):
    (tmp_path / "a.toml").write_text(f"[bob]\n{line}\n")
    with pytest.raises(phylink.PhylinkError, match=hint):
        phylink.load_scenario(tmp_path / "a.toml")


def test_a_file_that_sets_nothing(tmp_path):
    (tmp_path / "a.toml").write_text("# snr_db = 3\n[bob]\n")
    with pytest.warns(phylink.PhylinkWarning, match="sets nothing"):
        assert phylink.load_scenario(tmp_path / "a.toml") == phylink.Scenario()


def test_ranges_in_matlabs_order(small):
    assert list(range_remarks({"a": "0:30:5", "b": "0:10:10", "c": [1, 2]})) == []
    assert "for its 3 values, write -20:5:10" in next(range_remarks({"a": "-20:10:5"})).text
    with pytest.raises(phylink.PhylinkError, match="write 0:30:5"):
        parse_values("0:5:30")
    with pytest.warns(phylink.PhylinkWarning, match="for its 11 values, write -10:10:2"):
        assert phylink.sweep(small, {"bob.snr_db": "-10:2:10"}, analytic=True).vary == {"bob.snr_db": [-10, 0]}
    with pytest.warns(phylink.PhylinkWarning, match="write 1:8:1"):
        assert "MATLAB" in str(
            phylink.design(small, "bob.antennas", alpha=0.1, beta=0.01, values="1:1:8", confirm=False)
        )
