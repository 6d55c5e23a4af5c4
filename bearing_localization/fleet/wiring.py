"""On which topics a robot's messages travel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bearing_localization.fleet.names import is_ros_topic, keyword

DEFAULT_TOPICS = {name: name for name in ("bearings", "odom", "imu", "initialpose")} | {"tf": "/tf"}
TOPIC_KEYS = (*DEFAULT_TOPICS, "tf_static")
NO_TOPIC = "none"
SIGHTINGS = ("bearings", "detections")
"""The roles of the inputs on which they come."""
_STATIC_TOPICS = ("/tf_static", "tf_static")


class Camera(NamedTuple):
    detections: str
    camera_info: str = ""
    """By default, it lies beside the detections."""
    rectified: bool | None = None
    """Whether the detector sees rectified images. By default, the detections' type tells."""


@dataclass(frozen=True)
class Wiring:
    """As a user wrote it: only what differs from the default, and with names unresolved."""

    topics: Mapping[str, str] = field(default_factory=dict)
    cameras: tuple[Camera, ...] | None = None

    def over(self, base: Wiring) -> Wiring:
        cameras = base.cameras if self.cameras is None else self.cameras
        return Wiring({**base.topics, **self.topics}, cameras)


@dataclass(frozen=True)
class FleetWiring:
    common: Wiring = field(default_factory=Wiring)
    own: Mapping[str, Wiring] = field(default_factory=dict)
    namespace: str = ""
    """The parent of the robots' namespaces, such as `/site_a`. No file holds it."""

    def of(self, robot: str, pose: str = "") -> Topics:
        return Topics(self.namespace, robot, self.own.get(robot, Wiring()).over(self.common), pose)


class Input(NamedTuple):
    role: str
    """A key of `topics` or of a camera, or `pose` for a moving anchor."""
    topic: str
    camera: int = 0


class Topics:
    """One robot's, in full. One that it does without is empty."""

    def __init__(self, parent: str, robot: str, wiring: Wiring, pose: str = "") -> None:
        self.robot, self.namespace = robot, f"{parent}/{robot}"
        given = {**DEFAULT_TOPICS, **wiring.topics}
        self.bearings, self.odom, self.imu, self.initialpose, self.tf = (
            self._full(given[key]) for key in DEFAULT_TOPICS
        )
        self.estimate = f"{self.namespace}/estimate"
        self.notes = f"{self.namespace}/bearing_localization/notes"
        self.digest = f"{self.namespace}/bearing_localization/digest"
        self.ground_truth = f"{self.namespace}/ground_truth"
        self.pose = pose if pose[:1] in ("", "/") else f"{self.namespace}/{pose}"
        static = [given["tf_static"]] if "tf_static" in given else _STATIC_TOPICS
        self.tf_static = [topic for topic in map(self._full, static) if topic]
        self.cameras = [self._camera(camera) for camera in wiring.cameras or ()]

    @property
    def inputs(self) -> list[Input]:
        inputs = [Input("tf_static", topic) for topic in self.tf_static]
        inputs.append(Input("tf", self.tf))
        inputs += [Input("imu", self.imu), Input("odom", self.odom), Input("pose", self.pose)]
        if not self.pose:
            inputs.append(Input("initialpose", self.initialpose))
        for number, camera in enumerate(self.cameras):
            inputs.append(Input("camera_info", camera.camera_info, number))
            inputs.append(Input("detections", camera.detections, number))
        return [each for each in (*inputs, Input("bearings", self.bearings)) if each.topic]

    @property
    def sightings(self) -> str:
        """Where they are expected, for messages."""
        return ", ".join(camera.detections for camera in self.cameras) or self.bearings

    def problem(self) -> str | None:
        """A topic has one type, and a detection must not count twice."""
        roles = {self.estimate: "estimate", self.ground_truth: "ground truth", self.tf: "tf"}
        for role, topic, _ in self.inputs:
            if topic in roles and (roles[topic] != role or role == "detections"):
                return (
                    f"{topic} is given for {roles[topic]} and for {role}: give each its own topic"
                )
            roles[topic] = role
        if not all(camera.detections for camera in self.cameras):
            return f"a camera's detections are `{NO_TOPIC}`: give their topic, or remove the camera"
        return None

    def _camera(self, camera: Camera) -> Camera:
        detections = self._full(camera.detections)
        beside = f"{detections.rpartition('/')[0]}/camera_info"
        return Camera(detections, self._full(camera.camera_info or beside), camera.rectified)

    def _full(self, topic: str) -> str:
        if keyword(topic) == NO_TOPIC:
            return ""
        topic = topic.replace("{name}", self.robot)
        return topic if topic.startswith("/") else f"{self.namespace}/{topic}"


def topic_problem(topic: str) -> str | None:
    if is_ros_topic(topic.replace("{name}", "r1")):
        return None
    return f'{topic[:60]!r} is not a topic: write it like imu/data, /imu or "/imu/{{name}}"'


def is_named_after(name: str, robot: str) -> bool:
    """Whether a topic or a frame is that robot's alone, as `/r1/tf` and `r1_odom` are."""
    return f"_{robot}_" in f"_{name.replace('/', '_')}_"
