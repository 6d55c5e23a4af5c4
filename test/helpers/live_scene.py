"""A small fleet of real nodes in the test's process, on a /clock that the test drives.

Nodes, clock and sensors share one thread, so a busy machine slows them all alike.
"""

import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.ros import fleet_node
from bearing_localization.ros.outgoing import bearing_message, set_xyz, stamp_of

ANCHORS = {"a": [0, 0], "b": [8, 0], "c": [0, 8]}
FOLLOWERS = {"r1": [2, 3], "r2": [6, 5], "r3": [5, 1]}
# r3 sees nobody, and is only seen.
SIGHTINGS = [("r1", "a"), ("r1", "b"), ("r1", "c"), ("r2", "b"), ("r2", "c"), ("r2", "r1")]
SIGHTINGS += [("r1", "r3"), ("r2", "r3")]
START_S = 1000.0
TICK_S = 0.05

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def position_of(estimate):
    return np.array([estimate.pose.pose.position.x, estimate.pose.pose.position.y])


def sigma_of(estimate):
    return np.sqrt(estimate.pose.covariance[0] + estimate.pose.covariance[7])


def seconds_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


class Scene:
    def __init__(self, ros, path):
        self.ros, self.path = ros, path
        self.places = {name: np.array(at, float) for name, at in (ANCHORS | FOLLOWERS).items()}
        self.sightings = list(SIGHTINGS)
        self.velocities = {}
        """The robots that move, and publish odometry."""
        self.actions = []
        """Called at each tick, as further sensors."""
        self.time, self.tick_s = START_S, TICK_S
        self.nodes = {}
        self.ticker = ros.every(0.005, self.tick)

    def write_fleet(self, **keys):
        fleet = {"anchors": ANCHORS, "followers": list(FOLLOWERS), **keys}
        self.path.write_text(yaml.safe_dump(fleet))

    def start(self, *names, **keys):
        """Localizers, and `monitor`, with these keys in the fleet file."""
        self.write_fleet(**keys)
        for name in names or (*FOLLOWERS, "monitor"):
            self.add(name)

    def add(self, name):
        kind, namespace = ("monitor", "/") if name == "monitor" else ("localizer", f"/{name}")
        self.nodes[name] = self.ros.add(kind, namespace, fleet=str(self.path), use_sim_time=True)

    def remove(self, name):
        self.ros.executor.remove_node(self.nodes[name])
        self.run(2 * TICK_S)  # The executor may still hold events of the node's timers.
        self.nodes.pop(name).destroy_node()

    @property
    def stamp(self):
        return stamp_of(round(self.time * 1e9))

    def tick(self):
        self.time += self.tick_s
        self.ros.publish("/clock", Clock(clock=self.stamp))
        for name, velocity in self.velocities.items():
            self.places[name] += np.multiply(velocity, self.tick_s)
            self.ros.publish(f"/{name}/odom", self.odometry(name, velocity))
        for observer, target in self.sightings:
            self.see(observer, target, self.places[target] - self.places[observer])
        for action in self.actions:
            action()

    def see(self, observer, target, direction, frame="map", stamp=None):
        message = bearing_message(stamp or self.stamp, frame, target, direction)
        self.ros.publish(f"/{observer}/bearings", message)

    def odometry(self, name, velocity):
        message = Odometry(child_frame_id=f"{name}/base_link")
        message.header.stamp, message.header.frame_id = self.stamp, f"{name}/odom"
        message.pose.pose.orientation.w = 1.0
        set_xyz(message.twist.twist.linear, velocity)
        return message

    def pose(self, position, variance=1e-4, frame="map"):
        message = PoseWithCovarianceStamped()
        message.header.stamp, message.header.frame_id = self.stamp, frame
        set_xyz(message.pose.pose.position, position)
        message.pose.covariance[[0, 7, 14]] = variance
        return message

    def run(self, duration_s):
        """In the scene's own time."""
        end = self.time + duration_s
        self.ros.wait_for(lambda: self.time >= end)

    def error(self, name):
        """Of a fresh estimate; infinite without one."""
        estimates = self.ros.estimates(name)
        if not estimates or abs(seconds_of(estimates[-1]) - self.time) > 4 * TICK_S:
            return np.inf
        return math.dist(position_of(estimates[-1]), self.places[name])

    def settle(self, *names, within=0.01):
        self.ros.wait_for(lambda: max(map(self.error, names or FOLLOWERS)) < within)

    def hear(self, name, text):
        """Wait until the status of that name says the text, and return the status."""
        statuses = self.ros.statuses
        self.ros.wait_for(lambda: name in statuses and text in statuses[name].message)
        return statuses[name]

    def state(self, name):
        return name in self.ros.statuses and self.ros.statuses[name].values["state"]


@pytest.fixture
def scene(ros, tmp_path, monkeypatch):
    # The scene runs at up to ten times real time, and diagnostics must keep pace.
    monkeypatch.setattr(fleet_node, "REPORT_PERIOD_S", 0.1)
    return Scene(ros, tmp_path / "fleet.yaml")
