"""One robot's side of the protocol: told what arrived and when, it answers with what to send."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Estimate, Reading
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.protocols.anchor import FixedAnchor, MovingAnchor
from bearing_localization.protocols.digest import Digest, Digester
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.protocols.health import Health, assess, likely_cause
from bearing_localization.protocols.linear.accelerated import Accelerated
from bearing_localization.protocols.linear.projection import Projection
from bearing_localization.protocols.neighbourhood import Neighbourhood
from bearing_localization.protocols.notes import Copy, Note, unpack
from bearing_localization.protocols.tracking.tracking import Tracking
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal
from bearing_localization.sensing.sensors import CLOCK_TOLERANCE_S, Sensors
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.tags import faced, to_centre, with_tag_doubt
from bearing_localization.sensing.validation import check_estimate

_PROTOCOLS: dict[str, Callable[[Context, np.ndarray, np.ndarray], Estimator]] = {
    "projection": Projection,
    "accelerated": Accelerated,
    "tracking": Tracking,
}
_TWIN_MEMORY_S = 3.0


class Output(NamedTuple):
    estimate: Estimate
    notes: dict[str, Note]
    """By the neighbour that each is for."""


class Robot:
    """No input makes it raise: what cannot be used is dropped, and shows in `health`."""

    def __init__(self, name: str, briefing: Briefing, start: np.ndarray | None = None) -> None:
        self.name = name
        self.briefing = briefing.for_robot(name)
        self.faults = Faults()
        self._sensor_faults = Faults(self.faults)
        self.estimate: Estimate | None = None
        self._start = briefing.centre if start is None else start
        self._is_anchor = briefing.is_anchor(name)
        self._digester = Digester(briefing.dimension)
        self._time = -math.inf
        self._started_at = math.inf
        self._forget(None)

    @property
    def sensors(self) -> Sensors:
        return self._context.sensors

    def sense(self, now: float, reading: Reading) -> None:
        """A message from this robot's own sensors. An `Estimate` is a moving anchor's pose."""
        self._set_time(now)
        if not isinstance(reading, Estimate):
            self.sensors.receive(now, reading)
            if self.sensors.is_remounted:
                self._forget(self.sensors)
        elif isinstance(self._estimator, MovingAnchor):
            topic = f"the pose topic of {self.name}"
            try:
                check_estimate(reading, self.briefing.settings.frame)
                stamp = self.sensors.checked_stamp(now, reading.stamp, topic)
                self._estimator.take_pose(reading._replace(stamp=stamp))
            except Refusal as refusal:
                self.faults.refuse(now, topic, refusal)

    def hear(self, now: float, sender: str, estimate: Estimate) -> None:
        self._set_time(now)
        try:
            self._context.neighbourhood.hear(now, sender, estimate)
        except Refusal as refusal:
            self.faults.refuse(now, self.briefing.wiring.of(sender).estimate, refusal)

    def read(self, now: float, sender: str, note: Note | bytes) -> None:
        """A neighbour's note, as it was made or packed."""
        self._set_time(now)
        if self._is_anchor:
            return
        try:
            if not isinstance(note, Note):
                note = unpack(note, self.briefing.dimension)
            self._context.neighbourhood.read(now, sender, note)
        except Refusal as refusal:
            self.faults.refuse(now, self.sensors.topics.notes, refusal)
            if isinstance(note, bytes):
                self._context.neighbourhood.misread(now, sender)

    def meet_twin(self, now: float) -> None:
        """Someone else publishes under this robot's name, so their sightings are mixed up."""
        self._twin_at = now
        detail = (
            f"{self.sensors.topics.estimate} has another publisher, so two localizers run as "
            f"{self.name}: give each robot its own name"
        )
        self.faults.record(now, "duplicate_name", detail)

    def listens_to(self) -> set[str]:
        """The neighbours whose `estimate` topics this robot needs."""
        names, members = self.talks_to(), self._context.neighbourhood.members
        if self._is_anchor:
            return names & self.briefing.tag_radii.keys()
        return {name for name in names if not members[name].copies_estimate}

    def talks_to(self) -> set[str]:
        members = self._context.neighbourhood.members.values()
        return {neighbour.name for neighbour in members if neighbour.fixed_position is None}

    def step(self, now: float) -> Output:
        self._set_time(now)
        now = self._time
        neighbourhood = self._context.neighbourhood
        rays = self.sensors.rays(now)
        for target, ray in rays:
            try:
                neighbourhood.see(now, target, self._estimator.prepare(target, ray))
            except Refusal as refusal:
                self._sensor_faults.refuse(now, self.sensors.topics.sightings, refusal)
        neighbourhood.expire(now)
        self.estimate = estimate = with_tag_doubt(self.briefing, self.name, self._update(now))
        if disputed := now - self._twin_at < _TWIN_MEMORY_S:
            covariance = estimate.covariance + self._no_fix()
            self.estimate = estimate._replace(covariance=covariance, pose_covariance=None)
        try:
            notes = self._notes(now, self.estimate, disputed)
        except np.linalg.LinAlgError:
            self.estimate, notes = self._start_again(now), {}
        if (rotation := self._estimator.rotation) is not None:
            centred = [(name, self._to_centre(name, ray, rotation)) for name, ray in rays]
            self._digester.add([(name, ray) for name, ray in centred if ray], rotation)
        return Output(self.estimate, notes)

    def forecast(self, now: float) -> Estimate | None:
        """Between rounds: the last estimate, carried on by odometry as tf does it."""
        if self.estimate is None:
            return None
        ahead = self._estimator.forecast(now)
        if ahead is None or now - self._twin_at < _TWIN_MEMORY_S:
            return self.estimate._replace(stamp=now)
        return with_tag_doubt(self.briefing, self.name, ahead)

    def digest(self, now: float) -> Digest:
        """For the monitor, with the sightings since the last call."""
        odometer, rotation = self.sensors.odometer, self._estimator.rotation
        travel, velocity = self._digester.travel(odometer.travel(now), rotation), None
        if rotation is not None and odometer.is_running(now):
            velocity = tuple((rotation @ odometer.velocity(now)).tolist())
        suspects = self._estimator.suspects()
        if flaw := self.sensors.problems().get("bad_twist"):
            suspects.append(Suspect(self.name, "odometry", flaw))
        has_fix = self.estimate is not None and self.briefing.has_fix(self.estimate.covariance)
        cause = "" if has_fix else likely_cause(self.health(now))
        faults = self._digester.new_faults(self._sensor_faults)
        insight, no_rays = self._estimator.insight(), np.empty(0)
        digest = Digest(now, [], no_rays, velocity, travel, insight, suspects, cause, faults)
        return self._digester.filled(digest._replace(is_unsure=self._estimator.is_unsure()))

    def health(self, now: float) -> Health:
        return assess(self._context, self._estimator, self.estimate, self._started_at, now)

    def _update(self, now: float) -> Estimate:
        self._started_at = min(self._started_at, now)
        try:
            with np.errstate(all="ignore"):
                return self._estimator.update(now)
        except (ArithmeticError, np.linalg.LinAlgError):
            return self._start_again(now)

    def _to_centre(self, target: str, ray: Ray, rotation: np.ndarray) -> Ray | None:
        """None while the note that tells which way the target faces is on its way."""
        neighbour = self._context.neighbourhood.members.get(target)
        if neighbour is None or not (ray.tag or ray.square):
            return ray
        estimate, square = neighbour.estimate_at(ray.stamp), ray.square
        if estimate is None and neighbour.copies_estimate:
            return None
        if square and neighbour.fixed_position is None:
            square, _ = faced(self.briefing, target, square, ray.stamp, estimate)
        if ray.tag:
            ray = to_centre(self.briefing, target, ray.turned(rotation.T), estimate).turned(
                rotation
            )
        return ray._replace(square=square)

    def _notes(self, now: float, estimate: Estimate, disputed: bool) -> dict[str, Note]:
        notes, velocity = {}, None
        copy = Copy.of(estimate) if self._estimator.copies_estimate else None
        for neighbour in self._context.neighbourhood.in_touch(now):
            if not self.briefing.is_anchor(neighbour.name):
                velocity = velocity or self._estimator.velocity(now)
                rays = neighbour.rays_to_share() if self.briefing.settings.share_bearings else ()
                note = Note(now, velocity, neighbour.own_ray is not None, disputed, 0, rays)
                note = self._estimator.complete(note, neighbour)
                notes[neighbour.name] = note._replace(estimate=copy) if copy else note
        return notes

    def _start_again(self, now: float) -> Estimate:
        detail = "the estimate diverged and starts again; check the sightings and share them"
        self.faults.record(now, "diverged", detail)
        self._forget(self.sensors)
        return Estimate(now, self.briefing.settings.frame, self._start, self._no_fix())

    def _set_time(self, now: float) -> None:
        if now >= self._time:
            self._time = now
        elif now < self._time - CLOCK_TOLERANCE_S:
            # As when a bag loops: the robot may be anywhere, and what it holds is yet to come.
            detail = f"the clock went back by {self._time - now:.3g} s; the estimate starts again"
            self.faults.record(now, "clock_jump", detail)
            self._time = now
            self._forget(self.sensors)

    def _forget(self, earlier: Sensors | None) -> None:
        name, briefing = self.name, self.briefing
        sensors = Sensors(name, briefing, self._sensor_faults, earlier)
        self._context = Context(name, briefing, sensors, Neighbourhood(name, briefing), self.faults)
        self._started_at = math.inf
        self._twin_at = -math.inf
        self._estimator: Estimator
        if name in briefing.fixed_anchors:
            self._estimator = FixedAnchor(self._context)
        elif name in briefing.moving_anchors:
            self._estimator = MovingAnchor(self._context)
        else:
            protocol = _PROTOCOLS[briefing.settings.protocol]
            self._estimator = protocol(self._context, self._start, self._no_fix())

    def _no_fix(self) -> np.ndarray:
        return self.briefing.no_fix_sigma**2 * np.eye(self.briefing.dimension)
