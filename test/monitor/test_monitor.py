"""The monitor's judgement, without ROS."""

from dataclasses import replace

import numpy as np
import pytest
from standing_robots import ANCHORS, STILL, small_fleet

from bearing_localization.fleet.fleet import Mount
from bearing_localization.fleet.readings import Bearing, Estimate
from bearing_localization.monitor.monitor import Monitor

PLACES = {**{name: np.array(p) for name, p in ANCHORS.items()}, "r": np.array([4.0, 3.0])}
PLACES["friend"] = np.array([7.0, 8.0])
ALL = {"r": ["a", "b"], "friend": ["r", "c"]}


def watch(monitor, now, sees, sigma=0.1, error=0.0, odometry=False, heard=("r", "friend")):
    for name in heard:
        position = PLACES[name] + np.array([error, 0.0])
        monitor.hear(now, name, Estimate(now, "map", position, sigma**2 * np.eye(2)))
        if odometry:
            monitor.sense(now, name, STILL._replace(stamp=now))
    for name, targets in sees.items():
        for target in targets:
            monitor.sense(
                now, name, Bearing(now, "map", target, tuple(PLACES[target] - PLACES[name]))
            )
    return monitor.review(now)


@pytest.fixture
def monitor():
    monitor = Monitor(small_fleet(bearing_max_error_deg=0.5))
    watch(monitor, 1.0, ALL)
    assert monitor.sample(1.0).states == {"r": "localized", "friend": "localized"}
    return monitor


def test_the_bound_covers_the_published_estimate(monitor):
    right, wrong = (watch(monitor, 2.0, ALL, error=error) for error in (0.0, 5.0))
    assert 0 < right.report.error_bounds["r"] < 0.5
    assert wrong.report.error_bounds["r"] == pytest.approx(right.report.error_bounds["r"] + 5)


def test_bounds_follow_each_robots_own_error():
    fine, coarse = (
        small_fleet(bearing_sigma_deg=sigma, bearing_max_error_deg=3 * sigma) for sigma in (0.1, 1)
    )
    mixed = replace(fine, own_settings={"friend": {"bearing_sigma_deg": 1.0}}).with_settings()
    assert mixed.network.bearing_max_error_deg == 3
    bounds = [watch(Monitor(f), 1.0, ALL).report.error_bounds for f in (fine, mixed, coarse)]
    assert bounds[1]["r"] < bounds[2]["r"] / 3 and bounds[1]["friend"] > 3 * bounds[0]["friend"]


def test_a_blind_robot_coasts_and_is_lost_in_time(monitor):
    coasting = watch(monitor, 5.0, {"r": ["a", "b"]}, odometry=True)
    assert coasting.report.unlocalizable == ["friend"]
    assert monitor.sample(5.0).states == {"r": "localized", "friend": "coasting"}
    assert watch(monitor, 12.0, {"r": ["a", "b"]}, odometry=True).robots["friend"].state == "lost"


def test_one_target_and_odometry_keep_a_robot_coasting_while_it_has_a_fix(monitor):
    sees = {"r": ["a", "b"], "friend": ["r"]}
    assert watch(monitor, 60.0, sees, odometry=True).robots["friend"].state == "coasting"
    assert watch(monitor, 61.0, sees, sigma=9.0, odometry=True).robots["friend"].state == "lost"


def test_a_sighting_of_a_silent_robot_does_not_count(monitor):
    review = watch(monitor, 9.0, ALL, heard=["friend"])
    assert review.report.unlocalizable == ["r", "friend"]
    assert "/r/estimate has gone silent" in review.robots["r"].reason


def test_nor_does_one_between_robots_that_cannot_talk(monitor):
    monitor.hear_of_silence("friend", ["r"])
    assert watch(monitor, 2.0, ALL).report.unlocalizable == ["friend"]


def test_sightings_from_before_a_clock_jump_are_forgotten(monitor):
    watch(monitor, 100.0, ALL)
    assert watch(monitor, 1.0, {}).report.verdict == "not_localizable"


def test_a_sensors_offset_is_allowed_for():
    monitor = Monitor(small_fleet(mounts={"cam": Mount(xyz=(0.5, 0.0, 0.0))}))
    watch(monitor, 1.0, {}, odometry=True)
    for target in "ab":
        seen = PLACES[target] - PLACES["r"] - np.array([0.5, 0.0])
        monitor.sense(1.0, "r", Bearing(1.0, "cam", target, (*seen, 0.0)))
    report = monitor.review(1.0).report
    assert report.linear_positions["r"] == pytest.approx(PLACES["r"])
    assert any("approximate" in warning for warning in report.warnings)


@pytest.mark.parametrize("skew", [5.0, -5.0])
def test_a_robots_wrong_clock_is_reported_and_allowed_for(skew):
    monitor = Monitor(small_fleet())
    monitor.hear(50.0, "r", Estimate(50.0 + skew, "map", PLACES["r"], 0.01 * np.eye(2)))
    for target in "ab":
        direction = tuple(PLACES[target] - PLACES["r"])
        monitor.sense(50.0, "r", Bearing(50.0 + skew, "map", target, direction))
    review = monitor.review(50.0)
    assert review.robots["r"].state == "localized"
    assert f"r by {skew:+g} s" in review.problems["clock_offset"]


def test_a_sighting_of_the_wrong_target_is_a_problem(monitor):
    monitor.sense(2.0, "r", Bearing(2.0, "map", "c", (1.0, 3.0)))
    assert "looks too small" in watch(monitor, 2.0, ALL).problems["analysis"]


def test_a_large_fleet_gets_suggestions_every_so_often():
    monitor = Monitor(small_fleet())
    for number in range(40):
        monitor.add_robot(f"extra{number}")
    suggested = [monitor.review(1.0 + second).report.suggestions for second in range(12)]
    assert suggested[0] is None
    assert "extra0" in suggested[-1]["anchors"]
