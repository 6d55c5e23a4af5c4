"""Pairs each new ray with where its other end was, and with that end's errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.angles import generators
from bearing_localization.protocols.estimator import Context
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model.fusion import standing_errors
from bearing_localization.sensing.briefing import drift_variance
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.tags import faced, lever_of, turned

_MOST_WAITING = 500
_BATCH_S, _MOST_IN_A_BATCH = 0.1, 48
# A pose this close in time to a ray is not worth waiting for a better one.
_FRESH_S = 0.3


class Line(NamedTuple):
    """A line of sight, whose rays share a bias."""

    other: str
    is_own: bool
    """Whether this robot is the one that sees."""


class End(NamedTuple):
    """The far end of a ray, at the ray's stamp."""

    position: np.ndarray
    velocity: Vector
    errors: np.ndarray
    """Weights on the shared errors: a row for each axis, and for each of `Layout.angles`."""
    jitter: float = 0.0
    """A further variance of the position, on each axis."""
    is_peer: bool = False
    """Whether it uses this ray too."""
    is_doubted: bool = False
    lag_errors: np.ndarray = np.zeros(SHARED_ERRORS)
    """Those of the stamps of its own rays."""
    turn_jitter: float = 0.0
    """A further variance of the way in which its tag faces."""
    stands: bool = False
    """Whether it is a fixed anchor."""


class Observation(NamedTuple):
    line: Line
    ray: Ray
    """Its offset is to its near end, in the robot's frame. Only an own direction is too."""
    end: End
    travel: Vector
    """The reading of this robot's odometer at the ray's stamp."""
    scatter_ratio: float
    """The declared variance of the sensor that made it, over that of this robot's."""

    def without_heading(self) -> Observation:
        """Of the offset, only the height is known. The rest counts as an error."""
        x, y, *height = self.ray.offset
        ray = self.ray._replace(offset=(0.0, 0.0, *height))
        end = self.end._replace(jitter=self.end.jitter + (x * x + y * y) / 2)
        return self._replace(ray=ray, end=end)


def in_batches(observations: list[Observation], rate_hz: float) -> list[list[Observation]]:
    """A long round's rays, oldest first, as if the rounds were short.

    In one batch, two rays of a wrong line would vouch for each other in the test for outliers.
    """
    count = math.ceil(1 / (rate_hz * _BATCH_S))
    if count == 1 and observations:
        return [_thinned(observations)]
    latest: dict[Line, float] = {}
    for each in observations:
        latest[each.line] = max(each.ray.stamp, latest.get(each.line, -math.inf))
    batches: list[list[Observation]] = [[] for _ in range(count)]
    for each in observations:
        back = int((latest[each.line] - each.ray.stamp) / _BATCH_S + 0.1)
        batches[max(count - 1 - back, 0)].append(each)
    return [_thinned(batch) for batch in batches if batch]


def _thinned(batch: list[Observation]) -> list[Observation]:
    if len(batch) > _MOST_IN_A_BATCH:
        batch = [*{each.line: each for each in batch}.values()]
    return batch[-_MOST_IN_A_BATCH:]


class Observer:
    def __init__(self, context: Context) -> None:
        self.has_news = False
        """Whether any ray came in the latest round, of use or not."""
        self._context = context
        self._dimension = d = context.briefing.dimension
        self._error_count = d + len(generators(d))
        self._waiting: list[tuple[Neighbour, Ray, bool]] = []
        self._anchors: dict[str, End] = {}

    def take(self, now: float) -> list[Observation]:
        """New rays whose other end has a pose. One to a neighbour not yet heard waits a little."""
        context, odometer = self._context, self._context.sensors.odometer
        rays = self._waiting[-_MOST_WAITING:] + context.neighbourhood.take_new_rays()
        self._waiting, observations, self.has_news = [], [], bool(rays)
        for neighbour, ray, is_own in rays:
            if self._must_wait(now, neighbour, ray.stamp):
                if now - ray.stamp < context.briefing.settings.max_delay_s:
                    self._waiting.append((neighbour, ray, is_own))
            elif end := self._end(neighbour, ray.stamp):
                line = Line(neighbour.name, is_own)
                ray, end = self._with_levers(neighbour, ray, end, is_own)
                ratio = 1.0 if is_own else self.scatter_ratio(neighbour.name)
                observations.append(Observation(line, ray, end, odometer.travel(ray.stamp), ratio))
        return observations

    def scatter_ratio(self, observer: str) -> float:
        briefing = self._context.briefing
        return (briefing.bearing_sigma_of(observer) / briefing.bearing_sigma) ** 2

    def anchor(self, name: str) -> End:
        if name not in self._anchors:
            briefing, d = self._context.briefing, self._dimension
            errors = self._errors_of(name, briefing.settings.anchor_sigma_m * np.eye(d))
            self._anchors[name] = End(briefing.fixed_anchors[name], (0.0,) * d, errors, stands=True)
        return self._anchors[name]

    def _with_levers(self, other: Neighbour, ray: Ray, end: End, is_own: bool) -> tuple[Ray, End]:
        """A ray joins a sensor and a tag, and either may sit off its robot's centre."""
        briefing = self._context.briefing
        if not is_own:
            near: Vector = (0.0,) * self._dimension
            if ray.tag:
                near = turned(briefing, ray.tag, self._context.sensors.orientation(ray.stamp))
            return Ray(ray.stamp, ray.direction, near), End(end.position - ray.offset, *end[1:])
        estimate = other.estimate_at(ray.stamp) if ray.tag or ray.square else None
        if ray.square and other.fixed_position is None:
            square, variance = faced(briefing, other.name, ray.square, ray.stamp, estimate)
            ray, end = ray._replace(square=square), end._replace(turn_jitter=variance)
        if ray.tag:
            far, variance = lever_of(briefing, other.name, ray.tag, estimate)
            end = end._replace(position=end.position + far, jitter=end.jitter + variance)
        return ray, end

    def _must_wait(self, now: float, neighbour: Neighbour, stamp: float) -> bool:
        if neighbour.fixed_position is not None:
            return False
        if not self._context.neighbourhood.is_located(now, neighbour):
            return True
        if self._context.briefing.is_anchor(neighbour.name):
            return False
        if neighbour.note is None:
            return not neighbour.sends_no_notes(now)
        return neighbour.note_time < stamp - _FRESH_S

    def _end(self, neighbour: Neighbour, stamp: float) -> End | None:
        if neighbour.fixed_position is not None:
            return self.anchor(neighbour.name)
        if neighbour.note is None or self._context.briefing.is_anchor(neighbour.name):
            return self._end_from_estimate(neighbour, stamp)
        time, note = neighbour.note_near(stamp)
        if (pose := note.pose) is None:
            return None
        errors, span, position = pose.errors[:-1], stamp - time, pose.position
        if tilts := self._error_count - len(errors):
            of_tilts = pose.tilt_sigma * standing_errors(neighbour.name, tilts)
            errors = np.concatenate([errors, of_tilts])
        if span:
            position = (
                position + np.multiply(note.velocity, span) + neighbour.bend(time, note, span)
            )
        jitter = (pose.speed_sigma * span) ** 2
        return End(position, note.velocity, errors, jitter, True, pose.is_doubted, pose.errors[-1])

    def _end_from_estimate(self, neighbour: Neighbour, stamp: float) -> End | None:
        """Nothing is known of how its error changes, so it is taken to stay."""
        briefing, estimate = self._context.briefing, neighbour.estimate_near(stamp)
        if not briefing.has_fix(estimate.covariance):
            return None
        variances, axes = np.linalg.eigh(estimate.covariance)
        errors = self._errors_of(neighbour.name, (axes * np.sqrt(abs(variances))) @ axes.T)
        velocity = neighbour.note.velocity if neighbour.note else (0.0,) * self._dimension
        speed = 2 * briefing.odom_sigma if any(velocity) else briefing.speed_sigma
        jitter = drift_variance(speed, abs(stamp - estimate.stamp))
        return End(neighbour.position_at(stamp, estimate), velocity, errors, jitter)

    def _errors_of(self, name: str, root: np.ndarray) -> np.ndarray:
        weights, d = standing_errors(name, self._error_count), self._dimension
        errors = np.zeros_like(weights)
        errors[:d] = root @ weights[:d]
        heading_sigma_deg = self._context.briefing.for_robot(name).settings.heading_sigma_deg
        errors[d] = math.radians(heading_sigma_deg) * weights[d]
        return errors
