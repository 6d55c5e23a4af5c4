"""The monitor's judgement of a fleet, with no ROS and no ground truth."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bearing_localization.core.analysis import Judgement, Report, check
from bearing_localization.core.fleet import Fleet
from bearing_localization.core.network import Network
from bearing_localization.core.readings import Bearing, Estimate, Imu, Odometry, VerdictSample
from bearing_localization.monitor.live_network import Watched, connected_to_anchors, live_network
from bearing_localization.protocols.health import SILENCE_S
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.history import Odometer
from bearing_localization.sensing.remote_clock import clock_problems
from bearing_localization.sensing.sensors import CLOCK_TOLERANCE_S, Ray, Sensors
from bearing_localization.sensing.validation import check_estimate

_SMALL_FLEET = 30
_REVIEWS_PER_SEARCH = 10
_MOST_UNLISTED = 256


class RobotReview(NamedTuple):
    state: str
    """`localized`, `coasting` or `lost`."""
    reason: str
    estimate: Estimate | None
    error_bound: float | None
    """How far the published estimate can be from the truth, in metres."""


@dataclass(frozen=True)
class Review:
    report: Report
    """Its error bounds are for the published estimates, where robots have published any."""
    robots: dict[str, RobotReview]
    sightings: list[tuple[str, str]]
    problems: dict[str, str]


class Monitor:
    """No input makes it raise: what cannot be used is dropped, and shows in the review."""

    def __init__(self, fleet: Fleet) -> None:
        self.briefing = Briefing.of(fleet)
        self.faults = Faults()
        self.robots = {name: Watched() for name in fleet.robots}
        self.unlisted: set[str] = set()
        """Targets that the fleet does not list, seen since the last review."""
        self._sensors: dict[str, Sensors] = {}
        self._time = -math.inf
        self._reviews = 0
        self._searched: Report | None = None

    def add_robot(self, name: str) -> bool:
        """Watch a robot that the fleet does not list, if there is room."""
        if len(self.robots) >= len(self.briefing.roster) + _MOST_UNLISTED:
            return False
        self.robots[name] = Watched()
        return True

    def sense(self, now: float, name: str, reading: Bearing | Odometry | Imu) -> None:
        self._set_time(now)
        if name not in self._sensors:
            self._sensors[name] = Sensors(name, self.briefing.for_robot(name), self.faults)
        sensors = self._sensors[name]
        if (offset := self.robots[name].clock.offset) and reading.stamp:
            reading = reading._replace(stamp=reading.stamp + offset)
        sensors.receive(now, reading)
        self.see(name, sensors.rays(now), sensors.odometer)

    def see(self, name: str, rays: Iterable[tuple[str, Ray]], odometer: Odometer) -> None:
        """Sightings that are already checked and in the global frame."""
        robot, anchors = self.robots[name], self.briefing.fixed_anchors
        robot.odometer = odometer if odometer.has_run and name not in anchors else None
        for target, ray in rays:
            if target in self.robots or target in anchors:
                if ray.stamp >= robot.rays.get(target, ray).stamp:
                    robot.rays[target] = ray
                continue
            if len(self.unlisted) < _MOST_UNLISTED:
                self.unlisted.add(target)
            detail = f"/{name}/bearings: dropped a sighting of {quoted(target)}, which is no known"
            self.faults.record(self._time, "unknown_name", f"{detail} robot; check the detector")

    def hear(self, now: float, name: str, estimate: Estimate) -> None:
        self._set_time(now)
        try:
            check_estimate(estimate, self.briefing.settings.frame)
        except Refusal as refusal:
            self.faults.refuse(now, f"/{name}/estimate", refusal)
            return
        robot = self.robots[name]
        robot.estimate, robot.heard_at = estimate, now
        if estimate.stamp:
            robot.clock.convert(now, estimate.stamp)

    def hear_of_silence(self, name: str, unheard: Iterable[str]) -> None:
        """A sighting is of no use between two robots that cannot talk."""
        if name in self.robots:
            self.robots[name].unheard = frozenset(unheard).intersection(self.robots)

    def sample(self, now: float) -> VerdictSample:
        """The verdict and the states alone, which cost far less than a review."""
        network, _ = self._network(now)
        judgement = Judgement(network)
        states = self._states(network, set(judgement.unlocalizable))
        return VerdictSample(now, judgement.verdict, {name: states[name][0] for name in states})

    def review(self, now: float) -> Review:
        network, is_approximate = self._network(now)
        report = self._check(network)
        reviews = {
            name: RobotReview(*judged, self.robots[name].estimate, self._bound(name, report))
            for name, judged in self._states(network, set(report.unlocalizable)).items()
        }
        bounds = {name: reviews[name].error_bound for name in report.error_bounds}
        warnings = list(report.warnings)
        if is_approximate:
            warnings.append("the bounds are approximate, as sensors are offset or the fleet moves")
        sightings = [(network.names[a], network.names[b]) for a, b in network.sightings.tolist()]
        self._find_shared_spots(now, sightings)
        clocks = {name: r.clock for name, r in self.robots.items() if not self._is_silent(name)}
        problems = {**self.faults.recent(now), **clock_problems(clocks)}
        if report.warnings:
            problems["analysis"] = report.warnings[0]
        report = replace(report, error_bounds=bounds, warnings=warnings)
        return Review(report, reviews, sightings, problems)

    def _network(self, now: float) -> tuple[Network, bool]:
        self._set_time(now)
        self.unlisted.clear()
        oldest = now - self.briefing.settings.sighting_timeout_s
        for name, robot in self.robots.items():
            if name in self._sensors:
                self.see(name, self._sensors[name].rays(now), self._sensors[name].odometer)
            robot.rays = {target: ray for target, ray in robot.rays.items() if ray.stamp >= oldest}
        return live_network(self.briefing, self.robots, self._is_silent, now)

    def _check(self, network: Network) -> Report:
        """The search for repairs can take a second in a large fleet, so there it is seldom run."""
        self._reviews += 1
        if len(self.robots) <= _SMALL_FLEET or self._reviews % _REVIEWS_PER_SEARCH == 0:
            self._searched = check(network)
            return self._searched
        report = check(network, suggest=False)
        if not report.unlocalizable:
            return replace(report, suggestions={"edges": [], "anchors": []})
        if self._searched and self._searched.unlocalizable == report.unlocalizable:
            return replace(report, suggestions=self._searched.suggestions)
        return report

    def _states(self, network: Network, free: set[str]) -> dict[str, tuple[str, str]]:
        """Each robot's state, and the reason for it."""
        connected, states = connected_to_anchors(network), {}
        for name, robot in self.robots.items():
            has_odometry = robot.odometer is not None and robot.odometer.is_running(self._time)
            if name not in free or (has_odometry and name in connected):
                robot.supported_at = self._time
            states[name] = self._judge(name, name in free, has_odometry)
        return states

    def _find_shared_spots(self, now: float, sightings: list[tuple[str, str]]) -> None:
        estimates = {name: robot.estimate for name, robot in self.robots.items()}
        for pair in sightings:
            one, other = map(estimates.get, pair)
            if one and other and self.briefing.in_one_spot(one, other):
                detail = f"{' and '.join(pair)} are in one spot; are they one robot with two names?"
                self.faults.record(now, "same_spot", detail)

    def _judge(self, name: str, is_free: bool, has_odometry: bool) -> tuple[str, str]:
        robot = self.robots[name]
        unsupported_s = self._time - robot.supported_at
        if robot.estimate is None:
            return "lost", f"/{name}/estimate was never heard: is its localizer running?"
        if self._is_silent(name):
            return "lost", f"/{name}/estimate has gone silent: its localizer or the network is down"
        has_fix = self.briefing.has_fix(robot.estimate.covariance)
        if not is_free:
            return (
                ("localized", "its position is pinned down") if has_fix else ("lost", "no fix yet")
            )
        if has_fix and unsupported_s <= self.briefing.settings.coast_timeout_s:
            source = "odometry" if has_odometry else "its last fix"
            return "coasting", f"too few sightings at the moment, so it relies on {source}"
        return "lost", "its sightings do not tie it to the anchors"

    def _bound(self, name: str, report: Report) -> float | None:
        bound, solution = report.error_bounds.get(name), report.linear_positions.get(name)
        estimate = self.robots[name].estimate
        if bound is None or solution is None or estimate is None:
            return bound
        return bound + float(np.linalg.norm(estimate.position - solution))

    def _is_silent(self, name: str) -> bool:
        """A robot that was never heard is not silent: its sightings can be judged without it."""
        robot = self.robots[name]
        timeout = max(self.briefing.neighbour_timeout, SILENCE_S)
        return robot.estimate is not None and self._time - robot.heard_at > timeout

    def _set_time(self, now: float) -> None:
        if now < self._time - CLOCK_TOLERANCE_S:
            self.robots = {name: Watched() for name in self.robots}
            self._sensors.clear()
        self._time = now
