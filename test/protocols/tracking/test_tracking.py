"""`tracking`, on robots that move."""

import numpy as np
import pytest
from flights import START, anchors_seen_by, flight_of, fly, flying_fleet, without_odometry
from standing_robots import STILL, look, robot_among

from bearing_localization.fleet.readings import Arrival, Bearing, Estimate, Odometry
from bearing_localization.sim.links import LinkedFleet

pytestmark = pytest.mark.slow


def is_bearing(arrival):
    return isinstance(arrival.content, Bearing)


@pytest.mark.long
@pytest.mark.parametrize("observers", ["r0 r1 r2 r3 r4", "r0 r1"])
def test_flight_is_accurate_and_its_covariance_honest(observers):
    fleet = flying_fleet()
    flights = (flight_of(fleet, seed).arrivals(20) for seed in range(2))
    tracks = [fly(fleet, anchors_seen_by(observers.split(), a)).during(5) for a in flights]
    assert max(track.rmse for track in tracks) < 0.4
    assert np.mean([track.inside_95 for track in tracks]) > 0.9
    assert all(np.median(track.sigmas) < 3 * track.rmse for track in tracks)


def test_a_motion_model_stands_in_for_odometry():
    fleet = flying_fleet(3)
    track = fly(fleet, without_odometry(flight_of(fleet).arrivals(30))).during(5)
    assert track.rmse < 0.6
    assert track.inside_95 > 0.9


@pytest.mark.long
def test_wrong_identities_cost_little():
    fleet = flying_fleet(3)
    clean, mixed = (
        fly(fleet, flight_of(fleet, wrong_identity=share).arrivals(30)).during(5)
        for share in (0.0, 0.15)
    )
    assert mixed.rmse < 1.5 * clean.rmse


def test_robots_that_see_only_each_other_gain_no_false_confidence():
    fleet = flying_fleet(4)
    arrivals = (
        arrival
        for arrival in flight_of(fleet).arrivals(60)
        if arrival.time < START + 10 or not is_bearing(arrival) or arrival.content.target[0] == "r"
    )
    track = fly(fleet, arrivals)
    assert track.during(55).sigmas.min() > 2.5 * track.during(8, 10).sigmas.max()
    assert track.during(10).inside_95 > 0.9


def test_a_blind_robot_coasts_with_growing_covariance_and_then_recovers():
    fleet = flying_fleet(1)
    arrivals = flight_of(fleet).arrivals(40)
    track = fly(fleet, (a for a in arrivals if not (is_bearing(a) and 10 < a.time - START < 30)))
    blind = track.during(10.5, 30)
    # On its loop, errors of scale and heading partly undo themselves.
    assert (np.diff(blind.sigmas[::40, 0]) > -0.02).all()
    assert blind.sigmas[-1] > 1.8 * blind.sigmas[0]
    assert blind.errors.max() < 2.5
    assert track.during(33).sigmas.max() < 0.6 * blind.sigmas.max()


def test_a_carried_robot_owns_up_at_once_and_finds_itself_again():
    fleet = flying_fleet(3)
    flight = flight_of(fleet, dropout=0.0)

    def arrivals():
        yield from flight.arrivals(15)
        flight.carry("r0", np.array([5.0, -4.0, 2.0]))
        yield from flight.arrivals(10, start=START + 15)

    track = fly(fleet, arrivals())
    assert track.during(15, 15.3).errors[:, 0].min() > 5
    assert track.during(15.5).tail.min() > 1e-6
    assert track.during(18).errors.max() < 0.7
    assert track.during(5).errors[:, 1:].max() < 0.7


def test_a_wrong_first_fix_is_given_up():
    robot, here = robot_among(protocol="tracking"), np.array([4.0, 3.0])
    look(robot, np.array([7.0, 6.0]), "ab", rounds=20, odometry=True)
    assert robot.estimate.position == pytest.approx([7, 6])
    look(robot, here, "abc", rounds=60, odometry=True)
    assert robot.estimate.position == pytest.approx(here, abs=1e-3)
    assert robot.health(robot.estimate.stamp).has_fix


def test_one_persistently_wrong_target_is_outvoted():
    robot, here = robot_among(protocol="tracking"), np.array([4.0, 3.0])
    look(robot, here, "abc", rounds=20, odometry=True)
    for _ in range(400):
        now = robot.estimate.stamp + 0.05
        robot.sense(now, Bearing(now, "map", "c", (1.0, 0.2)))
        look(robot, here, "ab", rounds=1, odometry=True)
        assert robot.estimate.position == pytest.approx(here, abs=1e-3)
    assert robot.health(now).has_fix


def test_a_lone_objector_widens_a_confirmed_fix_but_does_not_move_it():
    robot, here = robot_among(protocol="tracking"), np.array([4.0, 3.0])
    look(robot, here, "abc", rounds=20, odometry=True)
    estimate = look(robot, np.array([7.0, 1.0]), "a", rounds=400, odometry=True)
    assert estimate.position == pytest.approx(here, abs=1e-3)
    assert estimate.covariance.trace() > 4


def test_objections_add_up_where_targets_are_seen_one_at_a_time():
    robot, there = robot_among(protocol="tracking", odom_sigma_mps=0.01), np.array([7.0, 1.0])
    look(robot, np.array([4.0, 3.0]), "abc", rounds=20, odometry=True)
    for targets in ("", "a", "", "b"):
        estimate = look(robot, there, targets, rounds=100, odometry=True)
    assert estimate.position == pytest.approx(there, abs=1e-3)


def test_late_and_shuffled_sightings_give_the_answer_of_punctual_ones():
    fleet, rng = flying_fleet(1), np.random.default_rng(0)
    punctual = list(flight_of(fleet).arrivals(20))
    punctual = [a for a in punctual if not is_bearing(a) or a.time < START + 18]
    late = [
        a._replace(time=a.time + rng.uniform(0.2, 1.5))
        if is_bearing(a) and a.time > START + 3
        else a
        for a in punctual
    ]
    on_time, delayed = fly(fleet, punctual), fly(fleet, sorted(late, key=lambda a: a.time))
    assert delayed.errors[-1] == pytest.approx(on_time.errors[-1], abs=0.02)

    restamped = [
        Arrival(a.time, a.robot, a.content._replace(stamp=a.time)) if is_bearing(a) else a
        for a in sorted(late, key=lambda a: a.time)
    ]
    assert fly(fleet, restamped).during(5).rmse > 2 * delayed.during(5).rmse


def test_one_target_never_passes_for_a_measure_of_range():
    robot, here = robot_among(protocol="tracking", bearing_sigma_deg=3.0), np.array([5.0, 5.0])
    before = look(robot, here, "ab", rounds=100, noise_deg=3.0, odometry=True)
    estimate = look(robot, here, "a", rounds=2000, noise_deg=3.0, odometry=True)
    assert np.linalg.norm(estimate.position - here) < 0.5
    # That of the range to `a`, which lies along (1, 1).
    assert estimate.covariance.sum() > before.covariance.sum()


def test_a_near_target_weighs_more_than_a_far_one():
    anchors = {"near": [2, 0], "far": [20, 0.01], "side": [0, 3]}
    robot = robot_among(anchors, protocol="tracking", heading_sigma_deg=0.0)
    for step in range(1, 200):
        now = step / 20
        robot.sense(now, STILL._replace(stamp=now))
        for target, direction in (("near", (1, 0.0)), ("far", (1, 0.01)), ("side", (0, 1.0))):
            robot.sense(now, Bearing(now, "map", target, direction))
        estimate = robot.step(now).estimate
    # The far ray alone would put it at y = -0.19, and an unweighted fit halfway there.
    assert abs(estimate.position[1]) < 0.03


@pytest.mark.parametrize("protocol", ["projection", "accelerated", "tracking"])
def test_a_moving_anchor_passes_on_its_position_and_its_covariance(protocol):
    def follow(anchor_sigma):
        fleet = flying_fleet(1, 2, protocol=protocol, rate_hz=20)
        linked = LinkedFleet(
            type(fleet)(fleet.network, fleet.settings, moving_anchors={"b": "rtk"})
        )
        here = np.array([10.0, 10.0])
        for step in range(1, 300):
            now, anchor = step / 20, np.array([20.0 + step / 40, 0.0])
            rover, robot = linked.robots["b"], linked.robots["r0"]
            rover.sense(now, Odometry(now, "odom", "map", (0.5, 0.0, 0.0), (0, 0, 0), (0, 0, 0, 1)))
            rover.sense(now, Estimate(now, "map", anchor, anchor_sigma**2 * np.eye(2)))
            robot.sense(now, Bearing(now, "map", "a", tuple(-here)))
            robot.sense(now, Bearing(now, "map", "b", tuple(anchor - here)))
            estimate = linked.step(now)["r0"].estimate
        return np.linalg.norm(estimate.position - here), estimate.covariance.trace() ** 0.5

    (error, sharp), (_, blurred) = follow(0.01), follow(2.0)
    assert error < 0.5
    assert blurred > max(2.0, 2 * sharp)
