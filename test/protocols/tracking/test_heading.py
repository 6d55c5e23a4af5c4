"""`tracking` without a compass, and with one that is wrong."""

import math

import numpy as np
import pytest
from scenes import (
    CORNERS,
    DRONES,
    PAIR,
    SOLO,
    SOLO_TWO,
    START,
    YARD,
    circle,
    ladder,
    play,
    ramp,
    vec,
)

from bearing_localization.fleet.readings import Bearing, Odometry
from bearing_localization.geometry.rotations import compose, from_rpy
from bearing_localization.protocols.tracking.model.compass import Standing

pytestmark = pytest.mark.slow


def assert_well_placed(run, metres, degrees=1.5):
    assert run.has_fix.all()
    assert run.rmse < metres and run.heading_rmse < degrees
    assert run.inside > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_cold_start_at_any_heading(seed):
    assert_well_placed(play(SOLO.standing().without_compass().but(seconds=4), seed).during(2), 0.15)


def test_in_space_with_an_imu_that_is_tilted():
    def tilt(who, t, reading):
        if isinstance(reading, Odometry):
            askew = compose(reading.orientation, from_rpy(math.radians(2), 0, 0))
            return reading._replace(orientation=askew)
        return reading

    assert_well_placed(play(DRONES.without_compass().but(edit=tilt, seconds=12)).during(6), 0.5)


def test_two_robots_that_see_two_anchors_and_each_other():
    """Hansen's problem: neither could place itself alone."""
    assert_well_placed(play(PAIR.standing().without_compass().but(seconds=8)).during(4), 0.6)


def test_a_heading_is_passed_from_neighbour_to_neighbour():
    assert_well_placed(play(ladder(3).without_compass().but(seconds=8)).during(5), 0.4, 2.5)


def test_a_robot_that_is_only_seen_has_a_position_at_once_and_a_heading_when_it_moves():
    waits = SOLO.moved(r0=lambda t: vec(8 + max(t - 5, 0) / 2, 9))
    run = play(waits.without_compass().but(sees=lambda who, target, t: who[0] == "a", seconds=5))
    estimate = run.robots["r0"].estimate
    assert run.during(2).has_fix.all() and run.during(2).rmse < 0.25
    assert estimate.pose_covariance[5, 5] > 1
    seen = waits.without_compass().but(sees=lambda who, target, t: who[0] == "a")
    assert_well_placed(play(seen).during(15), 0.2, 4)


@pytest.mark.parametrize(
    "scene",
    [
        SOLO_TWO,
        SOLO.moved(r0=lambda t: vec(0, 20)).but(
            anchors={a: CORNERS[a] for a in ("a0", "a1", "a2")}
        ),
    ],
    ids=["two targets", "on the circle through three"],
)
def test_an_ambiguous_pose_is_no_fix(scene):
    assert not play(scene.standing().without_compass().but(seconds=25)).has_fix.any()


def test_a_robot_that_is_carried_and_turned_finds_its_pose_again():
    def path(t):
        return circle((10, 10), 5, 0.5)(t) if t < 8 else circle((8, 12), 3, -0.5, 2)(t)

    def unaware(who, t, reading):
        if isinstance(reading, Odometry) and t > 7.85:
            return reading._replace(
                orientation=from_rpy(0, 0, 0.8 - (t - 8) / 6), position=(0, 0, 0)
            )
        return reading

    scene = SOLO.moved(r0=path).without_compass().but(edit=unaware, wheels=lambda *_: vec(0.5))
    run = play(scene)
    assert run.during(8.5).confidently_wrong == 0
    assert_well_placed(run.during(12), 0.2)


def test_compasses_for_some_robots_and_lossy_links():
    mixed = YARD.without_compass().but(own_settings={"r0": {"compass": True}}, seconds=10)
    assert_well_placed(play(mixed, loss=0.3, delay=2).during(5), 0.12)


@pytest.mark.parametrize(
    ("scene", "metres", "off_deg"),
    [
        (PAIR.but(compass_deg=lambda who, t: 10), 0.4, 10),
        (SOLO.but(bearing_deg=lambda who, target, t: 3), 0.12, 3),
        (PAIR.but(compass_deg=lambda who, t: 20 * (who == "r0") * ramp(t, 11, 13)), 0.3, 20),
    ],
    ids=["declination", "a turned mount", "steel"],
)
def test_the_sightings_outvote_a_compass_and_say_so(scene, metres, off_deg):
    run = play(scene)
    assert run.during(5).confidently_wrong == 0
    assert run.during(15).rmse < metres
    assert run.learned()["heading_offset_deg"] == pytest.approx(-off_deg, abs=1.5)
    assert "off, so the sightings" in run.problems()["wrong_compass"]


def test_the_heading_of_wheels_is_not_taken_for_a_compass():
    assert_well_placed(play(SOLO.but(wheel_yaw=True, seconds=6)).during(2), 0.15)


def test_a_good_compass_is_kept():
    run = play(PAIR)
    assert_well_placed(run.during(10), 0.25, 0.6)
    assert run.problems() == {}


def test_an_outvoted_compass_returns_when_the_sightings_clear_it_and_not_when_they_are_vague():
    run = play(SOLO.but(compass_deg=lambda who, t: 10, seconds=5))
    kalman = run.robots["r0"]._estimator._filter
    belief, compass, yaw = kalman.belief, kalman.compass, kalman.belief.layout.yaw

    def standing_after(start, yaw_deg, sigma_deg):
        belief.forget(slice(yaw, yaw + 1))
        belief.mean[yaw] = np.radians(yaw_deg)
        belief.add_noise(yaw, np.radians(sigma_deg) ** 2)
        for second in range(15):
            compass.review(START + start + second, belief, is_checkable=False)
        return compass.standing

    assert standing_after(5, -9, 6) is Standing.OUTVOTED
    assert standing_after(20, -0.5, 1) is Standing.TRUSTED


def test_one_bad_compass_does_not_mislead_the_neighbours():
    scene = ladder(2).but(compass_deg=lambda who, t: 10 * (who == "r0") * ramp(t, 11, 15))
    assert_well_placed(play(scene).during(10), 0.2, 2)


def test_an_unchecked_compass_costs_what_it_declares():
    def run(sigma_deg):
        def declare(who, t, reading):
            is_odometry = isinstance(reading, Odometry)
            return (
                reading._replace(yaw_variance=math.radians(sigma_deg) ** 2)
                if is_odometry
                else reading
            )

        scene = SOLO_TWO.standing().but(edit=declare, compass_deg=lambda who, t: sigma_deg)
        return play(scene.but(seconds=14)).during(1)

    # Turning both rays by an angle moves the robot by twice that along the circle of radius 10.3 m.
    loose, moves = run(4), 2 * 10.3 * math.radians(4)
    assert loose.inside == 1 and loose.errors[-1, 0] == pytest.approx(moves, abs=0.5)
    assert moves < loose.sigmas[-1, 0] < 1.6 * moves
    assert run(0).sigmas[-1, 0] < 0.4


def test_the_published_pose_covariance_holds_the_headings_error():
    runs = [play(SOLO.standing().without_compass().but(seconds=2), seed) for seed in range(8)]
    sigmas = np.degrees([run.robots["r0"].estimate.pose_covariance[5, 5] ** 0.5 for run in runs])
    assert 0.2 < np.sqrt(np.mean(([run.turns[-1, 0] for run in runs] / sigmas) ** 2)) < 1.3


def test_without_a_compass_a_global_direction_is_refused():
    def relabel(who, t, reading):
        return reading._replace(frame="map") if isinstance(reading, Bearing) else reading

    run = play(SOLO.without_compass().but(edit=relabel, seconds=1))
    assert not run.has_fix.any() and "needs a compass" in run.problems()["needs_compass"]
