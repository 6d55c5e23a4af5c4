"""Detections, and mounts from tf_static, against scipy's rotations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_robots import STILL, small_fleet

from bearing_localization.fleet.fleet import Mount, Tag
from bearing_localization.fleet.readings import (
    Bearing,
    Calibration,
    Detection,
    Detections,
    Estimate,
    Imu,
    Joint,
    StaticTransforms,
)
from bearing_localization.fleet.wiring import Camera, FleetWiring, Wiring
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.odom_frame import odom_frame_pose

ANCHORS = {"a": [0, 0, 0], "b": [10, 0, 2], "c": [0, 10, 5]}
OPTICAL = (-90, 0, -90)
AHEAD, RIGHT = (320, 240), (820, 240)
NOW = 100.0


def turn(rpy_deg):
    return Rotation.from_euler("xyz", rpy_deg, degrees=True)


def joint(parent, child, xyz=(0, 0, 0), rpy_deg=(0, 0, 0)):
    return Joint(parent, child, tuple(turn(rpy_deg).as_quat().tolist()), xyz)


def robot_with(*joints, mounts=None, topic="/tf_static", anchors=ANCHORS):
    cameras = Camera("front/detections"), Camera("rear/detections")
    tags = {"7": Tag("a"), "8": Tag("b"), "cone": Tag("c")}
    fleet = small_fleet(anchors, mounts)
    robot = Robot(
        "r", Briefing.of(replace(fleet, tags=tags, wiring=FleetWiring(Wiring({}, cameras))))
    )
    robot.sense(NOW, StaticTransforms(topic, joints))
    for camera, focal in enumerate((500, 250)):
        k = (focal, 0, 320, 0, focal, 240, 0, 0, 1)
        robot.sense(NOW, Calibration("base_link", camera, (1000, 480), "", (), k, (), ()))
    return robot


def rays(robot, *found, frame="base_link", camera=0, now=NOW):
    robot.sense(now, STILL._replace(stamp=now))
    robot.sense(now, Detections(now, frame, camera, tuple(Detection(*f) for f in found), False))
    return dict(robot.sensors.rays(now))


def problems(robot):
    return robot.health(NOW).problems


@pytest.mark.parametrize("frame", ["r::head::camera", "r/head/camera", "r::base_link::head"])
def test_a_sensor_of_gazebo_looks_along_its_link(frame):
    robot = robot_with(mounts={"head": Mount((0.2, 0, 0.3), (0, -90, 0))})
    ray = rays(robot, ("7", AHEAD), frame=frame)["a"]
    assert (*ray.direction, *ray.offset) == pytest.approx((0, 0, 1, 0.2, 0, 0.3))


def test_one_that_gazebo_has_merged_into_the_body_has_no_known_place():
    robot = robot_with()
    assert not rays(robot, ("7", AHEAD), frame="r::base_link::camera")
    assert "add it under mounts" in problems(robot)["unknown_frame"]


def test_a_chain_of_joints_also_through_a_sibling_of_the_body():
    robot = robot_with(
        joint("r/base_footprint", "r/base_link", (0.1, 0, 0.2), (0, 0, 10)),
        joint("r/base_footprint", "r/mast", (0.3, 0.1, 0.5), (5, -20, 60)),
        joint("r/mast", "r/lens_optical", (0.05, 0, 0.1), OPTICAL),
    )
    ray = rays(robot, ("7", RIGHT), frame="r/lens_optical")["a"]
    body, mast = turn((0, 0, 10)).inv(), turn((5, -20, 60))
    assert ray.direction == pytest.approx((body * mast).apply([1, -1, 0]) / math.sqrt(2))
    assert ray.offset == pytest.approx(
        body.apply(np.add(mast.apply([0.05, 0, 0.1]), (0.2, 0.1, 0.3)))
    )


def test_the_fleet_file_goes_first_and_a_drivers_joints_go_on_from_it():
    robot = robot_with(
        joint("base_link", "camera_link", (9, 9, 9)),
        joint("camera_link", "color_optical_frame", (0, 0.02, 0), OPTICAL),
        mounts={"camera_link": Mount((0.2, 0, 0), (0, 0, 90))},
    )
    ray = rays(robot, ("7", AHEAD), frame="color_optical_frame")["a"]
    assert (*ray.direction, *ray.offset) == pytest.approx((0, 1, 0, 0.18, 0, 0))


@pytest.mark.parametrize(
    ("name", "rpy_deg", "frame", "looks"),
    [
        ("camera_link", (0, 30, 0), "camera_link", (math.sqrt(0.75), 0, -0.5)),
        ("camera_link", (0, 90, 0), "camera_link", (0, 0, -1)),
        ("camera_link", (180, 0, 0), "camera_link", (1, 0, 0)),
        ("camera_link", OPTICAL, "camera_link", (1, 0, 0)),
        ("camera_link", (0, 0, 90), "camera_optical_frame", (0, 1, 0)),
        ("camera", (0, 0, 90), "camera", (0, 1, 0)),
        ("camera", OPTICAL, "camera", (1, 0, 0)),
        ("camera", (180, 0, 0), "camera", (0, 0, -1)),
        ("up_optical", (0, 0, 0), "up_optical", (0, 0, 1)),
    ],
)
def test_an_image_may_name_the_cameras_link_or_its_optical_frame(name, rpy_deg, frame, looks):
    robot = robot_with(joint("base_link", name, rpy_deg=rpy_deg))
    assert rays(robot, ("7", AHEAD), frame=frame)["a"].direction == pytest.approx(looks)


def test_two_robots_that_give_one_frame_two_places():
    robot = robot_with(joint("base_link", "camera"), joint("base_link", "camera"))
    assert rays(robot, ("7", AHEAD), frame="camera")
    robot.sense(NOW, StaticTransforms("/tf_static", (joint("base_link", "camera", (0.3, 0, 0)),)))
    assert not rays(robot, ("7", AHEAD), frame="camera")
    assert "tf_static gives 'camera' two places" in problems(robot)["unknown_frame"]
    for x in (0.1, 0.2):
        robot.sense(
            NOW, StaticTransforms("/r/tf_static", (joint("base_link", "camera", (x, 0, 0)),))
        )
    robot.sense(NOW, StaticTransforms("/tf_static", (joint("base_link", "camera", (0.4, 0, 0)),)))
    assert rays(robot, ("7", AHEAD), frame="camera")["a"].offset == pytest.approx((0.2, 0, 0))


@pytest.mark.parametrize(
    "joints",
    [
        [joint("friend/base_link", "camera")],
        [joint("map", "base_link"), joint("map", "camera")],
        [joint("x", "camera"), joint("camera", "x"), joint("y", "y")],
        [joint("base_link", "camera", (math.nan, 0, 0))],
        [Joint("base_link", "camera", (0, 0, 0, 0), (0, 0, 0))],
    ],
)
def test_joints_that_lead_to_no_mount(joints):
    robot = robot_with(*joints)
    assert not rays(robot, ("7", AHEAD), frame="camera")
    assert (
        "unknown frame 'camera'; add it under mounts, or join" in problems(robot)["unknown_frame"]
    )


def test_what_is_sent_once_outlasts_a_clock_that_goes_back():
    robot = robot_with(joint("base_link", "camera", (0.3, 0, 0)))
    assert rays(robot, ("7", AHEAD), frame="camera", now=5.0)["a"].offset == (0.3, 0, 0)


def test_a_turned_imu_whose_joint_comes_late_starts_the_estimate_again():
    robot, imu = robot_with(), Imu(NOW, "imu_link", tuple(turn((0, 0, 90)).as_quat()))
    robot.sense(NOW, imu)
    before = robot.sensors
    robot.sense(NOW, StaticTransforms("/tf_static", (joint("base_link", "camera", (1, 0, 0)),)))
    assert robot.sensors is before
    robot.sense(
        NOW, StaticTransforms("/tf_static", (joint("base_link", "imu_link", rpy_deg=(0, 0, 90)),))
    )
    assert robot.sensors.orientation(NOW) is None
    robot.sense(NOW, imu)
    assert robot.sensors.orientation(NOW) == pytest.approx((0, 0, 0, 1))


def test_on_a_plane_the_footprint_stays_on_the_floor():
    robot = robot_with(joint("base_footprint", "base_link", (0.1, 0, 0.2)), anchors={"a": [0, 0]})
    robot.sense(NOW, odometry := STILL._replace(stamp=NOW, child_frame="base_footprint"))
    estimate = Estimate(NOW, "map", np.array([3.0, 4.0]), np.eye(2))
    assert odom_frame_pose(robot.sensors, estimate, odometry)[0] == pytest.approx((2.9, 4, 0))


def test_each_camera_has_its_own_calibration_and_plain_bearings_still_count():
    robot = robot_with(joint("base_link", "rear", rpy_deg=(0, 0, 180)))
    robot.sense(NOW, Bearing(NOW, "rear", "c", (1, 0, 0)))
    seen = rays(robot, ("7", RIGHT), frame="") | rays(robot, ("8", RIGHT), frame="rear", camera=1)
    assert seen["a"].direction == pytest.approx(np.array([1, -1, 0]) / math.sqrt(2))
    assert seen["b"].direction == pytest.approx(np.array([-1, 2, 0]) / math.sqrt(5))
    assert seen["c"].direction == pytest.approx((-1, 0, 0))


def test_an_id_twice_in_one_image_is_dropped_and_an_unlisted_one_is_reported_once():
    robot = robot_with()
    for _ in range(3):
        found = ("7", AHEAD), ("8", AHEAD), ("7", RIGHT), ("99", AHEAD), ("friend", RIGHT)
        assert rays(robot, *found).keys() == {"b", "friend"}
    assert robot.faults.counts == {"repeated_tag": 3, "unlisted_tag": 1}
    assert problems(robot)["unlisted_tag"].startswith(
        "/r/front/detections: ignores the unlisted ids '99'"
    )


def test_a_trackers_count_is_not_taken_for_an_id():
    robot = robot_with()
    assert rays(robot, ("marker", AHEAD, "7")).keys() == {"a"}
    assert rays(robot, ("cone", AHEAD, "1"), ("person", RIGHT, "7"), camera=1).keys() == {"c"}
    assert not rays(robot, ("person", RIGHT, "7"), camera=1)


def test_a_position_is_optical_unless_the_detector_has_moved_it_to_the_body():
    robot = robot_with(mounts={"camera": Mount()})
    assert rays(robot, ("7", (0, 0, 2)), frame="camera")["a"].direction == pytest.approx((1, 0, 0))
    assert rays(robot, ("7", (0, 2, 0)))["a"].direction == pytest.approx((0, 1, 0))
    assert not rays(robot, ("7", (0, 2, 0)), frame="map")


@pytest.mark.parametrize("frame", ["camera_link", "mast"])
@pytest.mark.parametrize("position", [(2, 0.5, 0.3), (-1, -2, 0.4)])
def test_a_pose_is_in_the_output_frame_that_its_header_names(frame, position):
    robot = robot_with(joint("base_link", frame, (0, 0, 0), (0, 0, 90)))
    x, y, z = np.array(position) / np.linalg.norm(position)
    assert rays(robot, ("7", position), frame=frame)["a"].direction == pytest.approx((-y, x, z))


def test_also_overhead_where_camera_info_shows_that_the_detector_has_moved_it():
    robot = robot_with(joint("base_link", "mast", (0, 0, 0), (0, 0, 0)))
    robot.sense(NOW, Calibration("up_optical_frame", 0, (640, 480), "", (), (), (), ()))
    assert rays(robot, ("7", (0, 0, 2)), frame="mast")["a"].direction == pytest.approx((0, 0, 1))


def test_one_tag_at_the_edge_of_a_wide_image_does_not_change_its_axes():
    robot = robot_with(mounts={"camera": Mount()})
    rays(robot, ("7", (0, 0, 2)), frame="camera")
    seen = rays(robot, ("7", (4, 0, 2)), frame="camera")["a"].direction
    assert seen == pytest.approx(np.array([1, -2, 0]) / 5**0.5)


SQUARE = ((300, 260), (340, 260), (340, 220), (300, 220))


def sized_robot(tags):
    fleet = small_fleet(ANCHORS).with_settings(protocol="tracking")
    wiring = FleetWiring(Wiring({}, (Camera("front/detections"),)))
    robot = Robot("r", Briefing.of(replace(fleet, tags=tags, wiring=wiring, tag_size_m=0.16)))
    k = (500, 0, 320, 0, 500, 240, 0, 0, 1)
    robot.sense(NOW, Calibration("base_link", 0, (640, 480), "", (), k, (), ()))
    return robot


def test_a_tags_own_size_replaces_the_fleets():
    robot = sized_robot({"7": Tag("a"), "8": Tag("b", size_m=0.32)})
    found = rays(robot, ("7", AHEAD, "", "", SQUARE), ("8", AHEAD, "", "", SQUARE))
    # 40 pixels at a focal length of 500.
    assert found["a"].square.resection.gap == pytest.approx([2, 0, 0], abs=1e-6)
    assert found["b"].square.resection.gap == pytest.approx([4, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "corners",
    [
        ((math.nan, 260), *SQUARE[1:]),
        ((math.inf, 260), *SQUARE[1:]),
        (SQUARE[1], *SQUARE[1:]),
        (AHEAD,) * 4,
        (SQUARE[1], SQUARE[0], *SQUARE[2:]),
        SQUARE[::-1],
    ],
    ids=["NaN", "infinite", "two coincide", "all coincide", "crossed", "mirrored"],
)
def test_bad_corners_are_dropped_and_counted(corners):
    robot = sized_robot({"7": Tag("a"), "8": Tag("b")})
    found = rays(robot, ("7", AHEAD, "", "", corners), ("8", AHEAD, "", "", SQUARE))
    assert list(found) == ["b"] and robot.faults.counts == {"bad_corners": 1}
    assert "dropped '7', whose corners" in problems(robot)["bad_corners"]


@pytest.mark.parametrize(("images_hz", "taken"), [(10, 10), (20, 10), (30, 10), (60, 12)])
def test_corners_are_taken_about_ten_times_a_second_and_centres_always(images_hz, taken):
    robot = sized_robot({"7": Tag("a"), "8": Tag("b")})
    found = ("7", AHEAD, "", "", SQUARE), ("8", AHEAD)
    seen = [name for n in range(images_hz) for name in rays(robot, *found, now=NOW + n / images_hz)]
    assert (seen.count("a"), seen.count("b")) == (taken, images_hz)


def test_a_family_tells_two_tags_of_one_id_apart():
    robot = sized_robot({"2": Tag("a"), "tag25h9:2": Tag("b")})
    found = rays(robot, ("2", AHEAD, "", "tag36h11"), ("2", (420, 240), "", "25h9"))
    assert found["b"].direction[1] < -0.1 < found["a"].direction[1] and not robot.faults.counts


def test_another_familys_tag_is_not_taken_for_the_listed_one():
    robot = sized_robot({"tag36h11:2": Tag("a")})
    assert not rays(robot, ("2", AHEAD, "", "tag25h9"))
    assert "'tag25h9:2'" in problems(robot)["unlisted_tag"]


def test_an_id_that_two_families_use_is_dropped_until_one_of_them_is_long_gone():
    robot = sized_robot({"2": Tag("a")})
    assert rays(robot, ("2", AHEAD, "", "tag36h11"))
    assert not rays(robot, ("2", AHEAD, "", "tag25h9"), now=NOW + 1)
    assert not rays(robot, ("2", AHEAD, "", "tag36h11"), now=NOW + 2)
    assert "as in `tag36h11:2`" in problems(robot)["mixed_families"]
    assert rays(robot, ("2", AHEAD, "", "tag36h11"), now=NOW + 70)


def test_a_detector_that_names_no_family_cannot_choose_between_two():
    robot = sized_robot({"4X4_50:2": Tag("a"), "tag36h11:2": Tag("b"), "4X4_50:3": Tag("c")})
    assert list(rays(robot, ("2", AHEAD), ("3", AHEAD))) == ["c"]
    assert "this detector names none" in problems(robot)["mixed_families"]
