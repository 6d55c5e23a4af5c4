"""The evidence for a search: recent rays tied together by odometry, or a group's present views."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.angles import rotation_matrices
from bearing_localization.geometry.directions import unit
from bearing_localization.geometry.probability import worth_of_median
from bearing_localization.geometry.rotations import IDENTITY, from_rpy, yaw_of
from bearing_localization.protocols.estimator import Context
from bearing_localization.protocols.notes import MOST_IN_VIEW, Snapshot, View, key_of
from bearing_localization.protocols.tracking.model.compass import declared_variance
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning, turn_between
from bearing_localization.protocols.tracking.model.motion import TURN_SCALE_SIGMA
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import (
    End,
    Line,
    Observation,
    Observer,
)
from bearing_localization.protocols.tracking.model.state import Noise
from bearing_localization.protocols.tracking.model.times import MEMORY_S, MOMENT_S
from bearing_localization.protocols.tracking.search.hypotheses import Problem
from bearing_localization.protocols.tracking.search.keyframes import Keyframes
from bearing_localization.sensing.attitude import YAW_DRIFT
from bearing_localization.sensing.briefing import drift_variance
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.squares import Square, crossing
from bearing_localization.sensing.tags import lever_of, turned

_MOST_PARTNERS = 3
_HEALTHY_BIAS_SHARE = 0.1


class _Row(NamedTuple):
    """One ray of a `Problem`."""

    line: Hashable
    stamp: float
    source: str | None
    end: End | None
    lever: Vector
    direction: Vector
    is_own: bool
    scatter_ratio: float
    samples: int
    place_variance: float
    near: int = 0
    far: int = -1
    yaw_variance: float = 0.0
    sway: float = 0.0
    aspect: str = "direction"
    """Or, of a square, its "range" or its "facing"."""


class Evidence(NamedTuple):
    problem: Problem
    time: float
    """That of the poses that it asks for."""
    lines: list[Hashable]
    """For each ray; a `Line` where it is this robot's."""
    stamps: list[float]
    sources: list[str]
    squares: list[Square]
    """Those that it rests on, newest last."""

    def shortest_span(self, inliers: np.ndarray) -> float:
        """For how long each line has been an inlier, at least."""
        spans: dict[Hashable, list[float]] = {}
        for line, stamp, fits in zip(self.lines, self.stamps, inliers, strict=True):
            if fits:
                spans.setdefault(line, []).append(stamp)
        return min(max(stamps) - min(stamps) for stamps in spans.values())


class Window:
    def __init__(self, context: Context, observer: Observer, noise: NoiseModel) -> None:
        self._context, self._observer, self._noise = context, observer, noise
        self._anchors = {key_of(name): name for name in context.briefing.fixed_anchors}
        self.rotation: np.ndarray | None = None
        """From the robot's frame to the global one, while that is known."""
        self._keyframes = Keyframes()
        self._view: tuple[float, View] | None = None

    def add(self, present: DeadReckoning, observations: list[Observation]) -> None:
        for observation in observations:
            self._keyframes.add(observation, present)

    def clear(self) -> None:
        self._keyframes = Keyframes()

    def alone(self, present: DeadReckoning, since: float) -> Evidence | None:
        """This robot's rays since then, to ends that have a pose."""
        noise, has_odometry = self._noise, present.has_odometry
        span = MEMORY_S if has_odometry else self._context.briefing.settings.sighting_timeout_s
        seen = self._keyframes.since(max(since, present.time - span), has_odometry)
        if not seen:
            return None
        time = (
            present.time
            if has_odometry
            else min(max(each[0].ray.stamp for each in seen), present.time)
        )
        speed = noise.sigma(Noise.ODOMETRY if has_odometry else Noise.MANOEUVRE)
        speed = speed if has_odometry else max(speed, self._context.briefing.speed_sigma)
        drifts = not self._context.briefing.settings.compass
        rows = []
        for (line, ray, end, travel, ratio), count, then in seen:
            age, turn = abs(time - ray.stamp), abs(turn_between(then, present))
            back = np.subtract(travel, present.travel) * has_odometry
            wander = drifts * (
                noise.variances[Noise.WANDER] * age + noise.variances[Noise.TURNING] * turn
            )
            slip = (
                drift_variance(speed, age) / (4 if has_odometry else 1)
                + wander / 3 * float(back @ back)
                + end.jitter
            )
            sway = math.hypot(YAW_DRIFT * age, TURN_SCALE_SIGMA * turn) if drifts else 0.0
            geometry = end, tuple(back + ray.offset), ray.direction, line.is_own
            row = _Row(line, ray.stamp, line.other, *geometry, ratio, count, slip)
            row = row._replace(yaw_variance=wander * line.is_own, sway=sway)
            rows += self._rows_of(ray.square, row, end) if ray.square else [row]
        squares = [ray.square for (_, ray, *_), *_ in seen if ray.square]
        return self._evidence(time, rows, [0.0], [self._compass_variance()], squares)

    def latest(self, now: float) -> list[Observation]:
        """What is in view."""
        return [each.observation for each in self._keyframes.since(now - MOMENT_S, False)]

    def _rows_of(self, square: Square, row: _Row, end: End) -> list[_Row]:
        """A square's place as two rays that cross there, and its facing as one that leaves it."""
        settings, d = self._context.briefing.settings, len(end.position)
        found, place = square.resection, row.lever + square.resection.gap[:d]
        rows = []
        for aspect, (back, variance) in zip(
            ("direction", "range"), crossing(found.gap, found.range_variance, d), strict=True
        ):
            lever, direction = tuple(place - back), tuple(unit(back))
            variance += row.yaw_variance
            rows.append(
                row._replace(lever=lever, direction=direction, yaw_variance=variance, aspect=aspect)
            )
        if found.yaw_variance < math.inf:
            ahead = math.hypot(*found.gap) * rotation_matrices(np.array([found.yaw]), d)[:, 0]
            variance = found.yaw_variance + math.radians(settings.anchor_sigma_deg) ** 2
            beyond = row._replace(end=end._replace(position=end.position + ahead), aspect="facing")
            rows.append(
                beyond._replace(
                    lever=tuple(place),
                    direction=tuple(np.eye(d)[0]),
                    yaw_variance=row.yaw_variance + variance + end.turn_jitter,
                )
            )
        return rows

    def together(self, present: DeadReckoning, without: Collection[str]) -> Evidence | None:
        """The rays that this robot and those it faces have to the anchors, and to each other."""
        now, own_key, briefing = present.time, key_of(self._context.name), self._context.briefing
        partners = [
            (neighbour, view)
            for neighbour in self._context.neighbourhood.members.values()
            if (view := neighbour.view)
            and now - neighbour.viewed_at < MOMENT_S
            and neighbour.fixed_position is None
            and own_key in view.snapshots
            and self._anchors.keys() & view.snapshots.keys()
            and key_of(neighbour.name) in self.view(present).snapshots
        ]
        partners.sort(key=lambda pair: -len(self._anchors.keys() & pair[1].snapshots.keys()))
        if not (partners := partners[:_MOST_PARTNERS]):
            return None
        mine = self.view(present)
        names = [self._context.name, *(neighbour.name for neighbour, _ in partners)]
        members = {key_of(name): number for number, name in enumerate(names)}
        times = [now, *(neighbour.viewed_at for neighbour, _ in partners)]
        views = [mine, *(view for _, view in partners)]
        offsets, compasses = [0.0], [self._compass_variance()]
        for neighbour, view in partners:
            out = mine.snapshots[key_of(neighbour.name)].ray.direction
            back = view.snapshots[own_key].ray.direction
            offsets.append(math.atan2(out[1], out[0]) - math.atan2(-back[1], -back[0]))
            compasses.append(view.compass_variance)
        rows = []
        for near, view in enumerate(views):
            ratio = self._observer.scatter_ratio(names[near])
            for key, (ray, count) in view.snapshots.items():
                anchor, far = self._anchors.get(key), members.get(key, -1)
                if anchor in without or (anchor is None and far in (-1, near)):
                    continue
                line = (near, key) if near else Line(anchor or names[far], True)
                end = self._observer.anchor(anchor) if anchor else None
                slip = (view.speed_sigma * (times[near] - ray.stamp)) ** 2
                if anchor is None:
                    span, turn = times[far] - ray.stamp, offsets[far] - offsets[near]
                    ray = self._to_centre(ray, views[far], span, turn)
                    slip += (views[far].speed_sigma * span) ** 2
                elif ray.tag and end:
                    lever, _ = lever_of(briefing, anchor, ray.tag, None)
                    end = end._replace(position=end.position + lever)
                geometry = end, ray.offset, ray.direction, True
                rows.append(_Row(line, ray.stamp, anchor, *geometry, ratio, count, slip, near, far))
        return self._evidence(now, rows, offsets, compasses)

    def faces_a_robot(self) -> bool:
        members = self._context.neighbourhood.members.values()
        return any(each.own_ray and each.note and each.note.sees_you for each in members)

    def view(self, present: DeadReckoning) -> View:
        if self._view is None or self._view[0] != present.time:
            self._view = present.time, self._look(present)
        return self._view[1]

    def _to_centre(self, ray: Ray, target: View, span: float, turn: float) -> Ray:
        """To where its target is `span` later, whose frame is turned by `turn` against its own."""
        briefing = self._context.briefing
        lever = -span * rotation_matrices(np.array([turn]), briefing.dimension) @ target.velocity
        if ray.tag:
            lever += turned(briefing, ray.tag, from_rpy(0.0, 0.0, target.facing + turn))
        return ray.moved_back(tuple(lever.tolist()))

    def _look(self, present: DeadReckoning) -> View:
        anchors = self._context.briefing.fixed_anchors
        seen = [
            (neighbour.name, ray)
            for neighbour in self._context.neighbourhood.members.values()
            if (ray := neighbour.own_ray) and present.time - ray.stamp < MOMENT_S
        ]
        landmarks = [pair for pair in seen if pair[0] in anchors][: MOST_IN_VIEW // 2]
        robots = [pair for pair in seen if pair[0] not in anchors][: MOST_IN_VIEW - len(landmarks)]
        speed_sigma = self._noise.sigma(Noise.ODOMETRY if present.has_odometry else Noise.MANOEUVRE)
        snapshots = {
            key_of(name): self._snapshot(present, name, ray) for name, ray in landmarks + robots
        }
        facing = yaw_of(present.orientation or IDENTITY)
        return View(self._compass_variance(), present.velocity, speed_sigma, snapshots, facing)

    def _snapshot(self, present: DeadReckoning, name: str, ray: Ray) -> Snapshot:
        """The median of the latest rays, where both ends' motion is known, or else the last one."""
        context = self._context
        is_far_end_known = name in context.briefing.fixed_anchors or self.rotation is not None
        is_known = present.has_odometry and is_far_end_known
        if is_known and (found := self._keyframes.of_late(Line(name, True), present.time)):
            (median, count, _), latest = found
            stamp, direction = latest.ray.stamp, median.ray.direction
            offset = np.add(median.ray.offset, median.travel)
            if self.rotation is not None:
                # The target moves on by its velocity; its position also changes with corrections.
                velocity = np.add(latest.end.velocity, median.end.velocity) / 2
                offset += (stamp - median.ray.stamp) * velocity @ self.rotation
        else:
            stamp, direction, count = ray.stamp, ray.direction, 1
            offset = np.add(ray.offset, context.sensors.odometer.travel(stamp))
        from_here = tuple((offset - present.travel).tolist())
        return Snapshot(Ray(stamp, direction, from_here, ray.tag), count)

    def _compass_variance(self) -> float:
        return declared_variance(self._context.briefing, self._context.sensors.attitude)

    def _evidence(
        self,
        time: float,
        rows: list[_Row],
        offsets: list[float],
        compasses: list[float],
        squares: Sequence[Square] = (),
    ) -> Evidence | None:
        briefing, variances = self._context.briefing, self._noise.variances
        located, d = [row.end for row in rows if row.end], briefing.dimension
        if len(rows) < 2 or not located:
            return None
        columns = _Row(*zip(*rows, strict=True))._asdict()
        lines, _ = _numbered(list(zip(columns["line"], columns["aspect"], strict=True)))
        sources, names = _numbered(columns["source"])
        errors = np.array([row.end.errors if row.end else 0 * located[0].errors for row in rows])
        is_own, ratios = np.array(columns["is_own"]), np.array(columns["scatter_ratio"])
        # An error that all ends share moves the fix, but makes no ray miss.
        apart = errors[:, :d] - np.mean([end.errors[:d] for end in located], axis=0)
        places = (apart * apart).sum(axis=(1, 2)) / d * (sources >= 0)
        scatter = variances[Noise.SCATTER] / worth_of_median(np.array(columns["samples"]))
        bias = variances[Noise.BIAS]
        if len(offsets) > 1:
            # A group is to find the very faults that have been taken for biases.
            bias = min(bias, _HEALTHY_BIAS_SHARE * variances[Noise.SCATTER])
        angles = ratios * (scatter + bias) + columns["yaw_variance"]
        problem = Problem(
            np.array(columns["near"]),
            np.array(columns["far"]),
            np.array(
                [row.end.position - briefing.centre if row.end else np.zeros(d) for row in rows]
            ),
            np.array(columns["lever"]),
            np.array(columns["direction"]),
            is_own,
            np.array(columns["sway"]),
            angles + (errors[:, d:] ** 2).sum(axis=(1, 2)) * ~is_own,
            places + columns["place_variance"] + briefing.least_variance,
            np.bincount(lines)[lines] ** -0.5,
            errors,
            sources,
            lines,
            np.where(np.array(columns["aspect"]) == "direction", d - 1, 1),
            np.array(offsets),
            np.array(compasses),
            variances[Noise.TILT],
        )
        stamps = list(columns["stamp"])
        return Evidence(problem, time, list(columns["line"]), stamps, names, list(squares))


def _numbered(keys: Sequence[Any]) -> tuple[np.ndarray, list[Any]]:
    """A number for each, or −1 for None; and the distinct ones, in that order."""
    numbers = {key: n for n, key in enumerate(dict.fromkeys(filter(None, keys)))}
    return np.array([numbers.get(key, -1) for key in keys]), list(numbers)
