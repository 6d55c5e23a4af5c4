"""The states of a robot, and when it looks for a pose or lets go of one."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from scenes import SOLO, SOLO_TWO, START, circle, play, vec
from standing_robots import look, robot_among

from bearing_localization.fleet.readings import Bearing, Imu, Odometry, TruePosition
from bearing_localization.protocols.tracking.life_cycle import TRANSITIONS, State
from bearing_localization.sim.links import LinkedFleet

HERE, THERE = np.array([4.0, 3.0]), np.array([7.0, 1.0])


def states_of(scene):
    """Of r0, in the order in which it passes them."""
    linked, states = LinkedFleet(scene.fleet), []
    for time, robot, content in scene.arrivals():
        while (now := START + linked.rounds / 10) < time:
            linked.step(now)
            states.append(linked.robots["r0"]._estimator.state.name.lower())
        if not isinstance(content, TruePosition):
            linked.robots[robot].sense(time, content)
    return [state for state, _ in groupby(states)]


def test_a_robot_that_goes_blind_and_is_carried_passes_every_state():
    carried = SOLO.moved(r0=lambda t: vec(10, 10) + (t > 4.05) * vec(4, 0)).but(
        sees=lambda who, target, t: who == "r0" and (1 < t < 3 or t > 5), seconds=9
    )
    # One round of misses is no doubt yet.
    expected = "searching tracking coasting tracking relocalizing tracking"
    assert states_of(carried) == expected.split()


def test_the_manuals_diagram_has_only_transitions_that_exist():
    page = (Path(__file__).parents[3] / "docs" / "protocols.md").read_text(encoding="utf-8")
    drawn = {(State[a.upper()], State[b.upper()]) for a, b in re.findall(r"(\w+) --> (\w+):", page)}
    assert {state for pair in drawn for state in pair} == set(State)
    assert all(after in TRANSITIONS[before].values() for before, after in drawn)


def test_a_pose_that_stays_contradicted_is_given_up():
    robot = robot_among(protocol="tracking", rate_hz=5)
    look(robot, HERE, "abc", rounds=10, odometry=True)
    for _ in range(90):
        now = robot.estimate.stamp + 0.2
        for target in "ab":  # They point apart, so no other pose fits either.
            robot.sense(now, Bearing(now, "map", target, (1.0 if target == "a" else -1.0, 1.0)))
        look(robot, HERE, "", rounds=1, odometry=True)
    assert robot._estimator.state is State.SEARCHING


def test_after_a_reflection_the_next_unchecked_fix_must_hold_for_longer():
    scene = SOLO_TWO.but(bearing_deg=lambda who, target, t: 20 * (target == "a0" and t < 1))
    run = play(scene.standing().but(seconds=9))
    assert run.robots["r0"]._estimator._filter.trust.began_at > START + 4
    assert run.during(8).has_fix.all()


def test_motion_alone_places_a_robot_that_sees_one_anchor():
    scene = SOLO.moved(r0=circle((4, 4), 3, 0.7)).but(seconds=10)
    run = play(scene.but(sees=lambda who, target, t: (who, target) == ("r0", "a0")))
    assert run.has_fix[-1] and run.errors[-1] < 1.5 and run.confidently_wrong == 0


def test_a_pose_that_is_too_uncertain_for_the_rays_is_sharpened_and_not_lost():
    robot = robot_among(protocol="tracking", compass=True, lost_sigma_m=50, rate_hz=5)
    look(robot, HERE, "abc", rounds=10)
    look(robot, HERE, "", rounds=25)
    assert look(robot, THERE, "abc", rounds=3).covariance.trace() < 1


def test_a_doubt_that_silence_left_open_does_not_keep_it_from_a_new_fix():
    robot = robot_among(protocol="tracking")
    look(robot, HERE, "abc", rounds=40)
    look(robot, THERE, "abc", rounds=2)
    assert robot._estimator.state is State.RELOCALIZING
    look(robot, THERE, "", rounds=800)
    estimate = look(robot, HERE, "abc", rounds=40)
    assert estimate.position == pytest.approx(HERE, abs=0.05) and estimate.covariance.trace() < 1


def test_a_fix_that_took_odometrys_yaw_for_the_compass_goes_when_the_imu_speaks():
    def late(who, t, reading):
        return None if isinstance(reading, Imu) and t < 2 else reading

    scene = SOLO_TWO.standing().but(wheel_yaw=True, has_imu=True, edit=late, seconds=8)
    assert play(scene, seed=1).during(7).errors.max() < 0.6


def test_a_pose_that_has_followed_a_wrong_twist_is_found_anew():
    def idle(who, t, reading):
        return reading._replace(velocity=(0, 0, 0)) if isinstance(reading, Odometry) else reading

    run = play(SOLO_TWO.but(edit=idle, seconds=3))
    assert run.robots["r0"]._estimator._filter.trust.began_at > START + 0.8
