"""Frames, mounts and stamps, against scipy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from standing_robots import STILL, robot_among

from bearing_localization.fleet.fleet import Mount
from bearing_localization.fleet.readings import Bearing, Estimate, Imu
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.geometry import rotations
from bearing_localization.sensing.odom_frame import odom_frame_pose

ANCHORS = {"a": [0, 0, 0], "b": [10, 0, 2], "c": [0, 10, 5]}
MOUNT = Mount(xyz=(0.4, -0.2, 0.3), rpy_deg=(10, -25, 70))
MOUNTED = Rotation.from_euler("xyz", MOUNT.rpy_deg, degrees=True)
BODY = Rotation.from_euler("xyz", [20, -10, 130], degrees=True)
# Columns: where each frame's x, y and z point, by REP 103.
OPTICAL = Rotation.from_matrix(np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]]).T)
NED = Rotation.from_matrix(np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]).T)
FRD = Rotation.from_matrix(np.diag([1, -1, -1]))


def quaternion(rotation):
    return tuple(rotation.as_quat().tolist())


def only_ray(robot, now, *readings):
    for reading in readings:
        robot.sense(now, reading)
    ((_, ray),) = robot.sensors.rays(now)
    return ray


@pytest.mark.parametrize("seed", range(10))
def test_quaternion_arithmetic(seed):
    rng = np.random.default_rng(seed)
    one, other = (Rotation.from_quat(rng.normal(size=4)) for _ in range(2))
    vector, share = rng.normal(size=3), rng.random()
    composed = rotations.compose(quaternion(one), rotations.invert(quaternion(other)))
    assert rotations.rotate(composed, vector) == pytest.approx((one * other.inv()).apply(vector))
    between = rotations.slerp(quaternion(one), quaternion(other), share)
    expected = Slerp([0, 1], Rotation.concatenate([one, other]))(share)
    assert rotations.rotate(between, vector) == pytest.approx(expected.apply(vector))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("frame", "axes", "lever"),
    [
        ("map_ned", NED, (0, 0, 0)),
        ("base_link", BODY, (0, 0, 0)),
        ("r/base_link", BODY, (0, 0, 0)),
        ("r/camera_link", BODY * MOUNTED, MOUNT.xyz),
        ("camera_optical_frame", BODY * MOUNTED * OPTICAL, MOUNT.xyz),
        ("r/camera_link_optical", BODY * MOUNTED * OPTICAL, MOUNT.xyz),
    ],
)
def test_a_robot_finds_its_body_from_any_frame(protocol, frame, axes, lever):
    robot = robot_among(ANCHORS, {"camera_link": MOUNT}, protocol=protocol)
    here = np.array([4.0, 3.0, 1.0])
    for step in range(1, 120):
        now = step / 20
        robot.sense(now, Imu(now, "imu_link", quaternion(BODY)))
        for name, anchor in ANCHORS.items():
            seen = axes.inv().apply(anchor - here - BODY.apply(lever))
            robot.sense(now, Bearing(now, frame, name, tuple(seen.tolist())))
        estimate = robot.step(now).estimate
    assert estimate.position == pytest.approx(here, abs=1e-4)


@pytest.mark.parametrize(
    "source",
    [
        Imu(1.0, "r/imu", quaternion(BODY * MOUNTED)),
        Imu(1.0, "imu_ned", quaternion(NED.inv() * BODY * MOUNTED * FRD)),
        Imu(1.0, "base_link_ned", quaternion(NED.inv() * BODY * FRD)),
        STILL._replace(stamp=1.0, orientation=quaternion(BODY)),
        STILL._replace(stamp=1.0, child_frame="imu", orientation=quaternion(BODY * MOUNTED)),
        STILL._replace(stamp=1.0, frame="odom_ned", orientation=quaternion(NED.inv() * BODY * FRD)),
    ],
)
def test_each_source_of_orientation_gives_the_bodys(source):
    robot = robot_among(ANCHORS, {"imu": MOUNT})
    ray = only_ray(robot, 1.0, source, Bearing(1.0, "base_link", "a", (1.0, 0.0, 0.0)))
    assert ray.direction == pytest.approx(BODY.apply([1, 0, 0]))


def test_a_robots_own_mount_replaces_the_fleets():
    mounts = {"r/cam": Mount(rpy_deg=(0, 0, 90)), "cam": MOUNT, "friend/cam": MOUNT}
    level = Imu(1.0, "", (0.0, 0.0, 0.0, 1.0))
    ray = only_ray(robot_among(ANCHORS, mounts), 1.0, level, Bearing(1.0, "cam", "a", (1, 0, 0)))
    assert ray.direction == pytest.approx([0, 1, 0])


def test_a_sighting_waits_for_the_orientation_at_its_stamp_across_the_wrap():
    robot = robot_among(bearing_latency_s=0.02)
    before, later = (quaternion(Rotation.from_euler("z", yaw, degrees=True)) for yaw in (170, -170))
    robot.sense(1.0, Imu(1.0, "", before))
    robot.sense(1.07, Bearing(1.07, "base_link", "a", (1.0, 0.0, 0.0)))
    assert robot.sensors.rays(1.08) == []
    assert only_ray(robot, 1.1, Imu(1.1, "", later)).direction == pytest.approx([-1, 0])


@pytest.mark.parametrize("frame", ["", "camera", "odom", "friend/base_link", "world"])
def test_an_unknown_frame_is_named_and_never_taken_as_global(frame):
    robot = robot_among()
    robot.sense(1.0, STILL._replace(stamp=1.0))
    robot.sense(1.0, Bearing(1.0, frame, "a", (1.0, 0.0, 0.0)))
    assert robot.sensors.rays(1.0) == []
    assert f"unknown frame '{frame}'" in robot.health(1.0).problems["unknown_frame"]


def test_a_body_sighting_without_orientation_names_the_missing_topics():
    robot = robot_among()
    robot.sense(1.0, Bearing(1.0, "base_link", "a", (1.0, 0.0, 0.0)))
    assert robot.sensors.rays(4.0) == []
    assert "/r/imu or /r/odom" in robot.health(4.0).problems["no_orientation"]


def test_odometry_adds_up_a_turn_and_the_speed_that_it_costs():
    robot = robot_among(odom_turn_loss_s=0.5)
    for step in range(101):
        yaw = step / 100 * np.pi / 2
        turning = quaternion(Rotation.from_euler("z", yaw))
        robot.sense(
            1 + yaw,
            STILL._replace(stamp=1 + yaw, velocity=(2.0, 0, 0), orientation=turning, turn_rate=1.0),
        )
    assert robot.sensors.odometer.travel(1 + np.pi / 2) == pytest.approx([1, 1], abs=1e-3)


def test_the_odom_frame_puts_odometrys_pose_on_the_estimate():
    robot, in_odom = robot_among(ANCHORS), Rotation.from_euler("z", 40, degrees=True)
    odometry = STILL._replace(stamp=1.0, orientation=quaternion(in_odom), position=(7.0, -2.0, 0.0))
    robot.sense(1.0, Imu(1.0, "", quaternion(Rotation.from_euler("z", 1) * BODY)))
    robot.sense(1.0, odometry)
    estimate = Estimate(1.0, "map", np.array([4.0, 3.0, 1.0]), np.eye(3), quaternion(BODY))
    translation, rotation = odom_frame_pose(robot.sensors, estimate, odometry)
    turn = Rotation.from_quat(rotation)
    assert translation + turn.apply([7, -2, 0]) == pytest.approx(estimate.position)
    assert (turn * in_odom).as_matrix() == pytest.approx(BODY.as_matrix())
    assert (
        odom_frame_pose(robot.sensors, estimate, odometry._replace(position=(np.nan, 0.0, 0.0)))
        is None
    )
