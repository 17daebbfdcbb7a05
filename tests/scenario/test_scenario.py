import numpy as np
import pytest

import phylink
from phylink.scenario.files import bundled_scenarios
from tests.helpers import ROOT

TEXT = '# Café\nseed = 7\n[channel]\nmodel = "TDL-B"\n[impairments]\nrandom_phase = true\n'


def test_the_default_file_holds_the_defaults():
    assert phylink.load_scenario(ROOT / "scenarios" / "ofdm.toml") == phylink.Scenario()


@pytest.mark.parametrize("name", bundled_scenarios())
def test_shipped_scenarios_survive_a_round_trip(name, tmp_path):
    scenario = phylink.load_scenario(name)
    (tmp_path / "copy.toml").write_text(scenario.to_toml())
    assert phylink.load_scenario(tmp_path / "copy.toml") == scenario
    assert 1 < phylink.bound(scenario, alphas=[]).divergence < np.inf


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(text.encode() for text in (TEXT.replace("\n", "\r\n"), TEXT.upper(), TEXT.lower())),
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    clean = phylink.Scenario(seed=7, channel={"model": "TDL-B"}, impairments={"random_phase": True})
    assert phylink.load_scenario(tmp_path / "a.toml") == clean


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bob": {"snr": 3}}, "unknown key 'bob.snr'; did you mean 'bob.snr_db'"),
        ({"chanel": {}}, "did you mean 'channel'"),
        ({"ofdm": {"delay_ms": 1}}, "did you mean 'protocol.delay_ms'"),
        ({"bob": {"snr_db": "10"}}, "bob.snr_db must be a valid number"),
        ({"bob": {"snr_db": np.nan}}, "bob.snr_db must be a finite"),
        ({"bob": {"antennas": True}}, "bob.antennas must be a valid integer"),
        ({"bob": 3}, "bob must be a table"),
        ({"eve": {"rho_ae": 1.5}}, "eve.rho_ae must be less than or equal to 1, not 1.5"),
        ({"eve": {"rho_ae": 0.5, "distance_to_bob_m": 1}}, "not both"),
        ({"channel": {"model": "UMi"}}, "channel.model must be 'TDL-A'"),
        ({"channel": {"model": "custom"}}, "delays_ns and powers_db"),
        ({"simulation": {"alphas": [0.1, 0]}}, "simulation.alphas must be greater"),
        ({"simulation": {"training_frames": 64}}, "more than 2n \\+ m = 64"),
        ({"ofdm": {"subcarriers": 4096, "pilot_spacing": 1}}, "past the limit"),
        ({"payload": {"modulation": "256-QAM", "symbols": 64}}, "code word"),
        ({"seed": 1, "SEED": 2}, "given twice"),
        ({"format_version": 2}, "upgrade phylink"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(phylink.PhylinkError, match=message):
        phylink.Scenario(**keys)


def test_replace_switches_between_a_correlation_and_its_distance():
    far = phylink.Scenario().replace({"eve.distance_to_bob_m": np.float64(2), "Bob.Antennas": np.int64(2)})
    assert (far.eve.rho_ae, far.eve.rho_be, far.bob.antennas) == (None, 0.3, 2)
    assert far.replace({"eve.rho_ae": 0.7, "bob.antennas": 1}) == phylink.Scenario()
