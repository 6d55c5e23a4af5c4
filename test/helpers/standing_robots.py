"""One robot among anchors, driven by hand."""

import numpy as np

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Bearing, Odometry
from bearing_localization.protocols.robot import Robot
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sim.random_networks import perturb

ANCHORS = {"a": [0, 0], "b": [10, 0], "c": [0, 10]}
STILL = Odometry(0.0, "odom", "base_link", (0.0, 0.0, 0.0), (0, 0, 0), (0.0, 0.0, 0.0, 1.0))
PERIOD_S = 0.05


def small_fleet(anchors=ANCHORS, mounts=None, **settings):
    network = Network.build(anchors, followers=["r", "friend"])
    return Fleet(network, mounts=mounts or {}).with_settings(**settings)


def robot_among(anchors=ANCHORS, mounts=None, **settings):
    return Robot("r", Briefing.of(small_fleet(anchors, mounts, **settings)))


def next_time(robot):
    return 100.0 if robot.estimate is None else robot.estimate.stamp + PERIOD_S


def look(robot, position, targets, rounds, noise_deg=0.0, odometry=False):
    """Run rounds in which the robot, at `position`, sees the anchors named in `targets`."""
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        now = next_time(robot)
        if odometry:
            # A twitch of the twist keeps it from counting as parked.
            robot.sense(now, STILL._replace(stamp=now, turn_rate=0.02))
        for target in targets:
            gap = robot.briefing.fixed_anchors[target] - position
            direction = perturb(gap / np.linalg.norm(gap), noise_deg, rng)
            robot.sense(now, Bearing(now, "map", target, tuple(direction.tolist())))
        robot.step(now)
    return robot.estimate
