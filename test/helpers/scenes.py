"""Fleets that drive circles among anchors, with sensors that can be given any ordinary fault.

A name that starts with `a` stands, one with `b` has RTK, and one with `r` is to be located.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import (
    Arrival,
    Bearing,
    Estimate,
    Imu,
    Odometry,
    TruePosition,
)
from bearing_localization.geometry.rotations import from_rpy, yaw_of
from bearing_localization.sim.links import LinkedFleet

START, STEP = 100.0, 0.1


def vec(*coordinates):
    return np.array([*coordinates, 0, 0, 0][:3], float)


def ramp(t, start, end):
    return min(max((t - start) / (end - start), 0), 1)


def circle(centre, radius, speed, phase=0.0, climb=0.0):
    def at(t):
        angle = phase + speed * t / radius
        x, y, z = radius * math.cos(angle), radius * math.sin(angle), climb * math.sin(2 * angle)
        return vec(*centre) + vec(x, y, z)

    return at


def turned(yaw, vector):
    cosine, sine = math.cos(yaw), math.sin(yaw)
    x, y, z = vector
    return vec(cosine * x - sine * y, sine * x + cosine * y, z)


@dataclass
class Scene:
    anchors: dict
    paths: dict
    """By name, the true position at a time. An anchor with a path is not where it is listed."""
    seconds: float = 20
    settings: dict = field(default_factory=dict)
    own_settings: dict = field(default_factory=dict)
    mounts: dict = field(default_factory=dict)
    reach: float = 40
    view_deg: float = 360
    noise_deg: float = 1
    lasting_deg: float = 0
    latency: float = 0
    sees: Callable = lambda who, target, t: who[0] != "a"
    spinning: float = 0
    """In rad/s, for robots that stand."""
    wheel_yaw: bool = False
    """Odometry's yaw starts at zero and drifts, as it does wherever there is no compass."""
    has_imu: bool = False
    compass_deg: Callable = lambda who, t: 0
    bearing_deg: Callable = lambda who, target, t: 0
    wheels: Callable = lambda who, t, velocity: velocity
    rtk_error: Callable = lambda t: 0
    edit: Callable = lambda who, t, reading: reading
    """Changes a reading, or drops it by returning None."""

    def but(self, **changes):
        return replace(self, **changes)

    def moved(self, **paths):
        return replace(self, paths=self.paths | paths)

    def standing(self):
        return self.moved(**{name: lambda t, p=path: p(0) for name, path in self.paths.items()})

    def at_rate(self, rate_hz):
        return replace(self, settings=self.settings | {"rate_hz": rate_hz})

    def without_compass(self):
        return replace(self, settings=self.settings | {"compass": False})

    def at(self, name, t):
        return self.paths[name](t) if name in self.paths else vec(*self.anchors[name])

    @property
    def fleet(self):
        followers = [name for name in self.paths if name[0] == "r"]
        observing = [a for a in self.anchors if a[0] == "a" and self.sees(a, followers[0], 0)]
        moving = {name: "rtk" for name in self.anchors if name[0] == "b"}
        network = Network.build(self.anchors, followers=followers)
        fleet = Fleet(
            network,
            mounts=self.mounts,
            observing_anchors=tuple(observing),
            moving_anchors=moving,
            own_settings=self.own_settings,
        )
        return fleet.with_settings(**{"protocol": "tracking", "rate_hz": 10, **self.settings})

    def arrivals(self, seed=0):
        rng, fleet = np.random.default_rng(seed), self.fleet
        axes, times = vec(1, 1, fleet.network.dimension == 3), np.arange(0, self.seconds, STEP)
        names = [*self.anchors, *fleet.network.followers]
        places = {name: np.array([self.at(name, t) for t in times]) for name in names}
        arrivals = []
        for who in fleet.robots:
            yaws, readings = np.zeros(len(times)), []
            if who[0] != "a":
                has_compass = fleet.settings_of(who).compass and not self.wheel_yaw
                yaws = self._yaws(who, times, rng)
                readings += self._drive(who, times, yaws, has_compass, axes, rng)
            for target in names:
                readings += self._look(who, target, times, yaws, places, axes, rng)
            for t, reading in readings:
                if reading := self.edit(who, t, reading):
                    late = self.latency * isinstance(reading, Bearing)
                    arrivals.append(Arrival(START + t + late - 1e-6, who, reading))
            for t, place, yaw in zip(times, places[who], yaws, strict=True):
                truth = TruePosition(START + t, tuple(place), from_rpy(0, 0, yaw))
                arrivals.append(Arrival(START + t - 1e-6, who, truth))
        return sorted(arrivals, key=lambda arrival: arrival.time)

    def _velocity(self, who, t):
        return (self.at(who, t + 0.01) - self.at(who, t - 0.01)) / 0.02

    def _yaws(self, who, times, rng):
        yaws = [rng.uniform(-math.pi, math.pi)]
        for x, y, _ in (self._velocity(who, t) for t in times):
            is_moving = math.hypot(x, y) > 0.01
            yaws.append(math.atan2(y, x) if is_moving else yaws[-1] + self.spinning * STEP)
        return np.unwrap(yaws[1:])

    def _drive(self, who, times, yaws, has_compass, axes, rng):
        errors = rng.normal(0, 0.3) + rng.normal(0, 0.1, len(times))
        compass = yaws + np.radians(errors + [self.compass_deg(who, t) for t in times])
        drift = rng.normal(0, 0.1) * times + np.cumsum(rng.normal(0, 0.03, len(times)))
        wheels = (yaws - yaws[0]) * rng.normal(1, 0.01) + np.radians(drift)
        scale, position, rates = rng.normal(1, 0.02), vec(), np.gradient(yaws, STEP)
        for step, t in enumerate(times.tolist()):
            stamp, said = START + t, (compass if has_compass else wheels)[step]
            velocity = self.wheels(who, t, turned(-yaws[step], self._velocity(who, t)))
            velocity = scale * velocity + rng.normal(0, 0.02, 3) * axes
            twist = tuple(velocity.tolist()), (0, 0, 0), from_rpy(0, 0, said), rates[step]
            yield t, Odometry(stamp, "odom", "base_link", *twist, tuple(position.tolist()))
            position = position + turned(said + rates[step] * STEP / 2, velocity) * STEP
            if self.has_imu:
                yield t, Imu(stamp, "base_link", from_rpy(0, 0, compass[step]))
            if who[0] == "b":
                d = int(axes.sum())
                place = self.at(who, t) + self.rtk_error(t) + rng.normal(0, 0.02, 3)
                yield t, Estimate(stamp, "map", place[:d], 0.02**2 * np.eye(d))

    def _look(self, who, target, times, yaws, places, axes, rng):
        gaps = places[target] - places[who]
        ranges, lasting, kept = np.linalg.norm(gaps, axis=1), rng.normal(), math.exp(-STEP / 5)
        for step in np.flatnonzero((ranges > 0.3) & (ranges <= self.reach)).tolist():
            t, ray = float(times[step]), turned(-yaws[step], gaps[step] / ranges[step])
            in_view = abs(math.degrees(math.atan2(ray[1], ray[0]))) <= self.view_deg / 2
            if in_view and self.sees(who, target, t):
                lasting = kept * lasting + math.sqrt(1 - kept**2) * rng.normal()
                error = self.bearing_deg(who, target, t) + self.lasting_deg * lasting
                ray = turned(math.radians(error), ray)
                jitter = rng.normal(0, math.radians(self.noise_deg), 3) * axes
                direction = tuple((ray + jitter - ray * (ray @ jitter)).tolist())
                yield (
                    t,
                    Bearing(START + t, "map" if who[0] == "a" else "base_link", target, direction),
                )


class Run(NamedTuple):
    """A row for each round, and a column for each follower."""

    times: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    radii: np.ndarray
    """The error, in radii of the 95 % ellipse."""
    turns: np.ndarray
    """The heading's error, in degrees."""
    has_fix: np.ndarray
    robots: dict

    def during(self, start, end=math.inf):
        rows = (self.times >= start) & (self.times < end)
        return Run(*(column[rows] for column in self[:-1]), self.robots)

    @property
    def rmse(self):
        return math.sqrt(np.mean(self.errors[self.has_fix] ** 2))

    @property
    def heading_rmse(self):
        return math.sqrt(np.mean(self.turns[self.has_fix] ** 2))

    @property
    def inside(self):
        return np.mean(self.radii[self.has_fix] <= 1)

    @property
    def confidently_wrong(self):
        """The share of the time."""
        return np.mean(self.has_fix & (self.radii > 2) & (self.errors > 0.3))

    def problems(self, name="r0"):
        return self.robots[name].health(START + self.times[-1]).problems

    def learned(self, name="r0"):
        return self.robots[name].health(START + self.times[-1]).learned


def play(scene, seed=0, arrivals=None, **links):
    fleet = scene.fleet
    linked, truth, rows = LinkedFleet(fleet, seed=seed, **links), {}, []
    followers, d = fleet.network.followers, fleet.network.dimension
    period = 1 / fleet.settings.rate_hz
    for time, robot, content in arrivals or scene.arrivals(seed):
        while (now := START + linked.rounds * period) < time:
            outputs = linked.step_anchors_first(now)
            rows.append([_scored(outputs[name].estimate, truth[name]) for name in followers])
        if isinstance(content, TruePosition):
            truth[robot] = content
        else:
            linked.robots[robot].sense(time, content)
    errors, sigmas, squares, turns = np.moveaxis(np.array(rows), 2, 0)
    radii, has_fix = np.sqrt(squares / chi2.ppf(0.95, d)), sigmas <= linked.briefing.lost_sigma
    return Run(np.arange(len(rows)) * period, errors, sigmas, radii, turns, has_fix, linked.robots)


def _scored(estimate, truth):
    error = estimate.position - truth.position[: len(estimate.position)]
    turn = yaw_of(estimate.orientation or (0, 0, 0, 1)) - yaw_of(truth.orientation)
    return (
        np.linalg.norm(error),
        estimate.covariance.trace() ** 0.5,
        error @ np.linalg.solve(estimate.covariance, error),
        math.degrees(math.remainder(turn, math.tau)),
    )


CORNERS = {"a0": [0, 0], "a1": [20, 0], "a2": [20, 20], "a3": [0, 20]}
SOLO = Scene(CORNERS, {"r0": circle((10, 10), 5, 0.5)})
SOLO_TWO = SOLO.but(anchors={"a0": [0, 0], "a1": [20, 0]})
PAIR = Scene(
    {"a0": [0, 0], "a1": [30, 0]},
    {"r0": circle((8, 12), 4, 0.5), "r1": circle((21, 12), 4, -0.5, 1)},
)
YARD = Scene(
    CORNERS,
    {
        "r0": circle((7, 6), 4, 0.5),
        "r1": circle((14, 8), 3, -0.5, 1),
        "r2": circle((13, 15), 3, 0.5, 4),
        "r3": circle((5, 14), 3, -0.5, 2),
    },
    reach=16,
)
DRONES = Scene(
    {f"a{i}": [80 * (i % 2), 80 * (i // 2), 2 + 6 * (i in (0, 3))] for i in range(4)},
    {
        f"r{i}": circle((35 + 9 * i, 42, 15 + 5 * i), 20, (6 + 3 * i) * (-1) ** i, i, 2)
        for i in range(2)
    },
    reach=100,
)


def ladder(rungs):
    """Only the first pair of robots sees the anchors, and each other pair sees the next."""

    def rung(name):
        return int(name[1:]) // 2 if name[0] == "r" else -1

    def sees(who, target, t):
        return who[0] == "r" and abs(rung(who) - rung(target)) <= 1

    paths = {
        f"r{i}": circle((5 + 5 * (i // 2), 6 * (i % 2)), 1, 0.3 * (-1) ** i, i)
        for i in range(2 * rungs)
    }
    return Scene({"a0": [0, 0], "a1": [0, 6]}, paths, settings={"lost_sigma_m": 5}, sees=sees)


def field_of(count, seed=0):
    """Robots 6 m apart, which see 10 m, with four anchors among those in the middle."""
    rng, side = np.random.default_rng(seed), math.ceil(math.sqrt(count))
    cells = [(6.0 * (i % side), 6.0 * (i // side)) for i in range(count)]
    paths = {
        f"r{i}": circle(cell, 1.5, rng.choice([-0.4, 0.4]), rng.uniform(0, math.tau))
        for i, cell in enumerate(cells)
    }
    middle = 6.0 * ((side - 1) // 2) + 3
    anchors = {
        f"a{i}": [middle + x, middle + y]
        for i, (x, y) in enumerate([(-6, 0), (6, 0), (0, -6), (0, 6)])
    }
    return Scene(anchors, paths, reach=9)
