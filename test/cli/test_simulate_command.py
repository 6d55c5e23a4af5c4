import numpy as np
import pytest
from paper_networks import EXPECTED, LOCALIZABLE, NOT_LOCALIZABLE, path_of

from bearing_localization import load, solve
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.io.files.fleet_file import write_fleet
from bearing_localization.sim.random_networks import random_network

CUBE = path_of("fig3f")


def assert_central(result, path):
    assert result.status == 0
    for name, position in solve(load(path), method="linear").positions.items():
        assert result.json["positions"][name] == pytest.approx(position, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", LOCALIZABLE)
def test_it_reaches_the_central_answer(cli, name, protocol):
    assert_central(cli("simulate", path_of(name), "--protocol", protocol, "--json"), path_of(name))


def test_it_does_so_in_four_dimensions(cli, tmp_path):
    write_fleet(Fleet(random_network(9, 4, 5, 3, 1.0, seed=0)), path := tmp_path / "4d.yaml")
    assert_central(cli("simulate", path, "--json"), path)


@pytest.mark.parametrize("name", NOT_LOCALIZABLE)
def test_it_says_when_the_answer_depends_on_the_start(cli, caplog, name):
    result = cli("simulate", path_of(name), "--json")
    missing = [robot for robot, position in result.json["positions"].items() if position is None]
    assert (result.status, missing) == (1, EXPECTED[name]["unlocalizable"])
    assert "depends on the start" in caplog.text


def test_a_seed_repeats_a_lossy_run(cli):
    words = ["simulate", CUBE, "--rounds", 20, "--loss", 0.3, "--delay", 2, "--json", "--seed"]
    one, again, other = (cli(*words, seed).json for seed in (1, 1, 2))
    assert one == again != other
    assert one["rounds"] == 20


def test_followers_start_at_the_centroid_and_too_few_rounds_are_reported(cli, caplog):
    result = cli("simulate", CUBE, "--rounds", 30, "--loss", 1, "--json").json
    assert result["positions"]["n2"][1] == pytest.approx(5)
    assert result["sigmas"]["n2"] > 100
    assert "not converged" in caplog.text


def test_it_writes_a_report_and_does_not_overwrite_it(cli, tmp_path):
    words = ["simulate", CUBE, "--noise-deg", 2, "--random-start", "--out", tmp_path, "--json"]
    result = cli(*words).json
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    assert np.loadtxt(tmp_path / "n1.tum")[-1, 1:4] == pytest.approx(
        result["positions"]["n1"], abs=1e-5
    )
    assert 0.05 < result["max_error"] < 3
    assert cli(*words).status == 2


@pytest.mark.parametrize(
    "flags", ["--loss 2", "--loss nan", "--rounds 0", "--seed -1", "--delay x"]
)
def test_a_bad_flag_gets_one_line(cli, flags):
    result = cli("simulate", CUBE, *flags.split())
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert flags.split()[0] in result.err


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_a_fleet_without_a_compass_is_refused(cli, tmp_path, command):
    (path := tmp_path / "fleet.yaml").write_text(f"{CUBE.read_text()}\ncompass: false\n")
    result = cli(command, path, "--protocol", "tracking")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert "needs a compass" in result.err


def test_a_fleet_without_sightings_is_told_what_to_add(cli, tmp_path):
    (path := tmp_path / "fleet.yaml").write_text("anchors: {a: [0, 0]}\nfollowers: [r]")
    assert "add `bearings`" in cli("simulate", path).err
