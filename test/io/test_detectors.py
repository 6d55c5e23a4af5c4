"""Each detector's corner order, axes and pixel centre, by the real libraries on rendered images.

The tag is on the ceiling, where gravity cannot mend a wrong order.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from standing_robots import STILL, small_fleet

pytest.importorskip("rosbags")

from sample_bags import blank
from tag_room import aruco_message, cv2, library_message

from bearing_localization.fleet.fleet import Mount, Tag
from bearing_localization.fleet.readings import Calibration
from bearing_localization.fleet.wiring import Camera, FleetWiring, Wiring
from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.rotations import yaw_of
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.io.detectors import APRILTAG, ARUCO, DETECTORS, ISAAC, VISION
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing

K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
SIZE, PLACE, FACING_DEG = 0.3, np.array([2.0, 1.0, 1.5]), (0, 90, 20)
HERE = np.array([2.2, 0.9, 0.0])
UPWARD = Rotation.from_euler("y", -90, degrees=True) * Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
APRILTAGS, ARUCOS = cv2.aruco.DICT_APRILTAG_36h11, cv2.aruco.DICT_4X4_50
each_roll = pytest.mark.parametrize("yaw_deg", [0, 35, 90, 180, 250])


def pixels_of(points, yaw_deg):
    """Of points on the tag, by CameraInfo's model."""
    world = PLACE + Rotation.from_euler("xyz", FACING_DEG, degrees=True).apply(points) - HERE
    optical = (Rotation.from_euler("z", yaw_deg, degrees=True) * UPWARD).inv().apply(world)
    return (optical / optical[:, 2:] @ K.T)[:, :2]


def rendered(dictionary, yaw_deg):
    """Drawn four times too large and then shrunk, so that its edges lie between the pixels."""
    print_ = cv2.aruco.generateImageMarker(cv2.aruco.getPredefinedDictionary(dictionary), 7, 240)
    if dictionary == APRILTAGS:
        print_ = np.rot90(print_, 2)  # As AprilTag's own images have it.
    on_print = np.float32(240 * (0.5 + CORNERS[:, 1:] * [1, -1]) - 0.5)
    on_canvas = np.float32(4 * (pixels_of(SIZE * CORNERS, yaw_deg) + 0.5) - 0.5)
    warp = cv2.getPerspectiveTransform(on_print, on_canvas)
    canvas = cv2.warpPerspective(print_.copy(), warp, (2560, 1920), borderValue=255)
    return cv2.resize(canvas, (640, 480), interpolation=cv2.INTER_AREA)


def detected(kind, dictionary, yaw_deg):
    image = rendered(dictionary, yaw_deg)
    if kind == ARUCO:
        message = aruco_message(image, dictionary, SIZE, K, None, blank)
    else:
        message = library_message(image, kind, blank)
    message.header.frame_id, message.header.stamp.sec = "camera_optical_frame", 100
    return DETECTORS[kind](message, camera=0)


def located(image, label):
    fleet = replace(
        small_fleet({"a": PLACE[:2]}, {"camera": Mount(rpy_deg=(0, -90, 0))}),
        tags={label: Tag("a", rpy_deg=FACING_DEG, size_m=SIZE)},
        wiring=FleetWiring(Wiring({}, (Camera("detections"),))),
    )
    robot = Robot("r", Briefing.of(fleet.with_settings(protocol="tracking", compass=False)))
    robot.sense(100, Calibration("", 0, (640, 480), "", (), tuple(K.ravel()), (), ()))
    robot.sense(100, STILL._replace(stamp=100))
    robot.sense(100, image)
    robot.step(100)
    return robot


@each_roll
@pytest.mark.parametrize("kind", [APRILTAG, ISAAC])
def test_corners_come_in_our_order_and_to_a_quarter_of_a_pixel(kind, yaw_deg):
    (found,) = detected(kind, APRILTAGS, yaw_deg).found
    assert np.array(found.corners) == pytest.approx(pixels_of(SIZE * CORNERS, yaw_deg), abs=0.25)


@pytest.mark.parametrize("kind", [APRILTAG, ISAAC, VISION])
def test_a_centre_is_not_half_a_pixel_off(kind):
    (found,) = detected(kind, APRILTAGS, 35).found
    assert found.point == pytest.approx(pixels_of(np.zeros((1, 3)), 35)[0], abs=0.1)


@each_roll
@pytest.mark.parametrize(
    ("kind", "dictionary", "label"),
    [
        (APRILTAG, APRILTAGS, "7"),
        (ISAAC, APRILTAGS, "tag36h11:7"),
        (ARUCO, ARUCOS, "4X4_50:7"),
        (ARUCO, APRILTAGS, "tag36h11:7"),
    ],
)
def test_one_image_of_one_tag_gives_the_pose(kind, dictionary, label, yaw_deg):
    estimate = located(detected(kind, dictionary, yaw_deg), label).estimate
    assert estimate.position == pytest.approx(HERE[:2], abs=0.02)
    assert abs(wrap(yaw_of(estimate.orientation) - math.radians(yaw_deg))) < 0.03


def test_opencvs_half_turn_is_not_guessed_at():
    robot = located(detected(ARUCO, APRILTAGS, 0), "7")
    assert "as in `4X4_50:7`" in robot.health(100).problems["unknown_family"]
    known = robot.estimate.pose_covariance
    assert known is None or known[5, 5] > 1
