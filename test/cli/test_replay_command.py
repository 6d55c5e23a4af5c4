import numpy as np
import pytest

pytest.importorskip("rosbags")

from sample_bags import FLEET, START, drive, record, true_position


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
