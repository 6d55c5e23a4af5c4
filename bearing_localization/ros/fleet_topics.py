"""The full names of the topics that a fleet's localizers take from its sensors."""

from __future__ import annotations

from bearing_localization.core.fleet import Fleet


def pose_topics(fleet: Fleet) -> dict[str, str]:
    """By moving anchor. A relative name lies in the anchor's namespace."""
    return {
        name: topic if topic.startswith("/") else f"/{name}/{topic}"
        for name, topic in fleet.moving_anchors.items()
    }


def input_topics(fleet: Fleet) -> list[str]:
    sensors = [f"/{name}/{topic}" for name in fleet.robots for topic in ("bearings", "odom", "imu")]
    return [*sensors, *pose_topics(fleet).values()]
