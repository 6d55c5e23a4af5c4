"""The messages of tag and object detectors, as plain readings."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from bearing_localization.fleet.readings import Detection, Detections
from bearing_localization.io.messages import seconds, xyz

APRILTAG = "apriltag_msgs/msg/AprilTagDetectionArray"
ISAAC = "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray"
ARUCO = "aruco_opencv_msgs/msg/ArucoDetection"
VISION = "vision_msgs/msg/Detection2DArray"


def _from_apriltag(message: Any, camera: int) -> Detections:
    found = (Detection(str(tag.id), (tag.centre.x, tag.centre.y)) for tag in message.detections)
    return _image(message.header, camera, found, is_rectified=True)


def _from_isaac(message: Any, camera: int) -> Detections:
    found = (Detection(str(tag.id), _isaac_centre(tag)) for tag in message.detections)
    return _image(message.header, camera, found, is_rectified=True)


def _isaac_centre(tag: Any) -> tuple[float, float]:
    """Isaac ROS divides by zero where a diagonal of the tag is upright."""
    if math.isfinite(tag.center.x + tag.center.y):
        return tag.center.x, tag.center.y
    return sum(each.x for each in tag.corners) / 4, sum(each.y for each in tag.corners) / 4


def _from_aruco(message: Any, camera: int) -> Detections:
    found = [Detection(str(each.marker_id), xyz(each.pose.position)) for each in message.markers]
    found += [Detection(each.board_name, xyz(each.pose.position)) for each in message.boards]
    return _image(message.header, camera, found, is_rectified=False)


def _from_vision(message: Any, camera: int) -> Detections:
    found = []
    for each in message.detections:
        best = max(each.results, key=lambda result: result.hypothesis.score, default=None)
        centre = each.bbox.center.position
        found.append(
            Detection(best.hypothesis.class_id if best else "", (centre.x, centre.y), each.id)
        )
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
