import numpy as np
import pytest

pytest.importorskip("rosbags")

from sample_bags import FLEET, START, drive, record, true_position

pytestmark = pytest.mark.slow


@pytest.fixture
def replay(cli, tmp_path):
    def run(bag, *words, fleet=FLEET):
        (tmp_path / "fleet.yaml").write_text(fleet)
        return cli("replay", bag, "--fleet", tmp_path / "fleet.yaml", "--out", tmp_path, *words)

    return run


def test_the_score_is_that_of_the_written_trajectory(replay, tmp_path):
    bag = record(tmp_path / "bag", drive())
    result = replay(bag, "--json", fleet=FLEET + "rate_hz: 2").json
    assert result["window"] == [START + 5, START + 10]
    rows = np.loadtxt(tmp_path / "r1.tum")
    assert np.diff(rows[:, 0]).max() < 0.1001
    errors = [np.hypot(*(row[1:3] - true_position(row[0]))) for row in rows if row[0] >= START + 5]
    assert result["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), abs=1e-6)
    assert result["rmse"] < 0.05
    assert result["robots"]["r1"]["samples"] == len(errors)


def test_truth_changes_no_estimate_and_results_are_kept_unless_forced(replay, tmp_path):
    assert "Scored from 5.0 s to 10.0 s" in replay(record(tmp_path / "with", drive())).out
    first = (tmp_path / "r1.csv").read_text()
    bag = record(tmp_path / "without", drive(truth=False))
    refused = replay(bag)
    assert refused.status == 2 and "--force" in refused.err
    result = replay(bag, "--force", "--json").json
    assert result["rmse"] is None and "ground truth" in result["not_scored_because"]
    assert (tmp_path / "r1.csv").read_text() == first
    assert not (tmp_path / "ground_truth" / "r1.tum").exists()


def test_remap_duration_and_protocol(replay, tmp_path):
    bag = record(tmp_path / "bag", drive(robot="tb"))
    words = "--remap", "/tb:=/r1", "--duration", 7, "--protocol", "tracking", "--json"
    result = replay(bag, *words).json
    assert (result["window"][1], result["protocol"]) == (START + 7, "tracking")


@pytest.mark.parametrize(
    "words, message",
    [
        (["--rate", "2"], "needs --live"),
        (["--duration", "nan"], "not a number of at least"),
        (["--remap", "a=b"], ":="),
        ([], "does not exist"),
    ],
)
def test_bad_arguments_get_one_line(replay, tmp_path, words, message):
    outcome = replay(tmp_path / "missing", *words)
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1


@pytest.mark.parametrize("protocol", ["projection", "tracking"])
def test_the_monitors_states_are_written_once_a_second(replay, tmp_path, protocol):
    result = replay(record(tmp_path / "bag", drive()), "--protocol", protocol, "--json").json
    assert result["suspects"] == result["warnings"] == []
    header, *rows = (
        line.split(",") for line in (tmp_path / "monitor/states.csv").read_text().split()
    )
    assert header == ["time", "robot", "state", "error_bound"]
    assert [float(row[0]) - START for row in rows] == pytest.approx(range(10))
    assert rows[-1][1:3] == ["r1", "localized"] and 0.01 < float(rows[-1][3]) < 1


def test_a_robot_that_never_has_a_fix_is_never_inside_and_is_told_why(replay, tmp_path):
    stamped = [
        each for each in drive(12) if getattr(each.message, "child_frame_id", "") not in ("b", "c")
    ]
    fleet = "anchors: {a: [0, 0], b: [6, 0], c: [3, 6]}\nfollowers: [r1]\nscore_after_s: 5\n"
    fleet += "compass: false\nprotocol: tracking\n"
    result = replay(record(tmp_path / "bag", stamped), "--json", fleet=fleet).json
    assert result["inside_95"] == 0
    assert "r1 is lost: no fix yet; its 1 target leaves its position open" in result["warnings"][0]


def test_the_heading_is_written_and_scored_without_a_compass(replay, tmp_path):
    bag, fleet = record(tmp_path / "bag", drive(heading=1.0)), FLEET + "compass: false\n"
    refused = replay(bag, fleet=fleet)
    assert refused.status == 2 and "tracking" in refused.err and refused.err.count("\n") == 1
    result = replay(bag, "--protocol", "tracking", "--json", fleet=fleet).json
    assert result["heading_rmse_deg"] < 0.1 and result["rmse"] < 0.01
    assert abs(np.loadtxt(tmp_path / "r1.tum")[-1, 4:]) == pytest.approx([0, 0, 0, 1], abs=1e-3)
