"""Odometry and IMUs as they really come, in every protocol."""

import math
import sys

import numpy as np
import pytest
from scenes import SOLO, SOLO_TWO, START, play, turned, vec

from bearing_localization.fleet.fleet import Mount
from bearing_localization.fleet.readings import Imu, Odometry
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.geometry.rotations import compose, from_rpy, rotate
from bearing_localization.sensing.twist_check import TwistCheck

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
WITH_IMU = SOLO_TWO.but(wheel_yaw=True, has_imu=True, seconds=12)
BLIND = SOLO.but(sees=lambda who, target, t: who[0] == "r" and t < 8, seconds=12)
NED, UPSIDE_DOWN = from_rpy(math.pi, 0, math.pi / 2), from_rpy(math.pi, 0, 0)


def run(scene, protocol, kind=Odometry, change=lambda t, reading: reading, delay_s=0.0):
    def edit(who, t, reading):
        return change(t, reading) if isinstance(reading, kind) else reading

    scene = scene.but(edit=edit, settings={"protocol": protocol, "sighting_timeout_s": 0.3})
    arrivals = [
        each._replace(time=each.time + delay_s) if isinstance(each.content, kind) else each
        for each in scene.arrivals()
    ]
    arrivals = sorted(
        (a for a in arrivals if a.time < START + scene.seconds - 0.05), key=lambda a: a.time
    )
    return play(scene, arrivals=arrivals).during(7)


@each_protocol
@pytest.mark.parametrize(
    ("change", "delay_s"),
    [
        (lambda t, imu: imu, 0.8),
        (lambda t, imu: imu if round(10 * t) % 10 == 0 else None, 0.0),
        (lambda t, imu: imu if t < 5 else None, 0.0),
    ],
    ids=["late", "slow", "stopped"],
)
def test_odometry_carries_the_imus_heading_on(protocol, change, delay_s):
    result = run(WITH_IMU, protocol, Imu, change, delay_s)
    assert result.errors.max() < 1.5 and abs(result.turns).max() < 3
    assert ("no_imu" in result.problems()) == (change(10, True) is None)


def test_an_imu_that_returns_takes_over_without_a_jump_of_the_pose():
    drifting = WITH_IMU.but(seconds=20, anchors=SOLO.anchors)

    def pause(t, reading):
        if isinstance(reading, Imu):
            return None if 4 < t < 14 else reading
        return reading._replace(
            orientation=compose(from_rpy(0, 0, t / 100), reading.orientation), position=(0, 0, 0)
        )

    result = run(drifting, "tracking", Imu | Odometry, pause)
    assert result.errors.max() < 0.3 and abs(result.during(14).turns).max() < 1.5


@each_protocol
@pytest.mark.parametrize(
    ("frame", "world", "axes"),
    [("imu_link_ned", NED, UPSIDE_DOWN), ("r0_imu_link", (0, 0, 0, 1), (0, 0, 0, 1))],
)
def test_an_imu_keeps_its_mount_under_any_of_its_names(protocol, frame, world, axes):
    def mounted(t, imu):
        orientation = compose(compose(imu.orientation, from_rpy(0, 0, math.radians(10))), axes)
        return Imu(imu.stamp, frame, compose(world, orientation))

    result = run(
        WITH_IMU.but(mounts={"imu_link": Mount(rpy_deg=(0, 0, 10))}), protocol, Imu, mounted
    )
    assert abs(result.turns).max() < 2 and "imu_frame" not in result.robots["r0"].faults.counts


def test_an_imu_that_is_taken_as_the_body_is_named():
    result = run(WITH_IMU, "projection", Imu, lambda t, imu: imu._replace(frame="xsens"))
    assert "'xsens' is no mount" in result.robots["r0"].faults.summary()[0]


def in_the_world_frame(t, odometry):
    return odometry._replace(velocity=rotate(odometry.orientation, odometry.velocity))


@pytest.mark.slow
@each_protocol
@pytest.mark.parametrize(
    ("change", "flaw"),
    [
        (lambda t, odometry: odometry._replace(velocity=(0, 0, 0), turn_rate=0), "is zero"),
        (in_the_world_frame, "does not match"),
        (lambda t, odometry: odometry._replace(velocity_variances=(1e-4, 1e6, 1e6)), None),
        (
            lambda t, odometry: odometry._replace(
                velocity_variances=(1e-4, 1e-4, sys.float_info.max)
            ),
            None,
        ),
        (
            lambda t, odometry: odometry._replace(
                position=tuple(odometry.position + vec(9) * (t > 9))
            ),
            None,
        ),
    ],
    ids=["no twist", "a world twist", "1e6", "DBL_MAX", "a pose that jumps"],
)
def test_a_blind_robot_coasts_as_it_would_on_plain_odometry(protocol, change, flaw):
    result, plain = run(BLIND, protocol, change=change), run(BLIND, protocol)
    assert result.errors[-1, 0] == pytest.approx(plain.errors[-1, 0], abs=0.12)
    assert result.sigmas[-1, 0] < 1.5 * plain.sigmas[-1, 0]
    assert flaw in result.problems()["bad_twist"] if flaw else "bad_twist" not in result.problems()


@pytest.mark.parametrize(("right_s", "is_blamed"), [(2, True), (40, False)])
def test_a_twist_that_has_long_been_right_outlasts_a_correction_of_the_pose(right_s, is_blamed):
    check, flaws = TwistCheck(0.05), []
    for t in np.arange(0.1, right_s + 3, 0.1):
        position = (t, 0.8 * np.clip(t - right_s, 0, 1.5), 0.0)
        check.velocity(t, position, (0, 0, 0, 1), (1.0, 0.0, 0.0))
        flaws.append(check.flaw)
    assert any(flaws) == is_blamed


@each_protocol
def test_a_declared_variance_counts_beside_an_unused_axis(protocol):
    def slipping(t, odometry):
        velocity = tuple(np.multiply(odometry.velocity, 1 + (t > 8)))
        return odometry._replace(
            velocity=velocity, velocity_variances=(0.25, 0.25, 1e6), position=(0, 0, 0)
        )

    result = run(BLIND, protocol, change=slipping)
    assert result.errors[-1, 0] > 1.5 and result.radii.max() < 1


@each_protocol
def test_a_huge_variance_means_lost_and_not_standing(protocol):
    def lost(t, odometry):
        gone = Odometry(odometry.stamp, "odom", "base_link", (0, 0, 0), (9999,) * 3, (0, 0, 0, 1))
        return gone._replace(yaw_variance=9999) if t > 8 else odometry

    result = run(BLIND, protocol, change=lost)
    assert result.sigmas[-1, 0] > 2 and result.radii[-1, 0] < 1 and result.confidently_wrong == 0
    assert "it is lost" in result.problems()["odometry_lost"]


@each_protocol
def test_a_child_frame_off_the_centre_does_not_move_a_robot_that_spins(protocol):
    def on_the_nose(t, odometry):
        position = odometry.position + turned(2 * math.atan2(*odometry.orientation[2:]), vec(0.5))
        velocity = odometry.velocity + vec(0, 0.5 * odometry.turn_rate)
        return odometry._replace(
            child_frame="tracker", position=tuple(position), velocity=tuple(velocity)
        )

    spinning = BLIND.standing().but(spinning=0.8, mounts={"tracker": Mount(xyz=(0.5, 0, 0))})
    result, plain = run(spinning, protocol, change=on_the_nose), run(spinning, protocol)
    assert result.errors[-1, 0] == pytest.approx(plain.errors[-1, 0], abs=0.08)


@pytest.mark.parametrize("protocol", ["projection", "accelerated"])
def test_sightings_hold_a_robot_whose_wheels_spin(protocol):
    result = run(SOLO.standing().but(wheels=lambda *_: vec(0.5), seconds=12), protocol)
    assert result.errors.max() < 0.7 and result.inside > 0.85
