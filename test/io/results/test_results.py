import math
import tracemalloc

import numpy as np
import pytest
from matplotlib.image import imread

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import (
    Arrival,
    Estimate,
    Odometry,
    TruePosition,
    VerdictSample,
)
from bearing_localization.fleet.settings import Settings
from bearing_localization.io.results.folder import prepare_results, write_results
from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.report_tracks import tracks_of
from bearing_localization.io.results.score import score
from bearing_localization.io.results.trajectories import write_trajectories


def fleet_of(*followers, dimension=2, **settings):
    anchors = {"a": [0] * dimension, "b": [10] * dimension}
    return Fleet(Network.build(anchors, followers=followers), Settings(**settings))


def estimate(time, position, covariance=None):
    covariance = np.eye(len(position)) if covariance is None else np.array(covariance, float)
    return Estimate(time, "map", np.array(position, float), covariance)


def truth(time, robot, position, stamp=None):
    return Arrival(time, robot, TruePosition(time if stamp is None else stamp, position))


def odometry(time, robot):
    return Arrival(
        time, robot, Odometry(time, "odom", "base_link", (0, 0, 0), (0, 0, 0), (0, 0, 0, 1))
    )


def scored(fleet, arrivals, items):
    with Recording(fleet) as recording:
        passed_on = list(recording.watch(arrivals))
        assert not any(isinstance(arrival.content, TruePosition) for arrival in passed_on)
        recording.add(items)
        return score(recording)


def test_the_window_and_the_rmse():
    """The truth moves at 1 m/s; r1 is off by t metres, and r2 by 1."""
    arrivals = [truth(t, robot, (t, 0, 0)) for robot in ("r1", "r2") for t in (0, 9)]
    arrivals += [odometry(1, "r1"), odometry(2, "r2"), odometry(6, "r1"), odometry(8, "r2")]
    items = [("r1", estimate(t, (t, t))) for t in range(10)]
    items += [("r2", estimate(t, (t, 1))) for t in range(10)]
    items += [("blind", estimate(5, (99, 99)))]
    result = scored(fleet_of("r1", "r2", "blind", score_after_s=3), arrivals, items)
    assert result.window == (5, 6)
    assert result.robots == {"r1": (math.sqrt((25 + 36) / 2), 0, 2, None), "r2": (1, 1, 2, None)}
    assert result.rmse == pytest.approx(math.sqrt((25 + 36 + 1 + 1) / 4))
    assert result.inside_95 == 0.5


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_honest_covariances_hold_the_truth_95_percent_of_the_time(dimension):
    chance, count = np.random.default_rng(dimension), 20_000
    factor = chance.normal(size=(dimension, dimension))
    errors = chance.normal(size=(count, dimension)) @ factor.T
    arrivals = [truth(t, "r", (t,) * dimension) for t in range(0, count + 1, 8)]
    items = [("r", estimate(t, t + error, factor @ factor.T)) for t, error in enumerate(errors)]
    result = scored(fleet_of("r", dimension=dimension), arrivals, items)
    assert result.rmse == pytest.approx(np.sqrt((errors**2).sum(axis=1).mean()))
    assert result.inside_95 == pytest.approx(0.95, abs=0.005)


def test_no_score_says_why():
    items = [("r", estimate(t, (0, 0))) for t in range(5)]
    untrue = scored(fleet_of("r"), [], items)
    assert untrue.rmse is None and "ground_truth" in untrue.reason
    short = scored(fleet_of("r", score_after_s=60), [truth(t, "r", (0, 0)) for t in (0, 4)], items)
    assert short.rmse is None and "score_after_s is 60" in short.reason


def test_bad_truth_is_mended_or_skipped_with_a_warning(caplog):
    arrivals = [
        truth(100, "r", (0, 0), stamp=0),
        truth(101, "r", (math.nan, 0)),
        truth(102, "r", (50, 50), stamp=99),
        truth(104, "r", (4, 0), stamp=1e9),
    ]
    assert scored(fleet_of("r"), arrivals, [("r", estimate(102, (2, 0)))]).rmse == 0
    assert len(caplog.records) == 3


def test_trajectories_keep_utm_coordinates_and_real_stamps(tmp_path):
    time, position = 1_700_000_000.123456, (500_000.123456, 5_400_000.654321)
    with Recording(fleet_of("../r")) as recording:
        recording.add([("../r", TruePosition(time + step, (step, 7))) for step in (-1, 3)])
        recording.add([("../r", estimate(time, position, [[4e-9, 1], [1, 2e6]]))])
        write_trajectories(recording, score(recording), tmp_path)
    header, row = (tmp_path / "..%2Fr.csv").read_text().split()
    assert header == "time,x,y,z,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz"
    assert list(map(float, row.split(","))) == [time, *position, 0, 4e-9, 1, 0, 2e6, 0, 0]
    assert np.loadtxt(tmp_path / "..%2Fr.tum").tolist() == [time, *position, 0, 0, 0, 0, 1]
    assert np.loadtxt(tmp_path / "ground_truth" / "..%2Fr.tum")[:3].tolist() == [time, 0, 7]


def test_only_our_own_files_are_in_the_way(tmp_path):
    (tmp_path / "notes.txt").touch()
    prepare_results(fleet_of("r"), tmp_path, force=False)
    (tmp_path / "r.csv").touch()
    with pytest.raises(InputError, match=r"r\.csv already exists"):
        prepare_results(fleet_of("r"), tmp_path, force=False)
    with pytest.raises(InputError, match="is a file"):
        prepare_results(fleet_of("r"), tmp_path / "r.csv", force=True)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    def peak(count):
        one = estimate(0, (1, 2))
        tracemalloc.start()
        with Recording(fleet_of("r")) as recording:
            recording.add(("r", TruePosition(t, (1, 2))) for t in range(count))
            recording.add(("r", one._replace(stamp=t)) for t in range(count))
            assert score(recording).robots["r"].samples == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40_000) < 1.2 * peak(20_000)


def test_a_robot_with_no_fix_is_not_drawn_as_a_position():
    with Recording(fleet_of("r")) as recording:
        recording.add([("r", estimate(0, (5, 5), 1e6 * np.eye(2))), ("r", estimate(1, (300, 4)))])
        (track,) = tracks_of(recording)
    assert np.isnan(track.positions[0]).all() and track.positions[1].tolist() == [300, 4]


def test_thinned_verdicts_keep_a_brief_loss():
    with Recording(fleet_of("r")) as recording:
        states = ({"r": "lost" if t == 57 else "localized"} for t in range(100))
        recording.add(VerdictSample(t, "localizable", state) for t, state in enumerate(states))
        assert recording.verdicts(10)[:, 2].tolist() == [0, 0, 0, 0, 0, 2, 0, 0, 0, 0]


def run_of(names, dimension, has_truth, speed, variance):
    chance = np.random.default_rng(0)
    starts = dict(zip(names, chance.uniform(0, 10, (len(names), dimension)), strict=True))
    for time in range(40):
        for name, start in starts.items():
            position = start + speed * time
            if has_truth:
                yield name, TruePosition(time, tuple(position))
            guess = position + (5 - start) * 0.6**time
            yield name, estimate(time, guess, np.eye(dimension) * (variance if time else 1e6))
        yield VerdictSample(time, "uncertain", dict.fromkeys(names, "coasting"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "count, dimension, has_truth, speed, variance",
    [
        (4, 2, True, 0.1, 0.01),
        (1, 2, False, 0.1, 0.01),
        (6, 3, True, 0, 0.01),
        (60, 4, True, 0, 0.01),
        (2, 2, True, 0, 1e6),
        (0, 2, False, 0, 0),
    ],
    ids=["moving", "no truth", "3-D", "many in 4-D", "no fix", "no followers"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_report_is_drawn(tmp_path, count, dimension, has_truth, speed, variance):
    names = [f"$\\r{number}^$" for number in range(count)]
    with Recording(fleet_of(*names, dimension=dimension)) as recording:
        recording.add(run_of(names, dimension, has_truth, speed, variance))
        assert (write_results(recording, tmp_path).rmse is not None) == has_truth
    pixels = (imread(tmp_path / "report.png")[..., :3] * 255).round()
    assert (pixels == (0xF8, 0xCD, 0x6B)).all(axis=2).mean() > 0.02
    assert len(list(tmp_path.glob("*.tum"))) == count
