"""The localizer node: one robot's protocol, on ROS topics."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from std_msgs.msg import UInt8MultiArray

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import is_ros_name
from bearing_localization.protocols.digest import PERIOD_S as DIGEST_PERIOD_S
from bearing_localization.protocols.notes import VERSION as NOTE_VERSION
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
from bearing_localization.ros.sensor_inputs import SensorInputs
from bearing_localization.ros.twin_watch import TwinWatch
from bearing_localization.sensing.briefing import Briefing


class Localizer(FleetNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("localizer", **options)
        self._robot = robot = self._make_robot()
        publish_tf = self.given.flag("publish_tf", "Broadcast map → odom, given odometry.", True)
        own = robot.sensors.topics
        self._map_to_odom = MapToOdom(self, self.inbox, robot) if publish_tf and own.tf else None
        self._estimate_writer, self._note_writer = EstimateWriter(), NoteWriter(robot.name)
        self._estimates = self.create_publisher(
            PoseWithCovarianceStamped, "estimate", topics.reliable(10)
        )
        self._listening: dict[str, Subscription] = {}
        self._talking: dict[str, Publisher] = {}
        self._digests = self.create_publisher(UInt8MultiArray, own.digest, topics.LATEST)
        self._stepped_at = self._digested_in = 0
        self._twin_watch = TwinWatch(self, self.inbox, robot.meet_twin)

        self._inputs = SensorInputs(
            self, self.inbox, self.fleet, robot.name, robot.sense, lambda: robot.sensors.wants_tf
        )
        self.inbox.open(UInt8MultiArray, own.notes, topics.BURSTS, self._on_note)
        period_s = 1 / self.fleet.settings.rate_hz
        self.repeat(period_s, self._step)
        if period_s > READING_PERIOD_S:
            self.repeat(READING_PERIOD_S, self._between_rounds)
        self.start_reporting()
        role = "an anchor" if robot.briefing.is_anchor(robot.name) else "a follower"
        settings = ", ".join(f"{key} {value}" for key, value in asdict(self.fleet.settings).items())
        dimension = robot.briefing.dimension
        self.get_logger().info(f"{robot.name} is {role} in {dimension}-D: {settings}")

    def _make_robot(self) -> Robot:
        parent, _, name = self.get_namespace().rpartition("/")
        if not is_ros_name(name):
            raise InputError(
                f"the namespace {self.get_namespace()} is not a robot's name: "
                "add `--ros-args -r __ns:=/NAME`"
            )
        self.fleet = self.fleet.under(parent)
        self.fleet.require_protocol_to_suit()
        briefing = Briefing.of(self.fleet)
        description = "A first guess of the position. The default is the anchors' centroid."
        start = self.given.numbers("initial_position", description, (0, briefing.dimension))
        return Robot(name, briefing, np.array(start) if start else None)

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
            self._map_to_odom.broadcast(nanoseconds, estimate)
        if (period := int(now // DIGEST_PERIOD_S)) != self._digested_in:
            self._digested_in = period
            if self._digests.get_subscription_count():
                self._digests.publish(digest_message(self._robot.digest(now)))

    def _between_rounds(self) -> None:
        nanoseconds = self.read_inbox()
        if self._map_to_odom:
            self._map_to_odom.repeat(nanoseconds)

    def _follow_neighbours(self) -> None:
        listens_to, talks_to = self._robot.listens_to(), self._robot.talks_to()
        for name in self._listening.keys() - listens_to:
            self.inbox.close(self._listening.pop(name))
        for name in listens_to - self._listening.keys():
            self._listening[name] = self._listen_to(name)
        for name in self._talking.keys() - talks_to:
            self.destroy_publisher(self._talking.pop(name))
        for name in talks_to - self._talking.keys():
            topic = self.fleet.topics_of(name).notes
            self._talking[name] = self.create_publisher(UInt8MultiArray, topic, topics.LATEST)

    def _listen_to(self, name: str) -> Subscription:
        hear, topic = self._robot.hear, self.fleet.topics_of(name).estimate
        return self.subscribe_to_pose(topic, lambda now, pose: hear(now, name, pose))

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        self._twin_watch.check(self._estimates.topic_name)
        name, health = self._robot.name, self._robot.health(now)
        problems.update(health.problems)
        problems.update(self._inputs.problems())
        if self._robot.sensors.has_tf_odometry:
            problems.pop(f"likely_topic {self._robot.sensors.topics.odom}", None)
        if "no_bearings" in problems:
            problems["no_bearings"] += self._without_publisher()
        if self._map_to_odom:
            problems.update(self._map_to_odom.problems(now))
        errors = {kind: problems[kind] for kind in diagnostics.ERRORS if kind in problems}
        level = diagnostics.WARN if problems or not health.has_fix else diagnostics.OK
        if errors:
            level = diagnostics.ERROR
        summary = "; ".join(["has a fix" if health.has_fix else "no fix", *problems.values()])
        values = {
            "has_fix": health.has_fix,
            "sigma_m": health.sigma,
            "neighbours": health.neighbours,
            "unheard": health.unheard,
            "faults": health.counts,
            "errors": errors,
            "learned": health.learned,
            "note_version": NOTE_VERSION,
        }
        return [
            diagnostics.status(name + diagnostics.LOCALIZER_SUFFIX, name, level, summary, values)
        ]

    def _without_publisher(self) -> str:
        own = self._robot.sensors.topics
        expected = [camera.detections for camera in own.cameras] or [own.bearings]
        resolved = map(self.resolve_topic_name, expected)
        return "".join(f" ({t} has no publisher)" for t in resolved if not self.count_publishers(t))
