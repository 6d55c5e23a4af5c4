"""The messages of tag and object detectors, as plain readings."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from bearing_localization.fleet.readings import Detection, Detections, Vector
from bearing_localization.geometry.rotations import compose
from bearing_localization.io.messages import seconds, xyz, xyzw

APRILTAG = "apriltag_msgs/msg/AprilTagDetectionArray"
ISAAC = "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray"
ARUCO = "aruco_opencv_msgs/msg/ArucoDetection"
VISION = "vision_msgs/msg/Detection2DArray"
# OpenCV has a tag's z out of its face, and its y up the print.
_FROM_OPENCV_AXES = (-0.5, -0.5, -0.5, 0.5)


def _pixel(point: Any) -> Vector:
    """Detectors count from the image's corner, and CameraInfo from its first pixel's centre."""
    return point.x - 0.5, point.y - 0.5


def _from_apriltag(message: Any, camera: int) -> Detections:
    found = (
        Detection(str(tag.id), _pixel(tag.centre), "", tag.family, tuple(map(_pixel, tag.corners)))
        for tag in message.detections
    )
    return _image(message.header, camera, found, is_rectified=True)


def _from_isaac(message: Any, camera: int) -> Detections:
    return _image(message.header, camera, map(_isaac_tag, message.detections), is_rectified=True)


def _isaac_tag(tag: Any) -> Detection:
    """Its corners run the other way round, from the top left."""
    corners, centre = tuple(map(_pixel, tag.corners))[::-1], _pixel(tag.center)
    if not math.isfinite(sum(centre)):  # It divides by zero where a diagonal of the tag is upright.
        centre = sum(x for x, _ in corners) / 4, sum(y for _, y in corners) / 4
    return Detection(str(tag.id), centre, "", tag.family, corners)


def _from_aruco(message: Any, camera: int) -> Detections:
    found = [
        Detection(
            str(each.marker_id),
            xyz(each.pose.position),
            rotation=compose(xyzw(each.pose.orientation), _FROM_OPENCV_AXES),
        )
        for each in message.markers
    ]
    found += [Detection(each.board_name, xyz(each.pose.position)) for each in message.boards]
    return _image(message.header, camera, found, is_rectified=False)


def _from_vision(message: Any, camera: int) -> Detections:
    found = []
    for each in message.detections:
        best = max(each.results, key=lambda result: result.hypothesis.score, default=None)
        label = best.hypothesis.class_id if best else ""
        found.append(Detection(label, _pixel(each.bbox.center.position), each.id))
    # Some detectors fill in only the header of each detection.
    header = message.header
    if message.detections and not (header.frame_id or seconds(header.stamp)):
        header = message.detections[0].header
    return _image(header, camera, found, is_rectified=False)


def _image(header: Any, camera: int, found: Iterable[Detection], is_rectified: bool) -> Detections:
    return Detections(seconds(header.stamp), header.frame_id, camera, tuple(found), is_rectified)


DETECTORS: dict[str, Callable[..., Detections]] = {
    APRILTAG: _from_apriltag,
    ISAAC: _from_isaac,
    ARUCO: _from_aruco,
    VISION: _from_vision,
}
