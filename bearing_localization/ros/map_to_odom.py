"""Broadcasts `map → odom` (REP 105), so that tf puts the robot at its estimate."""

from __future__ import annotations

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher

from bearing_localization.core.readings import Estimate
from bearing_localization.io.messages import odometry_from
from bearing_localization.protocols.robot import Robot
from bearing_localization.ros import topics
from bearing_localization.ros.outgoing import set_xyz, set_xyzw
from bearing_localization.sensing.odom_frame import odom_frame_pose

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


class MapToOdom:
    def __init__(self, node: Node, robot: Robot) -> None:
        self.odometry: Odometry | None = None
        self._node, self._robot = node, robot
        self._publisher: Publisher | None = None
        if TFMessage is None:
            node.get_logger().info("tf2_msgs is not installed, so map → odom is not broadcast")

    def broadcast(self, stamp: Time, estimate: Estimate) -> None:
        """A transform has no covariance, so none goes out while there is no fix."""
        odometry = self.odometry
        if (
            TFMessage is None
            or odometry is None
            or odometry.header.frame_id in ("", estimate.frame)
        ):
            return
        if not self._robot.briefing.has_fix(estimate.covariance):
            return
        pose = odom_frame_pose(self._robot.sensors, estimate, odometry_from(odometry))
        if pose is None:
            return
        transform = TransformStamped(child_frame_id=odometry.header.frame_id)
        transform.header.stamp, transform.header.frame_id = stamp, estimate.frame
        set_xyz(transform.transform.translation, pose[0])
        set_xyzw(transform.transform.rotation, pose[1])
        if self._publisher is None:
            self._publisher = self._node.create_publisher(TFMessage, "/tf", topics.reliable(100))
        self._publisher.publish(TFMessage(transforms=[transform]))
