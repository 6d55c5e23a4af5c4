"""Which message types a robot's inputs take, and where a missing input may be instead."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Reading
from bearing_localization.fleet.wiring import SIGHTINGS, TOPIC_KEYS, Input, Topics, is_named_after
from bearing_localization.io import messages
from bearing_localization.io.detectors import ARUCO, DETECTORS

BEARING = "geometry_msgs/msg/TransformStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

_MOST_NAMED = 3


def converters(source: Input, dimension: int) -> dict[str, Callable[[Any], Reading]]:
    """By the name of each type that the input takes."""
    camera = source.camera
    by_role: dict[str, dict[str, Callable[[Any], Reading]]] = {
        "bearings": {BEARING: messages.bearing_from},
        "odom": {ODOMETRY: messages.odometry_from},
        "imu": {IMU: messages.imu_from},
        "pose": {POSE_WITH_COVARIANCE: partial(messages.estimate_from, dimension=dimension)},
        "initialpose": {POSE_WITH_COVARIANCE: messages.hint_from},
        "tf_static": {TRANSFORMS: partial(messages.static_transforms_from, topic=source.topic)},
        "tf": {TRANSFORMS: partial(messages.transforms_from, topic=source.topic)},
        "camera_info": {CAMERA_INFO: partial(messages.calibration_from, camera=camera)},
        "detections": {kind: partial(read, camera=camera) for kind, read in DETECTORS.items()},
    }
    return by_role[source.role]


def hints(
    fleet: Fleet, robot: str, heard: Collection[str], published: Mapping[str, Collection[str]]
) -> dict[str, str]:
    """A line for each silent input that has a likely topic. `published` holds topics' types."""
    topics = fleet.topics_of(robot)
    used = {*heard, *(each.topic for each in topics.inputs)}
    spare = {
        t: types for t, types in published.items() if t not in used and _may_be_of(fleet, robot, t)
    }
    lines = {}
    for source in topics.inputs:
        if source.topic in heard or not _is_wanted(fleet, topics, source, published):
            continue
        role, kinds = source.role, converters(source, 2).keys()
        cure = f"set `{role}` under {'topics' if role in TOPIC_KEYS else 'cameras'}"
        likely = [topic for topic in spare if kinds & spare[topic]]
        if role == "bearings" and not likely:
            cure = "list it under cameras"
            likely = [topic for topic in spare if DETECTORS.keys() & spare[topic]]
        if likely:
            likely.sort(key=lambda topic: (not is_named_after(topic, robot), len(topic), topic))
            names = ", ".join(likely[:_MOST_NAMED])
            unless = (
                f", or to `none` if {robot} is to do without" if role in ("imu", "odom") else ""
            )
            lines[f"likely_topic {source.topic}"] = (
                f"{source.topic} is silent, but there is {names}: {cure}{unless}"
            )
    return lines


def _is_wanted(
    fleet: Fleet, topics: Topics, source: Input, published: Mapping[str, Collection[str]]
) -> bool:
    if source.role == "camera_info":
        types = published.get(topics.cameras[source.camera].detections)
        return types is not None and ARUCO not in types
    if source.role in ("imu", "odom"):
        return topics.robot not in fleet.stances
    return source.role == "detections" or (source.role == "bearings" and not topics.cameras)


def _may_be_of(fleet: Fleet, robot: str, topic: str) -> bool:
    """A lone robot's drivers often have no namespace."""
    if "truth" in topic or not topic.isprintable():
        return False
    parent = fleet.wiring.namespace
    if topic.startswith(f"{parent}/{robot}/"):
        return True
    # Such a topic is another fleet's: /site_b/r1/odom.
    if f"/{robot}/" in topic:
        return False
    return topic.endswith(f"/{robot}") or fleet.network.followers == (robot,)


def parent_namespace(fleet: Fleet, held: Collection[str]) -> str:
    """Where a bag has the fleet: in its own namespace, or else under the only one that fits."""
    root = fleet.under("")
    ends = {
        each.topic
        for robot in fleet.robots
        for each in root.topics_of(robot).inputs
        if each.role in SIGHTINGS and each.topic.startswith(f"/{robot}/")
    }
    parents = {topic.removesuffix(end) for topic in held for end in ends if topic.endswith(end)}
    return parents.pop() if len(parents) == 1 else fleet.wiring.namespace
