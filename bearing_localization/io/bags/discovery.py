"""The fleet file of a lone robot, from the types of a bag's topics."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from typing import Any

import yaml

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import is_ros_name, is_ros_topic
from bearing_localization.io.bags.records import Channel
from bearing_localization.io.detectors import DETECTORS
from bearing_localization.io.inputs import BEARING, CAMERA_INFO, IMU, ODOMETRY, TRANSFORMS

_HEADING = "# Written by `bearing-localization survey`. Mend the name and the topics as you like.\n"


def lone_robots_fleet(channels: Collection[Channel]) -> str:
    def of_type(*kinds: str) -> list[str]:
        topics = (topic for topic, kind in channels if kind in kinds and is_ros_topic(topic))
        return sorted((t for t in topics if "truth" not in t), key=lambda t: (len(t), t))

    detections, infos, bearings = of_type(*DETECTORS), of_type(CAMERA_INFO), of_type(BEARING)
    if not (detections or bearings):
        raise InputError(
            "the bag has no detections: record the tag detector's topic, with camera_info, "
            "odometry, /tf and /tf_static"
        )
    odometry = of_type(ODOMETRY)
    if len(owners := _spaces(odometry) & _spaces(detections + bearings) - {""}) > 1:
        raise InputError(f"the bag has several robots, {', '.join(sorted(owners))}: give --fleet")
    static = [topic for topic in of_type(TRANSFORMS) if topic.endswith("static")]
    moving = [topic for topic in of_type(TRANSFORMS) if topic not in static]
    found = {"bearings": bearings, "odom": odometry, "imu": of_type(IMU), "tf": moving}
    topics = {role: each[0] for role, each in (found | {"tf_static": static}).items() if each}
    fleet: dict[str, Any] = {
        "protocol": "tracking",
        "compass": False,
        "followers": [next(filter(is_ros_name, owners), "r1")],
        "cameras": [_camera(topic, infos) for topic in detections],
        "topics": topics | ({} if owners else {"initialpose": "/initialpose"}),
    }
    content = {key: value for key, value in fleet.items() if value not in ([], {})}
    return _HEADING + yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def _spaces(topics: Iterable[str]) -> set[str]:
    return {topic[1:].rpartition("/")[0].partition("/")[0] for topic in topics}


def _camera(detections: str, infos: list[str]) -> dict[str, str]:
    """Of those whose names are equally near, a depth camera's is not the one."""
    if not infos:
        return {"detections": detections}

    def nearness(info: str) -> tuple[int, bool]:
        shared = os.path.commonpath([info, detections])
        return len(shared), not any(word in info for word in ("depth", "infra"))

    return {"detections": detections, "camera_info": max(infos, key=nearness)}
