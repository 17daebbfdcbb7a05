import phylink
from tests.helpers import cli


def test_a_wrong_key_gets_one_line_before_tensorflow_loads(tmp_path):
    (tmp_path / "bad.toml").write_text("[eve]\nrhoae = 0.5\n")
    done = cli("run", "bad.toml", "--out", "out", cwd=tmp_path, python=["-X", "importtime"])
    said = [line for line in done.stderr.splitlines() if not line.startswith("import time:")]
    assert (done.returncode, said) == (2, ["Error: bad.toml: unknown key 'eve.rhoae'; did you mean 'eve.rho_ae'?"])
    assert "tensorflow" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_analytic_bound_does_not_load_tensorflow():
    done = cli("bound", "ofdm", "--set", "eve.capability=over-the-air", "--details", python=["-X", "importtime"])
    assert "D* = 4.15113" in done.stdout
    assert "tensorflow" not in done.stderr


def test_copying_a_scenario_out_never_overwrites(tmp_path):
    assert "vehicle" in cli("scenarios").stdout
    assert [cli("scenarios", "vehicle", cwd=tmp_path).returncode for _ in range(2)] == [0, 2]
    assert phylink.load_scenario(tmp_path / "vehicle.toml") == phylink.load_scenario("vehicle")


def test_the_list_of_commands_loads_no_numerical_library():
    listed = cli("--help", python=["-X", "importtime"])
    assert "export-frames" in listed.stdout
    assert "numpy" not in listed.stderr
    own = cli("sweep", "--help").stdout
    assert all(name in own for name in ("glrt", "maximin", "divergence"))
