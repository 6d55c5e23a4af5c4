"""The localizer node: one robot's protocol, on ROS topics."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray

from bearing_localization.core.errors import InputError
from bearing_localization.core.fleet import is_ros_name
from bearing_localization.core.readings import Estimate, Reading
from bearing_localization.io.messages import estimate_from
from bearing_localization.protocols.briefing import Briefing
from bearing_localization.protocols.robot import Robot
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.fleet_node import FleetNode
from bearing_localization.ros.map_to_odom import MapToOdom
from bearing_localization.ros.outgoing import EstimateWriter, NoteWriter, sender_of, stamp_of

_OWN_ESTIMATES_KEPT = 400


class Localizer(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("localizer", **options)
        self._robot = robot = self._make_robot()
        self._dimension = robot.briefing.dimension
        publish_tf = self.given.flag("publish_tf", "Broadcast map → odom, given odometry.", True)
        self._map_to_odom = MapToOdom(self, robot) if publish_tf else None
        self._estimate_writer, self._note_writer = EstimateWriter(), NoteWriter(robot.name)
        self._estimates = self.create_publisher(
            PoseWithCovarianceStamped, "estimate", topics.reliable(10)
        )
        self._listening: dict[str, Subscription] = {}
        self._talking: dict[str, Publisher] = {}
        self._sent: deque[tuple[int, float]] = deque(maxlen=_OWN_ESTIMATES_KEPT)
        self._twin_watch: Subscription | None = None

        self.subscribe_to_sensors("", self._sense)
        self.create_subscription(Float64MultiArray, topics.NOTES, self._on_note, topics.BURSTS)
        if pose_topic := self.fleet.moving_anchors.get(robot.name):
            self._subscribe_to_pose(pose_topic, self._sense)
        self.create_timer(1 / self.fleet.settings.rate_hz, self._step)
        self.start_reporting()
        role = "an anchor" if robot.briefing.is_anchor(robot.name) else "a follower"
        settings = ", ".join(f"{key} {value}" for key, value in asdict(self.fleet.settings).items())
        self.get_logger().info(f"{robot.name} is {role} in {self._dimension}-D: {settings}")

    def _make_robot(self) -> Robot:
        name = self.get_namespace().removeprefix("/")
        if not is_ros_name(name):
            raise InputError(
                f"the namespace /{name} is not a robot's name: add `--ros-args -r __ns:=/NAME`"
            )
        briefing = Briefing.of(self.fleet)
        description = "A first guess of the position. The default is the anchors' centroid."
        start = self.given.numbers("initial_position", description, (0, briefing.dimension))
        return Robot(name, briefing, np.array(start) if start else None)

    def _sense(self, reading: Reading) -> None:
        self._robot.sense(self.now(), reading)

    def on_odometry(self, message: Odometry, sense: Callable[[Any], None]) -> None:
        super().on_odometry(message, sense)
        if self._map_to_odom:
            self._map_to_odom.odometry = message

    def _on_note(self, message: Float64MultiArray) -> None:
        self._robot.read(self.now(), sender_of(message), message.data)

    def _hear(self, sender: str, estimate: Estimate) -> None:
        self._robot.hear(self.now(), sender, estimate)

    def _step(self) -> None:
        nanoseconds = self.get_clock().now().nanoseconds
        now, stamp = nanoseconds * 1e-9, stamp_of(nanoseconds)
        estimate, notes, _ = self._robot.step(now)
        self._follow_neighbours()
        orientation = self._robot.sensors.orientation(now)
        self._estimates.publish(self._estimate_writer.fill(stamp, estimate, orientation))
        self._sent.append((stamp.nanosec, estimate.position[0]))
        for neighbour, note in notes.items():
            self._talking[neighbour].publish(self._note_writer.fill(note))
        if self._map_to_odom:
            self._map_to_odom.broadcast(stamp, estimate)

    def _follow_neighbours(self) -> None:
        listens_to, talks_to = self._robot.listens_to(), self._robot.talks_to()
        for name in self._listening.keys() - listens_to:
            self.destroy_subscription(self._listening.pop(name))
        for name in listens_to - self._listening.keys():
            hear = partial(self._hear, name)
            self._listening[name] = self._subscribe_to_pose(f"/{name}/estimate", hear)
        for name in self._talking.keys() - talks_to:
            self.destroy_publisher(self._talking.pop(name))
        for name in talks_to - self._talking.keys():
            topic = f"/{name}/{topics.NOTES}"
            self._talking[name] = self.create_publisher(Float64MultiArray, topic, topics.LATEST)

    def _subscribe_to_pose(self, topic: str, take: Callable[[Estimate], None]) -> Subscription:
        def convert(message: PoseWithCovarianceStamped) -> None:
            take(estimate_from(message, self._dimension))

        return self.create_subscription(PoseWithCovarianceStamped, topic, convert, topics.LATEST)

    def _watch_for_twin(self) -> None:
        """A second publisher may be a crashed run of this node, so only its messages count."""
        if self._twin_watch is None and self.count_publishers(self._estimates.topic_name) > 1:
            self._twin_watch = self.create_subscription(
                PoseWithCovarianceStamped, "estimate", self._on_own_topic, topics.STREAM
            )

    def _on_own_topic(self, message: PoseWithCovarianceStamped) -> None:
        if (message.header.stamp.nanosec, message.pose.pose.position.x) not in self._sent:
            self._robot.meet_twin(self.now())

    def statuses(self, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self._watch_for_twin()
        name, health = self._robot.name, self._robot.health(self.now())
        problems.update(health.problems)
        if "no_bearings" in problems:
            problems["no_bearings"] += self._bearing_publishers()
        level = diagnostics.WARN if problems or not health.has_fix else diagnostics.OK
        if "duplicate_name" in problems:
            level = diagnostics.ERROR
        summary = "; ".join(["has a fix" if health.has_fix else "no fix", *problems.values()])
        values = {
            "has_fix": health.has_fix,
            "sigma_m": health.sigma,
            "neighbours": health.neighbours,
            "unheard": health.unheard,
            "faults": health.counts,
        }
        return [
            diagnostics.status(name + diagnostics.LOCALIZER_SUFFIX, name, level, summary, values)
        ]

    def _bearing_publishers(self) -> str:
        topic = self.resolve_topic_name("bearings")
        types = {info.topic_type for info in self.get_publishers_info_by_topic(topic)}
        return (
            f" ({topic} is published as {', '.join(sorted(types))})"
            if types
            else (f" ({topic} has no publisher)")
        )
