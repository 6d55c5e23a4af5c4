"""The room of config/first_robot.yaml: rendered images of its tags, and real detectors on them.

Messages are made by `make(type_name)`, so they serve rclpy and `rosbags` alike.
"""

import math
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.io.detectors import APRILTAG, ARUCO, ISAAC
from bearing_localization.io.files.fleet_file import load_fleet

cv2 = pytest.importorskip("cv2", reason="OpenCV is missing: install the `dev` extra")
apriltags = pytest.importorskip("pupil_apriltags", reason="install the `dev` extra")

EXAMPLE = Path(__file__).resolve().parents[2] / "config/first_robot.yaml"
FLEET = load_fleet(EXAMPLE)
SIZE, TAG_M, TAG_HEIGHT_M = (640, 480), 0.3, 0.6
K = np.array([[330.0, 0, 327], [0, 328, 235], [0, 0, 1]])
P = np.array([[290.0, 0, 316], [0, 290, 243], [0, 0, 1]])
LENSES = {
    "plumb_bob": [-0.2, 0.05, 0.002, -0.001, 0.0],
    "equidistant": [0.03, -0.01, 0.002, 0.0],
}
# parent, child, xyz and roll, pitch, yaw: what robot_state_publisher makes of a URDF.
JOINTS = [
    ("base_footprint", "base_link", (0, 0, 0.1), (0, 0, 0)),
    ("base_link", "mast", (0.1, 0.05, 0.1), (0, 0, 0.4)),
    ("mast", "camera_link", (0.15, 0, 0.1), (0, -0.1, 0)),
    ("camera_link", "camera_optical_frame", (0, 0, 0), (-math.pi / 2, 0, -math.pi / 2)),
]
_CANVAS = np.array([[330.0, 0, 700], [0, 330, 500], [0, 0, 1]])
_FAMILY = cv2.aruco.DICT_APRILTAG_36h11
_SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) / 2


def example_text():
    """With the size of the tags that hang here."""
    return EXAMPLE.read_text().replace("tag_size_m: 0.16", f"tag_size_m: {TAG_M}")


def true_pose(t):
    """x, y and yaw, on a circle."""
    angle = 1 + 0.5 * t
    return 3 + 0.8 * math.cos(angle), 2 + 0.8 * math.sin(angle), angle + math.pi / 2


def from_the_start(x, y):
    """In the frame of a survey, which is the first pose."""
    *origin, yaw = true_pose(0)
    return Rotation.from_euler("z", -yaw).apply([x - origin[0], y - origin[1], 0])[:2]


def camera_pose(t):
    x, y, yaw = true_pose(t)
    rotation, place = Rotation.from_euler("z", yaw), np.array([x, y, 0])
    for _, _, xyz, rpy in JOINTS:
        rotation, place = rotation * Rotation.from_euler("xyz", rpy), place + rotation.apply(xyz)
    return rotation, place


@cache
def _printed(number):
    marker = cv2.aruco.generateImageMarker(cv2.aruco.getPredefinedDictionary(_FAMILY), number, 64)
    return cv2.GaussianBlur(np.pad(marker, 8, constant_values=255), (3, 3), 0)


def _paper_corners(x, y):
    """With its white margin, and facing into the room."""
    inward = np.array([(x == 0) - (x == 6), (y == 0) - (y == 4), 0])
    axes = np.array([np.cross([0, 0, 1], inward), [0, 0, 1], inward])
    return (x, y, TAG_HEIGHT_M) + 1.25 * TAG_M * _SQUARE @ axes


class TagCamera:
    def __init__(self, model="plumb_bob", is_rectified=True):
        self.model, self.is_rectified = model, is_rectified
        self.distortion = np.array(LENSES[model])

    def image(self, t):
        rotation, place = camera_pose(t)
        canvas = np.full((1000, 1400), 150, np.uint8)
        for label, tag in FLEET.tags.items():
            corners = _paper_corners(*FLEET.network.anchors[tag.name].tolist())
            corners = rotation.inv().apply(corners - place)
            if corners[:, 2].min() > 0.3:
                pixels = (corners / corners[:, 2:] @ _CANVAS.T)[:, :2]
                paper = _SQUARE[:, :2] * (80, -80) + 39.5
                warp = cv2.getPerspectiveTransform(np.float32(paper), np.float32(pixels))
                keep = cv2.BORDER_TRANSPARENT
                cv2.warpPerspective(
                    _printed(int(label)), warp, (1400, 1000), canvas, borderMode=keep
                )
        return cv2.remap(canvas, self._on_canvas, None, cv2.INTER_LINEAR)

    @cached_property
    def _on_canvas(self):
        pixels = np.indices(SIZE).T.reshape(-1, 1, 2).astype(float)
        if self.is_rectified:
            points = cv2.undistortPoints(pixels, P, None)
        else:
            points = self._undistorted(pixels)
        return np.float32(points.reshape(*SIZE[::-1], 2) * 330 + (700, 500))

    def _undistorted(self, pixels):
        module = cv2.fisheye if self.model == "equidistant" else cv2
        return module.undistortPoints(pixels, K, self.distortion)

    def info(self, make):
        info = make("sensor_msgs/msg/CameraInfo")
        info.width, info.height, info.distortion_model = *SIZE, self.model
        info.d = self.distortion if isinstance(info.d, np.ndarray) else self.distortion.tolist()
        info.k, info.r, info.p = K.ravel(), np.eye(3).ravel(), np.c_[P, np.zeros(3)].ravel()
        info.header.frame_id = "camera_optical_frame"
        return info

    def detections(self, t, kind, make):
        image = self.image(t)
        if kind == ARUCO:
            message = aruco_message(image, _FAMILY, TAG_M, K, self.distortion, make)
        else:
            message = library_message(image, kind, make)
        message.header.frame_id = "camera_optical_frame"
        return message


def library_message(image, kind, make):
    """What the AprilTag library finds, as a node of that kind would publish it."""
    message, package = make(kind), kind.partition("/")[0]
    for tag in detector().detect(image):
        if kind in (APRILTAG, ISAAC):
            found = make(f"{package}/msg/AprilTagDetection")
            found.family, found.id = tag.tag_family.decode(), tag.tag_id
            centre = found.center if kind == ISAAC else found.centre
            # Isaac ROS reverses the library's order.
            corners = tag.corners[::-1] if kind == ISAAC else tag.corners
            for point, corner in zip(found.corners, corners, strict=True):
                _set(point, corner)
        else:
            found = make(f"{package}/msg/Detection2D")
            found.results.append(make(f"{package}/msg/ObjectHypothesisWithPose"))
            found.results[0].hypothesis.class_id = str(tag.tag_id)
            centre = found.bbox.center.position
        _set(centre, tag.center)
        message.detections.append(found)
    return message


def aruco_message(image, dictionary, size, intrinsics, distortion, make):
    """What OpenCV finds, by the calls of `aruco_opencv`."""
    settings, message = cv2.aruco.DetectorParameters(), make(ARUCO)
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(dictionary), settings)
    outlines, numbers, _ = detector.detectMarkers(image)
    for corners, number in zip(outlines, () if numbers is None else numbers.ravel(), strict=True):
        _, turn, place = cv2.solvePnP(
            size * _SQUARE, corners, intrinsics, distortion, flags=cv2.SOLVEPNP_IPPE_SQUARE
        )
        marker = make("aruco_opencv_msgs/msg/MarkerPose")
        marker.marker_id = int(number)
        _set(marker.pose.position, place.ravel())
        _set(marker.pose.orientation, Rotation.from_rotvec(turn.ravel()).as_quat())
        message.markers.append(marker)
    return message


class _Detector(apriltags.Detector):
    def __del__(self):
        """The wrapper's own frees its family too early, which can crash the interpreter."""


@cache
def detector(family="tag36h11"):
    return _Detector(families=family, quad_decimate=1.0)


def static_transforms(make):
    message = make("tf2_msgs/msg/TFMessage")
    for parent, child, xyz, rpy in JOINTS:
        joint = make("geometry_msgs/msg/TransformStamped")
        joint.header.frame_id, joint.child_frame_id = parent, child
        _set(joint.transform.translation, xyz)
        _set(joint.transform.rotation, Rotation.from_euler("xyz", rpy).as_quat())
        message.transforms.append(joint)
    return message


def odometry(t, make):
    """It starts at zero, and its wheels are 2 % too small."""
    message, angle = make("nav_msgs/msg/Odometry"), 0.505 * t
    message.header.frame_id, message.child_frame_id = "odom", "base_footprint"
    _set(message.pose.pose.position, 0.808 * np.array([math.sin(angle), 1 - math.cos(angle)]))
    _set(message.pose.pose.orientation, Rotation.from_euler("z", angle).as_quat())
    message.twist.twist.linear.x, message.twist.twist.angular.z = 0.408, 0.505
    return message


def room_bag(path, kind, camera, storage="mcap", seconds=16):
    from sample_bags import START, blank, record, stamped_at

    from bearing_localization.io.bags.writer import PlanarMessages

    stamped = [stamped_at(START, "/tf_static", static_transforms(blank))]
    for step in range(10 * seconds):
        t, truth = step / 10, PlanarMessages().truth
        stamped.append(truth("r1", "map", START + t, *true_pose(t)))
        messages = {"/odom": odometry(t, blank)}
        if step % 3 == 0:
            messages["/camera/camera_info"] = camera.info(blank)
            messages["/detections"] = camera.detections(t, kind, blank)
        stamped += [stamped_at(START + t, *item) for item in messages.items()]
    return record(path, stamped, storage)


def _set(fields, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(fields, name, float(value))
