"""The example world's motion, published on the topics that its bridge config names."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from bearing_localization.io.messages import estimate_from, seconds
from bearing_localization.ros import topics
from bearing_localization.ros.outgoing import set_xyz, set_xyzw, stamp_of

ROOT = Path(__file__).resolve().parents[2]
WORLD = ROOT / "worlds/yard.sdf"
BRIDGE = ROOT / "config/ros/gazebo_bridge.yaml"
_STEP_NS = 40_000_000


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def models():
    return {model.get("name"): model for model in ElementTree.parse(WORLD).iter("model")}


def pose_at(model, time):
    """Position and yaw on the circle that a constant body velocity draws."""
    x, y, z, _, _, start = numbers(model, "pose")
    speed = numbers(model, "plugin/initial_linear")[0]
    turn_rate = numbers(model, "plugin/initial_angular")[2]
    yaw, radius = start + turn_rate * time, speed / turn_rate
    x += radius * (math.sin(yaw) - math.sin(start))
    y -= radius * (math.cos(yaw) - math.cos(start))
    return np.array([x, y, z]), yaw


class BridgedWorld:
    """Runs faster than real time, and slows down while the nodes lag."""

    def __init__(self, ros):
        self._ros, self._steps, self._waited = ros, 0, 0
        self.robots = {name: m for name, m in models().items() if m.find("plugin") is not None}
        bridged = yaml.safe_load(BRIDGE.read_text())
        self._topics = {entry["gz_topic_name"]: entry["ros_topic_name"] for entry in bridged}
        self._outputs = [ros.estimates(name) for name in self.robots]
        self._outputs += [ros.heard(f"/{name}/odom", Odometry) for name in self.robots]
        ros.every(0.015, self._step)

    def errors(self, name):
        """Each estimate's distance from the truth, and its squared Mahalanobis distance."""
        rows = []
        for message in self._ros.estimates(name)[-100:]:
            estimate = estimate_from(message, 3)
            error = estimate.position - pose_at(self.robots[name], estimate.stamp)[0]
            rows.append(
                (np.linalg.norm(error), error @ np.linalg.solve(estimate.covariance, error))
            )
        return np.array(rows).T

    def run_for(self, duration_s):
        self._ros.wait_for(lambda: all(self._outputs))
        end = self._time + duration_s
        self._ros.wait_for(lambda: self._heard_until() > end)

    @property
    def _time(self):
        return self._steps * _STEP_NS * 1e-9

    def _heard_until(self):
        return min(seconds(heard[-1].header.stamp) if heard else 0 for heard in self._outputs)

    def _step(self):
        self._waited += 1
        if self._time - self._heard_until() > 0.15 and self._waited < 10:
            return
        self._steps, self._waited = self._steps + 1, 0
        stamp = stamp_of(self._steps * _STEP_NS)
        self._ros.publish(self._topics["/clock"], Clock(clock=stamp), topics.reliable(10))
        for model in self.robots.values():
            position, yaw = pose_at(model, self._time)
            message = Odometry(child_frame_id=model.findtext("plugin/robot_base_frame"))
            message.header.stamp = stamp
            message.header.frame_id = model.findtext("plugin/odom_frame")
            set_xyz(message.pose.pose.position, position)
            set_xyzw(message.pose.pose.orientation, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
            set_xyz(message.twist.twist.linear, numbers(model, "plugin/initial_linear"))
            set_xyz(message.twist.twist.angular, numbers(model, "plugin/initial_angular"))
            topic = self._topics[model.findtext("plugin/odom_topic")]
            self._ros.publish(topic, message, topics.reliable(10))
