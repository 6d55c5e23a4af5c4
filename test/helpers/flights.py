"""Simulated flights through the real protocols, scored against the truth."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Bearing, Odometry, TruePosition
from bearing_localization.geometry.rotations import rotate
from bearing_localization.sim.camera import Camera
from bearing_localization.sim.flight import Flight
from bearing_localization.sim.links import LinkedFleet

MASTS = {"a": [0, 0, 0], "b": [30, 0, 10], "c": [30, 30, 0], "d": [0, 30, 10]}
START = 100.0


class Track(NamedTuple):
    """A row for each round, and a column for each robot."""

    times: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    tail: np.ndarray
    """The chance of an error at least this large, by the robot's own covariance."""

    def during(self, start, end=np.inf):
        rows = (self.times >= start) & (self.times < end)
        return Track(*(column[rows] for column in self))

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def inside_95(self):
        return np.mean(self.tail > 0.05)


def flying_fleet(robots=5, dimension=3, **settings):
    anchors = {name: position[:dimension] for name, position in MASTS.items()}
    network = Network.build(anchors, followers=[f"r{number}" for number in range(robots)])
    return Fleet(network).with_settings(**{"protocol": "tracking", "rate_hz": 10, **settings})


def flight_of(fleet, seed=0, **camera):
    return Flight(fleet, Camera(**{"noise_deg": 1.0, "dropout": 0.3, **camera}), seed)


def anchors_seen_by(observers, arrivals):
    for arrival in arrivals:
        is_anchor = isinstance(arrival.content, Bearing) and arrival.content.target in MASTS
        if not is_anchor or arrival.robot in observers:
            yield arrival


def without_odometry(arrivals):
    for time, robot, content in arrivals:
        if isinstance(content, Odometry):
            orientation = content.orientation
            continue
        if isinstance(content, Bearing):
            content = content._replace(
                frame="map", direction=rotate(orientation, content.direction)
            )
        yield time, robot, content


def fly(fleet, arrivals, **links):
    linked, truth, rows = LinkedFleet(fleet, **links), {}, []
    dimension, period = fleet.network.dimension, 1 / fleet.settings.rate_hz
    for time, robot, content in arrivals:
        while (now := START + linked.rounds * period) < time - 1e-6:
            estimates = {name: out.estimate for name, out in linked.step(now).items()}
            rows.append([_scored(estimates[name], truth[name]) for name in estimates])
        if isinstance(content, TruePosition):
            truth[robot] = np.array(content.position[:dimension])
        else:
            linked.robots[robot].sense(time, content)
    errors, sigmas, squares = np.moveaxis(np.array(rows), 2, 0)
    return Track(np.arange(len(rows)) * period, errors, sigmas, chi2.sf(squares, dimension))


def _scored(estimate, truth):
    error, covariance = estimate.position - truth, estimate.covariance
    return (
        np.linalg.norm(error),
        covariance.trace() ** 0.5,
        error @ np.linalg.solve(covariance, error),
    )
