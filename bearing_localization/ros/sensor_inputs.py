"""One robot's sensors on the ROS graph: subscribes to them, and says why one is silent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Reading
from bearing_localization.fleet.wiring import Input
from bearing_localization.io.bags import cdr
from bearing_localization.io.detectors import DETECTORS
from bearing_localization.io.inputs import (
    BEARING,
    CAMERA_INFO,
    IMU,
    ODOMETRY,
    TRANSFORMS,
    converters,
    hints,
)
from bearing_localization.io.messages import transforms_from
from bearing_localization.ros import topics
from bearing_localization.ros.inbox import Inbox
from bearing_localization.ros.interfaces import how_to_install, message_class

_QOS = {"tf_static": topics.LATCHED, "camera_info": topics.LATEST, "pose": topics.LATEST}
_OF_SENSORS = {BEARING, ODOMETRY, IMU, CAMERA_INFO, *DETECTORS}
# A look at the whole graph costs more as the fleet grows, so only one check in so many takes it.
_CHECKS_FOR_EACH_LOOK = 5


class SensorInputs:
    def __init__(
        self,
        node: Node,
        inbox: Inbox,
        fleet: Fleet,
        robot: str,
        sense: Callable[[float, Any], None],
        wants_tf: Callable[[], bool] = bool,
    ) -> None:
        self._node, self._inbox, self._fleet, self._sense = node, inbox, fleet, sense
        self._robot, self._wants_tf = robot, wants_tf
        self._inputs = [each for each in fleet.topics_of(robot).inputs if each.role != "tf"]
        self._tf = Input("tf", fleet.topics_of(robot).tf)
        self._tf_kind = message_class(TRANSFORMS)
        self._open: dict[Input, Subscription] = {}
        self._heard: set[str] = set()
        self._checks = 0
        self._problems: dict[str, str] = {}
        self.connect()
        self.follow_tf()

    def connect(self) -> None:
        """A camera is subscribed to once its detector's publisher has shown the type."""
        for source in (each for each in self._inputs if each not in self._open):
            readers = converters(source, self._fleet.network.dimension)
            names = self._types_on(source.topic) if source.role == "detections" else readers
            for name in sorted(readers.keys() & names):
                if kind := message_class(name):
                    self._subscribe(source, kind, readers[name])
                    break

    def follow_tf(self) -> None:
        """Unparsed, as rclpy takes many times longer to build its objects than we need."""
        source, is_wanted = self._tf, self._wants_tf()
        if source in self._open and not is_wanted:
            self._inbox.close(self._open.pop(source))
        elif is_wanted and source.topic and source not in self._open and self._tf_kind:
            self._open[source] = self._inbox.open(
                self._tf_kind, source.topic, topics.BURSTS, self._take_tf, raw=True
            )

    def _take_tf(self, now: float, data: bytes) -> None:
        topic = self._tf.topic
        if (transforms := cdr.transforms(data, topic)) is None:
            try:
                transforms = transforms_from(deserialize_message(data, self._tf_kind), topic)
            except (RuntimeError, ValueError):
                return  # tf2 cannot read it either.
        self._sense(now, transforms)

    def close(self) -> None:
        while self._open:
            self._inbox.close(self._open.popitem()[1])

    def problems(self) -> dict[str, str]:
        """Call it once a second."""
        self.connect()
        self.follow_tf()
        self._checks += 1
        if self._checks % _CHECKS_FOR_EACH_LOOK == 3:
            self._problems = self._silences()
        return {k: line for k, line in self._problems.items() if k.split()[1] not in self._heard}

    def _subscribe(self, source: Input, kind: type, convert: Callable[[Any], Reading]) -> None:
        def take(now: float, message: Any) -> None:
            self._heard.add(source.topic)
            self._sense(now, convert(message))

        if source.role in ("tf_static", "camera_info"):
            self._inbox.timeless.add(take)
        qos = _QOS.get(source.role, topics.BURSTS)
        self._open[source] = self._inbox.open(kind, source.topic, qos, take)

    def _silences(self) -> dict[str, str]:
        problems, explained = {}, set(self._heard)
        for source in (each for each in self._inputs if each.topic not in self._heard):
            if types := self._types_on(source.topic):
                explained.add(source.topic)
                if line := self._type_problem(source, types):
                    problems[f"wrong_type {source.topic}"] = line
        remapped = {self._node.resolve_topic_name(each.topic) for each in self._inputs}
        published = {
            topic: types
            for topic, types in self._node.get_topic_names_and_types()
            if _OF_SENSORS.intersection(types)
        }
        if hints(self._fleet, self._robot, explained, published):
            # The graph also lists topics that are only subscribed to.
            published = {
                t: types for t, types in published.items() if self._node.count_publishers(t)
            }
            explained |= remapped.difference(each.topic for each in self._inputs)
            problems.update(hints(self._fleet, self._robot, explained, published))
        return problems

    def _type_problem(self, source: Input, types: set[str]) -> str | None:
        wanted = converters(source, self._fleet.network.dimension)
        if not (fitting := types.intersection(wanted)):
            kinds = " or ".join(wanted)
            return f"{source.topic} is published as {', '.join(sorted(types))}: it must be {kinds}"
        if source not in self._open:
            return f"{source.topic} {how_to_install(min(fitting))}"
        return None

    def _types_on(self, topic: str) -> set[str]:
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
        return {publisher.topic_type for publisher in publishers}
