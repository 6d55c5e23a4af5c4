"""Drives the robots of worlds/warehouse.sdf. Each is told only where it starts."""

from __future__ import annotations

import cmath
import math
import sys
from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

from bearing_localization.geometry.rotations import yaw_of
from bearing_localization.io.messages import seconds, xyzw
from bearing_localization.ros import topics
from bearing_localization.ros.runtime import ros_session
from bearing_localization.ros.stopping import StopRequest
from bearing_localization.sim.patrol import Patrol

ROUTE = (0, 6, 6 + 4j, 4j)
STARTS_M = {"r1": 0.0, "r2": 2.0, "r3": 4.0}
_WAIT_S = 3.0
_LARGEST_SIGMA_M = 0.5


class Convoy(Node):
    def __init__(self) -> None:
        super().__init__("convoy")
        self._begin(math.inf)
        self._wheels = {n: self.create_publisher(Twist, f"{n}/cmd_vel", 1) for n in STARTS_M}
        for name in STARTS_M:
            drive, locate = partial(self._drive, name), partial(self._locate, name)
            self.create_subscription(Odometry, f"{name}/odom", drive, topics.LATEST)
            kind = PoseWithCovarianceStamped
            self.create_subscription(kind, f"{name}/estimate", locate, topics.LATEST)

    def _begin(self, time: float) -> None:
        self._patrols = {name: Patrol(ROUTE, start_m) for name, start_m in STARTS_M.items()}
        self._began_at, self._latest = time + _WAIT_S, time

    def _drive(self, name: str, odometry: Odometry) -> None:
        time, twist = seconds(odometry.header.stamp), Twist()
        if time < self._latest - 1:  # The first message, or the world has been reset.
            self._begin(time)
        self._latest = time
        speeds = self._patrols[name].steer(time - self._began_at, *_planar(odometry))
        twist.linear.x, twist.angular.z = map(float, speeds)
        self._wheels[name].publish(twist)

    def _locate(self, name: str, estimate: PoseWithCovarianceStamped) -> None:
        time, (place, heading) = seconds(estimate.header.stamp), _planar(estimate)
        has_fix = max(estimate.pose.covariance[[0, 7, 35]]) < _LARGEST_SIGMA_M**2
        if abs(time - self._latest) < 0.5:
            self._patrols[name].locate(time - self._began_at, place if has_fix else None, heading)


def _planar(message: Odometry | PoseWithCovarianceStamped) -> tuple[complex, complex]:
    pose = message.pose.pose
    return complex(pose.position.x, pose.position.y), cmath.rect(1, yaw_of(xyzw(pose.orientation)))


if __name__ == "__main__":
    stop = StopRequest()
    with ros_session(sys.argv) as executor:
        executor.add_node(Convoy())
        while not stop.is_set:
            executor.spin_once(timeout_sec=0.1)
