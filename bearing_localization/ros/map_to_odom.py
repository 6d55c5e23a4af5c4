"""Broadcasts `map → odom` (REP 105), so that tf puts the robot at its estimate."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from bearing_localization.fleet.readings import Estimate, Odometry
from bearing_localization.fleet.wiring import is_named_after
from bearing_localization.io.bags import cdr
from bearing_localization.io.inputs import TRANSFORMS
from bearing_localization.io.messages import seconds
from bearing_localization.protocols.robot import Robot
from bearing_localization.ros import topics
from bearing_localization.ros.inbox import Inbox
from bearing_localization.ros.interfaces import message_class
from bearing_localization.ros.outgoing import set_xyz, set_xyzw, stamp_of
from bearing_localization.sensing.faults import quoted
from bearing_localization.sensing.odom_frame import odom_frame_pose

_REMEMBERED = 400
_CLASH_MEMORY_S = 5.0
# tf is busy, and a rival repeats itself, so a sample of the messages is enough.
_SAMPLE = topics.lossy(10)


class MapToOdom:
    def __init__(self, node: Node, inbox: Inbox, robot: Robot) -> None:
        self._node, self._inbox, self._robot = node, inbox, robot
        self._topic = robot.sensors.topics.tf
        self._kind: Any = message_class(TRANSFORMS)
        self._publisher: Publisher | None = None
        self._watch: Subscription | None = None
        self._sent: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)
        self._clashed_at = -math.inf
        self._latest: TransformStamped | None = None
        self._sent_at = 0
        if self._kind is None:
            node.get_logger().info(
                "tf2_msgs is not installed, so map → odom is not broadcast, nor tf read"
            )

    @property
    def odometry(self) -> Odometry | None:
        return self._robot.sensors.latest_odometry

    def broadcast(self, nanoseconds: int, estimate: Estimate) -> None:
        """A transform has no covariance, so none goes out while there is no fix."""
        odometry, robot, self._latest = self.odometry, self._robot, None
        if self._kind is None or odometry is None or odometry.frame in ("", estimate.frame):
            return
        if self._watch is None and not is_named_after(odometry.frame, robot.name):
            self._watch = self._inbox.open(
                self._kind, self._topic, _SAMPLE, self._on_transforms, raw=True
            )
        if self._publisher is None:  # Before the fix, so that listeners have found it by then.
            self._publisher = self._node.create_publisher(
                self._kind, self._topic, topics.reliable(100)
            )
        if not robot.briefing.has_fix(estimate.covariance):
            return
        if (pose := odom_frame_pose(robot.sensors, estimate, odometry)) is None:
            return
        self._latest = transform = TransformStamped(child_frame_id=odometry.frame)
        transform.header.frame_id = estimate.frame
        set_xyz(transform.transform.translation, pose[0])
        set_xyzw(transform.transform.rotation, pose[1])
        self._sent_at = min(self._sent_at, nanoseconds)
        self.repeat(nanoseconds)

    def repeat(self, nanoseconds: int) -> None:
        """Between slow rounds, so that a lookup of the present never has to wait for one."""
        if nanoseconds < self._sent_at:
            self._latest = None  # The clock went back, and the robot may be anywhere.
        if self._latest and self._publisher and nanoseconds > self._sent_at:
            self._sent_at, lead_s = nanoseconds, self._robot.briefing.settings.tf_lead_s
            self._latest.header.stamp = stamp_of(nanoseconds + round(lead_s * 1e9))
            self._sent.append(
                (seconds(self._latest.header.stamp), self._latest.transform.translation.x)
            )
            self._publisher.publish(self._kind(transforms=[self._latest]))

    def problems(self, now: float) -> dict[str, str]:
        if not (self._watch and self.odometry and abs(now - self._clashed_at) < _CLASH_MEMORY_S):
            return {}
        return {
            "tf_clash": (
                f"another node also places {self._robot.name}'s frame "
                f"{quoted(self.odometry.frame)} on {self._watch.topic_name}, so it jumps: give "
                "each robot its own tf with `topics: {tf: tf}`, or its own frame names, and stop "
                "any other localization"
            )
        }

    def _on_transforms(self, now: float, data: bytes) -> None:
        own = self.odometry.frame.lstrip("/") if self.odometry else None
        transforms = cdr.transforms(data, self._topic)
        for stamp, joint in transforms.joints if transforms else ():
            if joint.child == own and (stamp, joint.offset[0]) not in self._sent:
                self._clashed_at = now
