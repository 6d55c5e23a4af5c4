"""The localizer node: one robot's protocol, on ROS topics."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from std_msgs.msg import UInt8MultiArray

from bearing_localization.core.errors import InputError
from bearing_localization.core.fleet import is_ros_name
from bearing_localization.protocols.digest import PERIOD_S as DIGEST_PERIOD_S
from bearing_localization.protocols.robot import Robot
from bearing_localization.ros import diagnostics, topics
from bearing_localization.ros.fleet_node import READING_PERIOD_S, FleetNode
from bearing_localization.ros.map_to_odom import MapToOdom
from bearing_localization.ros.outgoing import (
    EstimateWriter,
    NoteWriter,
    digest_message,
    sender_of,
    stamp_of,
)
from bearing_localization.ros.twin_watch import TwinWatch
from bearing_localization.sensing.briefing import Briefing


class Localizer(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("localizer", **options)
        self._robot = robot = self._make_robot()
        publish_tf = self.given.flag("publish_tf", "Broadcast map → odom, given odometry.", True)
        self._map_to_odom = MapToOdom(self, robot) if publish_tf else None
        self._estimate_writer, self._note_writer = EstimateWriter(), NoteWriter(robot.name)
        self._estimates = self.create_publisher(
            PoseWithCovarianceStamped, "estimate", topics.reliable(10)
        )
        self._listening: dict[str, Subscription] = {}
        self._talking: dict[str, Publisher] = {}
        self._digests = self.create_publisher(UInt8MultiArray, topics.DIGEST, topics.LATEST)
        self._stepped_at = self._digested_in = 0
        self._twin_watch = TwinWatch(self, self.inbox, robot.meet_twin)

        self.subscribe_to_sensors("", robot.sense)
        self.inbox.open(UInt8MultiArray, topics.NOTES, topics.BURSTS, self._on_note)
        if pose_topic := self.fleet.moving_anchors.get(robot.name):
            self.subscribe_to_pose(pose_topic, robot.sense)
        period_s = 1 / self.fleet.settings.rate_hz
        self.repeat(period_s, self._step)
        if period_s > READING_PERIOD_S:
            self.repeat(READING_PERIOD_S, self.read_inbox)
        self.start_reporting()
        role = "an anchor" if robot.briefing.is_anchor(robot.name) else "a follower"
        settings = ", ".join(f"{key} {value}" for key, value in asdict(self.fleet.settings).items())
        dimension = robot.briefing.dimension
        self.get_logger().info(f"{robot.name} is {role} in {dimension}-D: {settings}")

    def _make_robot(self) -> Robot:
        name = self.get_namespace().removeprefix("/")
        if not is_ros_name(name):
            raise InputError(
                f"the namespace /{name} is not a robot's name: add `--ros-args -r __ns:=/NAME`"
            )
        self.fleet.require_protocol_to_suit()
        briefing = Briefing.of(self.fleet)
        description = "A first guess of the position. The default is the anchors' centroid."
        start = self.given.numbers("initial_position", description, (0, briefing.dimension))
        return Robot(name, briefing, np.array(start) if start else None)

    def convert_odometry(self, message: Odometry) -> Any:
        if self._map_to_odom:
            self._map_to_odom.odometry = message
        return super().convert_odometry(message)

    def _on_note(self, now: float, message: UInt8MultiArray) -> None:
        self._robot.read(now, sender_of(message), message.data.tobytes())

    def _step(self) -> None:
        nanoseconds = self.read_inbox()
        if nanoseconds == self._stepped_at:
            return  # A timer can fire twice on one tick of /clock.
        self._stepped_at = nanoseconds
        now, stamp = nanoseconds * 1e-9, stamp_of(nanoseconds)
        estimate, notes = self._robot.step(now)
        self._follow_neighbours()
        message = self._estimate_writer.fill(stamp, estimate)
        self._estimates.publish(message)
        self._twin_watch.expect(message)
        for neighbour, note in notes.items():
            self._talking[neighbour].publish(self._note_writer.fill(note))
        if self._map_to_odom:
            self._map_to_odom.broadcast(stamp, estimate)
        if (period := int(now // DIGEST_PERIOD_S)) != self._digested_in:
            self._digested_in = period
            if self._digests.get_subscription_count():
                self._digests.publish(digest_message(self._robot.digest(now)))

    def _follow_neighbours(self) -> None:
        listens_to, talks_to = self._robot.listens_to(), self._robot.talks_to()
        for name in self._listening.keys() - listens_to:
            self.inbox.close(self._listening.pop(name))
        for name in listens_to - self._listening.keys():
            self._listening[name] = self._listen_to(name)
        for name in self._talking.keys() - talks_to:
            self.destroy_publisher(self._talking.pop(name))
        for name in talks_to - self._talking.keys():
            topic = f"/{name}/{topics.NOTES}"
            self._talking[name] = self.create_publisher(UInt8MultiArray, topic, topics.LATEST)

    def _listen_to(self, name: str) -> Subscription:
        hear = self._robot.hear
        return self.subscribe_to_pose(f"/{name}/estimate", lambda now, pose: hear(now, name, pose))

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self._twin_watch.check(self._estimates.topic_name)
        name, health = self._robot.name, self._robot.health(now)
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
            "learned": health.learned,
        }
        return [
            diagnostics.status(name + diagnostics.LOCALIZER_SUFFIX, name, level, summary, values)
        ]

    def _bearing_publishers(self) -> str:
        topic = self.resolve_topic_name("bearings")
        types = {info.topic_type for info in self.get_publishers_info_by_topic(topic)}
        if not types:
            return f" ({topic} has no publisher)"
        return f" ({topic} is published as {', '.join(sorted(types))})"
