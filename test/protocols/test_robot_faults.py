"""Bad messages and bad clocks, for each protocol and for the monitor, without ROS."""

import math
import pickle
import random

import numpy as np
import pytest
from standing_robots import ANCHORS, STILL, look, next_time, robot_among, small_fleet

from bearing_localization.fleet.readings import Bearing, Estimate, Imu, Odometry
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.linear.probes import PROBES
from bearing_localization.protocols.notes import (
    SHARED_ERRORS,
    Copy,
    Exclusion,
    Note,
    SharedPose,
    Snapshot,
    View,
    key_of,
    pack,
    unpack,
)
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.validation import check_estimate

pytestmark = pytest.mark.slow

HERE, THERE = np.array([4.0, 3.0]), np.array([7.0, 7.0])
NAN, INF = math.nan, math.inf
BAD_READINGS = [
    ("bad_bearing", Bearing(0, "map", "a", (NAN, 1.0, 0.0))),
    ("bad_bearing", Bearing(0, "map", "a", (INF, 1.0, 0.0))),
    ("bad_bearing", Bearing(0, "map", "a", (0.0, 0.0, 0.0))),
    ("bad_bearing", Bearing(0, "map", "a", (0.0, 0.0, 1.0))),
    ("self_sighting", Bearing(0, "map", "r", (1.0, 0.0, 0.0))),
    ("illegal_target", Bearing(0, "map", "", (1.0, 0.0, 0.0))),
    ("illegal_target", Bearing(0, "map", "a b/\x1b[2J", (1.0, 0.0, 0.0))),
    ("unknown_name", Bearing(0, "map", "nobody", (1.0, 0.0, 0.0))),
    ("bad_odometry", STILL._replace(velocity=(NAN, 0.0, 0.0))),
    ("bad_odometry", STILL._replace(velocity=(1e300, 0.0, 0.0))),
    ("odometry_lost", STILL._replace(velocity_variances=(INF, INF, INF))),
    ("bad_odometry", STILL._replace(turn_rate=NAN)),
    ("bad_odometry", STILL._replace(orientation=(0.0, 0.0, 0.0, 0.0))),
    ("bad_imu", Imu(0, "", (NAN, 0.0, 0.0, 1.0))),
    ("bad_imu", Imu(0, "", None)),
]
BAD_ESTIMATES = [
    ("bad_estimate", {"position": np.array([NAN, 0])}),
    ("bad_estimate", {"position": np.array([1e200, 0])}),
    ("bad_covariance", {"covariance": np.diag([INF, 1])}),
    ("bad_covariance", {"covariance": np.array([[1, NAN], [NAN, 1]])}),
    ("bad_covariance", {"covariance": np.array([[1.0, 2], [2, 1]])}),
    ("bad_covariance", {"covariance": -np.eye(2)}),
    ("estimate_frame", {"frame": "odom"}),
]


@pytest.fixture(params=PROTOCOLS)
def robot(request):
    robot = robot_among(protocol=request.param)
    look(robot, HERE, "abc", rounds=150)
    return robot


def friend_at(now, position=THERE):
    return Estimate(now, "map", position, 0.01 * np.eye(2))


def see_friend(robot, rounds, heard=True, position=THERE):
    for _ in range(rounds):
        now = next_time(robot)
        robot.sense(now, Bearing(now, "map", "friend", tuple(THERE - HERE)))
        if heard:
            robot.hear(now, "friend", friend_at(now, position))
        look(robot, HERE, "abc", rounds=1)
    return now


@pytest.mark.parametrize(("kind", "reading"), BAD_READINGS)
def test_a_bad_reading_is_dropped_counted_and_named(robot, kind, reading):
    now = next_time(robot)
    robot.sense(now, reading._replace(stamp=now))
    assert look(robot, HERE, "abc", rounds=2).position == pytest.approx(HERE, abs=1e-6)
    health = robot.health(now)
    assert health.counts == {kind: 1}
    assert health.problems[kind].startswith("/r/")
    assert health.problems[kind].isprintable()


@pytest.mark.parametrize(("kind", "reading"), BAD_READINGS)
def test_the_monitor_drops_it_too(kind, reading):
    monitor = Monitor(small_fleet())
    monitor.sense(1.0, "r", reading._replace(stamp=1.0))
    for name in "ab":
        monitor.sense(1.0, "r", Bearing(1.0, "map", name, (*(ANCHORS[name] - HERE), 0.0)))
    review = monitor.review(1.0)
    assert list(review.problems) == [kind]
    assert review.report.unlocalizable == ["friend"]


@pytest.mark.parametrize(("kind", "flaw"), BAD_ESTIMATES)
def test_a_bad_estimate_is_dropped(robot, kind, flaw):
    now = see_friend(robot, 40)
    robot.hear(now, "friend", friend_at(now)._replace(**flaw))
    see_friend(robot, 2, heard=False)
    assert robot.estimate.position == pytest.approx(HERE, abs=1e-4)
    assert "/friend/estimate" in robot.health(now).problems[kind]


@pytest.mark.parametrize("seed", range(20))
def test_a_covariance_passes_exactly_when_its_eigenvalues_do(seed):
    root = np.random.default_rng(seed).normal(size=(3, 3))
    matrix = root @ root.T - 0.2 * np.eye(3)
    try:
        check_estimate(Estimate(0.0, "map", np.zeros(3), matrix), "map")
        passed = True
    except Refusal:
        passed = False
    assert passed == (np.linalg.eigvalsh(matrix)[0] > 0)


def test_a_flood_of_names_opens_few_topics_and_takes_no_memory(robot):
    def flood(start):
        for number in range(start, start + 3000):
            now = next_time(robot)
            for _ in range(2):
                robot.sense(now, Bearing(now, "map", f"ghost{number}", (1.0, 0.0)))
            if number % 20 == 0:
                look(robot, HERE, "abc", rounds=1)
            assert len(robot.listens_to()) <= 8
        return len(pickle.dumps(robot))

    first = flood(0)
    assert flood(3000) < 1.5 * first
    see_friend(robot, 2)
    assert "friend" in robot.listens_to()
    assert robot.estimate.position == pytest.approx(HERE, abs=1e-4)


def test_a_robot_that_the_fleet_does_not_list_can_join(robot):
    for _ in range(3):
        now = next_time(robot)
        robot.sense(now, Bearing(now, "map", "guest", (1.0, 0.0)))
        robot.step(now)
    assert robot.listens_to() == {"guest"}


def test_silence_is_named_with_its_topic_and_neighbours_expire(robot):
    now = see_friend(robot, 80, heard=False)
    assert "/friend/estimate was never heard" in robot.health(now).problems["silent_neighbour"]
    assert robot.health(see_friend(robot, 5)).problems == {}
    now = see_friend(robot, 60, heard=False)
    assert "/friend/estimate has gone silent" in robot.health(now).problems["silent_neighbour"]
    health = robot.health(look(robot, HERE, "", rounds=700).stamp)
    assert "/r/bearings" in health.problems["no_bearings"]
    assert (health.neighbours, robot.listens_to(), health.has_fix) == ([], set(), False)


def test_two_robots_in_one_spot_are_named(robot):
    now = see_friend(robot, 60, position=HERE)
    assert "r and friend are in one spot" in robot.health(now).problems["same_spot"]
    assert robot.estimate.position == pytest.approx(HERE, abs=1e-4)


def test_a_disputed_name_has_no_fix_and_is_not_listened_to(robot):
    now = see_friend(robot, 30)
    friend = Robot("friend", robot.briefing)
    friend.meet_twin(now)
    friend.sense(now, Bearing(now, "map", "r", tuple(HERE - THERE)))
    robot.read(now, "friend", friend.step(now).notes["r"])
    see_friend(robot, 20, position=THERE + np.array([3.0, 0.0]))
    assert robot.estimate.position == pytest.approx(HERE, abs=1e-4)
    assert robot.faults.counts["disputed_name"] == 1
    robot.meet_twin(robot.estimate.stamp)
    assert not robot.briefing.has_fix(look(robot, HERE, "abc", rounds=1).covariance)


def test_a_clock_that_goes_back_starts_the_estimate_again(robot):
    estimate = robot.step(50.0).estimate
    assert estimate.stamp == 50.0
    assert not robot.briefing.has_fix(estimate.covariance)
    assert "clock_jump" in robot.health(50.0).problems
    assert look(robot, THERE, "abc", rounds=150).position == pytest.approx(THERE, abs=1e-4)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("stamp", "kind", "is_used"),
    [
        (lambda now: 0.0, "zero_stamp", True),
        (lambda now: now + 5, "future_stamp", True),
        (lambda now: now - 5, "too_old", False),
    ],
)
def test_odd_stamps_are_reported(protocol, stamp, kind, is_used):
    robot = robot_among(protocol=protocol)
    for _ in range(100):
        now = next_time(robot)
        for name, anchor in ANCHORS.items():
            robot.sense(now, Bearing(stamp(now), "map", name, tuple(anchor - HERE)))
        robot.step(now)
    assert kind in robot.health(now).problems
    assert robot.health(now).has_fix == is_used


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("skew", [5.0, -5.0])
def test_a_moving_neighbours_wrong_clock_is_reported_and_costs_nothing(protocol, skew):
    def run(skew):
        briefing = Briefing.of(small_fleet(protocol=protocol))
        robots = {name: Robot(name, briefing) for name in ("r", "friend")}
        for step in range(200):
            clocks = {"r": 100 + step / 20, "friend": 100 + step / 20 + skew}
            there, friend, late = (
                THERE + np.array([step / 100, 0]),
                robots["friend"],
                clocks["friend"],
            )
            friend.sense(late, STILL._replace(stamp=late, velocity=(0.2, 0.0, 0.0)))
            for name, place in {**ANCHORS, "r": HERE}.items():
                friend.sense(late, Bearing(late, "map", name, tuple(place - there)))
            robots["r"].sense(clocks["r"], Bearing(clocks["r"], "map", "c", tuple([0, 10] - HERE)))
            outputs = {name: robot.step(clocks[name]) for name, robot in robots.items()}
            for sender, output in outputs.items():
                for name, note in output.notes.items():
                    robots[name].read(clocks[name], sender, pack(note))
                    robots[name].hear(clocks[name], sender, output.estimate)
        return robots["r"].estimate.position, robots["r"].health(clocks["r"]).problems

    position, problems = run(skew)
    assert position == pytest.approx(run(0.0)[0], abs=0.01)
    assert position == pytest.approx(HERE, abs=0.1)
    assert f"friend by {skew:+g} s" in problems["clock_offset"]


def test_a_note_survives_packing():
    bundle, ray = np.arange(2.0 * (1 + PROBES)).reshape(-1, 2), Ray(7.5, (0.0, 1.0), (0.25, 0.0))
    errors = np.random.default_rng(0).normal(size=(4, SHARED_ERRORS))
    pose = SharedPose(np.array([5e6, 0.001]), errors, 0.5, 0.0, True, 0.125)
    view = View(INF, (1.0, -0.5), 0.5, {key_of("a"): Snapshot(ray, 9)})
    note = Note(
        1.8e9, (0.5, -1.0), True, False, 3, (ray,), bundle, pose, True, view, Exclusion(7, 2.0)
    )
    again = unpack(pack(note), 2)
    assert again._replace(bundle=None, pose=None) == note._replace(bundle=None, pose=None)
    assert (again.bundle == bundle).all() and (again.pose.position == pose.position).all()
    assert np.linalg.norm(again.pose.errors - errors) < 0.008 * np.linalg.norm(errors)
    assert again.pose[2:] == pose[2:]
    with pytest.raises(Refusal):
        unpack(pack(note), 3)


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_messages_neither_crash_nor_poison(robot, seed):
    rng, monitor = random.Random(seed), Monitor(small_fleet())
    extremes = [NAN, INF, -INF, 0.0, 1e-320, 1e308, -1e11, 1e8, 999.0]

    def numbers(count):
        return tuple(
            rng.choice(extremes) if rng.random() < 0.15 else rng.gauss(0, 3) for _ in range(count)
        )

    def text():
        return rng.choice(["a", "b", "r", "friend", "map", "base_link", "map_ned", "", "é" * 300])

    for step in range(600):
        now = next_time(robot)
        stamp = rng.choice([now, now, now - rng.random(), 0.0, now + 1e6, -5.0])
        reading = rng.choice(
            [
                Bearing(stamp, rng.choice(["map", text()]), text(), numbers(3)),
                Odometry(
                    stamp,
                    text(),
                    text(),
                    numbers(3),
                    numbers(3),
                    numbers(4),
                    *numbers(1),
                    numbers(3),
                    *numbers(1),
                ),
                Imu(stamp, text(), numbers(4), *numbers(1)),
            ]
        )
        estimate = Estimate(stamp, "map", np.array(numbers(2)), np.diag(np.abs(numbers(2))))
        bundle = np.random.default_rng(step).normal(size=(1 + PROBES, 2))
        ray, errors = (
            Ray(stamp, (1, 0), (0, 0)),
            np.ones((4, SHARED_ERRORS)) * rng.choice([0, 1, 1e6]),
        )
        view = View(
            rng.choice([1e-4, INF]),
            (1.0, 0.0),
            0.0,
            {key_of(name): Snapshot(ray, 3) for name in "abr"},
        )
        pose = SharedPose(np.array([rng.gauss(0, 9), 0]), errors, age=rng.gauss(0, 9))
        note = Note(stamp, (0, 0), True, False, 1, (ray,), bundle, pose, True, view)
        packed = bytearray(pack(note._replace(estimate=Copy.of(estimate))))
        packed[rng.randrange(len(packed))] = rng.randrange(256)
        robot.sense(now, reading)
        robot.hear(now, "friend", estimate)
        robot.read(now, text(), packed[: rng.choice([None, None, rng.randrange(50)])])
        monitor.sense(now, rng.choice(["r", "friend"]), reading)
        monitor.hear(now, rng.choice(["r", "friend"]), estimate)
        output = robot.step(now)
        check_estimate(output.estimate, "map")
        assert (output.estimate.covariance.diagonal() > 0).all()
        if step % 20 == 0:
            robot.health(now)
            monitor.review(now)
    assert look(robot, HERE, "abc", rounds=400).position == pytest.approx(HERE, abs=1e-3)
    assert robot.briefing.has_fix(robot.estimate.covariance)
