"""What the monitor takes in: estimates, digests and raw readings, checked and in its own clock."""

from __future__ import annotations

import math
from collections.abc import Iterable

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import (
    Calibration,
    Estimate,
    SensorReading,
    StaticTransforms,
    Transforms,
    Vector,
)
from bearing_localization.fleet.suspects import FLEET, Suspect
from bearing_localization.monitor.live_network import live_network
from bearing_localization.monitor.watched import Watched
from bearing_localization.protocols.digest import Digest, unpack
from bearing_localization.protocols.health import SILENCE_S
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.sensors import CLOCK_TOLERANCE_S, Sensors
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.tags import to_centre
from bearing_localization.sensing.validation import check_estimate

_MOST_UNLISTED = 256
_MOST_KINDS = 64


class Listener:
    def __init__(self, fleet: Fleet) -> None:
        self.briefing = Briefing.of(fleet)
        self.faults = Faults()
        self.robots = {name: Watched() for name in fleet.robots}
        self.unlisted: set[str] = set()
        """Targets that the fleet does not list, seen since the last review."""
        self._sensors: dict[str, Sensors] = {}
        self._time = -math.inf

    def add_robot(self, name: str) -> bool:
        """Watch a robot that the fleet does not list, if there is room."""
        if len(self.robots) >= len(self.briefing.roster) + _MOST_UNLISTED:
            return False
        self.robots[name] = Watched()
        return True

    def sense(self, now: float, name: str, reading: SensorReading) -> None:
        """A raw reading, of a robot that sends no digest."""
        self._set_time(now)
        if self.has_digest(name):
            return
        if name not in self._sensors:
            self._sensors[name] = Sensors(name, self.briefing.for_robot(name), self.faults)
        offset = self.robots[name].clock.offset
        if (
            offset
            and not isinstance(reading, Calibration | StaticTransforms | Transforms)
            and reading.stamp
        ):
            reading = reading._replace(stamp=reading.stamp + offset)
        self._sensors[name].receive(now, reading)
        self._read_sensors(now, name)

    def take_digest(self, now: float, name: str, digest: Digest | bytes) -> None:
        """As it was made or packed."""
        self._set_time(now)
        try:
            if not isinstance(digest, Digest):
                digest = unpack(digest, self.briefing.dimension)
        except Refusal as refusal:
            self.faults.refuse(now, self.briefing.wiring.of(name).digest, refusal)
            return
        robot = self.robots[name]
        own = [suspect for suspect in digest.suspects if self._may_blame(name, suspect)]
        stamp = min(digest.stamp + robot.clock.offset, now)
        robot.digest = digest = digest._replace(stamp=stamp, suspects=own)
        robot.unread.append(digest)
        self._sensors.pop(name, None)
        for kind, count, detail in digest.faults:
            if kind in self.faults.counts or len(self.faults.counts) < _MOST_KINDS:
                self.faults.record(now, kind, detail, count)
        self._see(name, digest.latest_rays().items(), digest.velocity)

    def _may_blame(self, name: str, suspect: Suspect) -> bool:
        """A robot speaks of itself, and of the map that it drives in."""
        if suspect.part == "position":
            return suspect.name in self.briefing.fixed_anchors
        return suspect.name == (FLEET if suspect.part == "map" else name)

    def has_digest(self, name: str) -> bool:
        return self.robots[name].fresh_digest(self._time) is not None

    def _read_sensors(self, now: float, name: str) -> None:
        sensors = self._sensors[name]
        rays, odometer = sensors.rays(now), sensors.odometer
        if self.briefing.is_anchor(name) or self.briefing.for_robot(name).settings.compass:
            self._see(name, rays, odometer.velocity(now) if odometer.is_running(now) else None)

    def _see(self, name: str, rays: Iterable[tuple[str, Ray]], velocity: Vector | None) -> None:
        """Sightings that are already checked and in the global frame."""
        robot, anchors = self.robots[name], self.briefing.fixed_anchors
        robot.velocity = None if name in anchors else velocity
        for target, ray in rays:
            if target in self.robots or target in anchors:
                if ray.stamp >= robot.rays.get(target, ray).stamp:
                    seen = self.robots[target].estimate if target in self.robots else None
                    robot.rays[target] = to_centre(self.briefing, target, ray, seen)
                continue
            if len(self.unlisted) < _MOST_UNLISTED:
                self.unlisted.add(target)
            detail = f"a sighting of {quoted(target)}, which is no known robot; check the detector"
            topic = self.briefing.wiring.of(name).sightings
            self.faults.refuse(self._time, topic, Refusal("unknown_name", detail))

    def hear(self, now: float, name: str, estimate: Estimate) -> None:
        self._set_time(now)
        try:
            check_estimate(estimate, self.briefing.settings.frame)
        except Refusal as refusal:
            self.faults.refuse(now, self.briefing.wiring.of(name).estimate, refusal)
            return
        robot = self.robots[name]
        robot.estimate, robot.heard_at = estimate, now
        stamp = robot.clock.convert(now, estimate.stamp) if estimate.stamp else now
        if stamp != estimate.stamp:
            estimate = estimate._replace(stamp=stamp)
        robot.follow(estimate, self.briefing.has_fix(estimate.covariance))

    def hear_of_silence(self, name: str, unheard: Iterable[str]) -> None:
        """A sighting is of no use between two robots that cannot talk."""
        if name in self.robots:
            self.robots[name].unheard = frozenset(unheard).intersection(self.robots)

    def _network(self, now: float) -> tuple[Network, bool]:
        self._set_time(now)
        self.unlisted.clear()
        for name, robot in self.robots.items():
            if name in self._sensors:
                self._read_sensors(now, name)
            elif not self.has_digest(name):
                robot.velocity = None
            digest = robot.fresh_digest(now)
            oldest = (digest.stamp if digest else now) - self.briefing.settings.sighting_timeout_s
            robot.rays = {target: ray for target, ray in robot.rays.items() if ray.stamp >= oldest}
        return live_network(self.briefing, self.robots, self._is_silent, now)

    def _is_silent(self, name: str) -> bool:
        """A robot that was never heard is not silent: its sightings can be judged without it."""
        robot = self.robots[name]
        timeout = max(self.briefing.neighbour_timeout, SILENCE_S)
        return robot.estimate is not None and self._time - robot.heard_at > timeout

    def _set_time(self, now: float) -> None:
        if now < self._time - CLOCK_TOLERANCE_S:
            self._forget()
        self._time = now

    def _forget(self) -> None:
        self.robots = {name: Watched() for name in self.robots}
        self._sensors = {
            name: Sensors(name, self.briefing.for_robot(name), self.faults, earlier)
            for name, earlier in self._sensors.items()
        }
