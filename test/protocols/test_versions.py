"""Robots whose notes have other versions."""

import numpy as np
from standing_robots import next_time, robot_among, small_fleet

from bearing_localization.fleet.readings import Bearing, Estimate
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.notes import VERSION, Note, pack

FRIEND = np.array([8.0, 6.0]), 1e-4 * np.eye(2)


def test_a_neighbour_that_is_upgraded_past_this_release_is_taken_at_its_estimate():
    robot = robot_among(protocol="tracking")
    for round_ in range(120):
        now = next_time(robot)
        note = pack(Note(now, (0.0, 0.0), False, False, 0, ()))
        robot.sense(now, Bearing(now, "map", "a", (-3.0, -6.0)))
        robot.sense(now, Bearing(now, "map", "friend", (5.0, 0.0)))
        robot.hear(now, "friend", Estimate(now, "map", *FRIEND))
        robot.read(now, "friend", bytes([VERSION + (round_ > 2)]) + note[1:])
        robot.step(now)
    assert f"a note of version {VERSION + 1}" in robot.health(now).problems["bad_note"]
    assert robot.health(now).has_fix and abs(robot.estimate.position - (3, 6)).max() < 0.05
    assert robot.health(now).learned  # So its filter runs, which would wait for ever for a note.


def test_the_monitor_names_those_behind_the_newest():
    monitor = Monitor(small_fleet())
    for versions, named in ((VERSION, VERSION), ""), ((VERSION, VERSION + 1), "runs on r:"):
        for robot, version in zip(monitor.robots.values(), versions, strict=True):
            robot.note_version = version
        line = monitor.review(0.0).problems.get("old_release", "")
        assert named in line and bool(named) == bool(line)
