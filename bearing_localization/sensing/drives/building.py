"""Turns drives into a graph: keyframes, the steps between them, and a landmark for each visit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.bundle.graph import (
    FIXED,
    NODE_SIZE,
    YAW,
    Graph,
    Lens,
    Steps,
    Track,
    Views,
)
from bearing_localization.geometry.directions import lengths, unit
from bearing_localization.geometry.rotations import as_matrix
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.sensing.attitude import YAW_DRIFT
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.cameras import Sighting
from bearing_localization.sensing.drives.drive import VISIT_GAP_S, Drive
from bearing_localization.sensing.squares import CORNER_BIAS_PX, CORNER_SIGMA_PX

# What a healthy robot shows: of a `Motion`, of a `Lens`, and of a printer.
_OF_MOTION = (0.05, 0.05, math.radians(1), YAW_DRIFT, 0.5, 0.035)
_OF_LENS = (0.015, 0.005, 0.015, 0.015, 0.02, *[math.radians(1.5)] * 3, 0.03, 0.03, 0.03)
_OF_PRINTER = 0.015
_DIRECTION_SIGMA_PX = 1.5
# Real errors have heavier tails than the declared ones.
_SAFETY = 1.4
# The variances that odometry gains: in any step, in a metre, in a radian, and in a second.
_OF_TRAVEL = np.array([0.004, 0.02, 0.01, 0.004]) ** 2
_OF_TURN = np.radians([0.15, 0.5, 1.0, 0.15]) ** 2
_LEVEL_SHARE = 0.25
_WHEEL_TILT, _INERTIAL_TILT, _IMU_TILT = np.radians([0.4, 0.7, 2.0])
# Without an orientation, in radians.
_ANY_ANGLE = 0.5
# Even with nothing in sight, a step is no longer than this.
_LONGEST_STEP_M, _LONGEST_STEP_RAD = 3.0, 1.0
_USUAL_RANGE_M = 3.0


class Subject(NamedTuple):
    """What a landmark stands for: a target, or one tag on it."""

    name: str
    label: str
    offset: Vector


class Sensor(NamedTuple):
    robot: str
    sighting: Sighting
    """Its latest."""


class Site(NamedTuple):
    """A graph, and what its numbers stand for."""

    graph: Graph
    robots: list[str]
    """By track."""
    sensors: list[Sensor]
    subjects: list[Subject]
    facings: dict[int, np.ndarray]
    """By subject, where the fleet lists one."""

    @property
    def has_scale(self) -> bool:
        return bool(len(self.graph.squares.targets) or self.graph.steps.has_odometry.any())

    @property
    def has_tags(self) -> bool:
        return any(each.sighting.is_tag for each in self.sensors)


def build(drives: Sequence[tuple[str, Drive]], briefing: Briefing) -> Site:
    """Each drive is a robot's, and has images. A sighting of one of those robots joins theirs."""
    stamps = [_stamps_of(name, drive, drives) for name, drive in drives]
    paths = [
        _Path(drive, briefing.for_robot(name), own)
        for (name, drive), own in zip(drives, stamps, strict=True)
    ]
    firsts = np.cumsum([0, *(len(path.stamps) for path in paths)])
    bases = np.concatenate([path.bases for path in paths])
    sightings = _Sightings(briefing, bases)
    carriers: dict[str, list[int]] = {}
    for number, (name, _) in enumerate(drives):
        carriers.setdefault(name, []).append(number)
    for (name, drive), path, first in zip(drives, paths, firsts, strict=False):
        sightings.end_visits()
        for stamp, seen in drive.images:
            for each in seen:
                tracks = carriers.get(each.target, ())
                present = [firsts[n] + at for n in tracks for at in paths[n].keyframes_at(stamp)]
                is_landmark = (
                    each.target in briefing.fixed_anchors or each.target not in briefing.roster
                )
                if len(present) == 1 or (is_landmark and not tracks):
                    sightings.add(name, stamp, first + path.keyframes_at(stamp)[0], each, *present)

    count, holds = len(bases), np.zeros((len(bases), NODE_SIZE))
    holds[firsts[:-1], 2] = 100.0 * (briefing.dimension == 2)
    steps = [
        path.steps._replace(starts=first + path.steps.starts)
        for path, first in zip(paths, firsts, strict=False)
    ]
    of_lenses = [
        sigma
        for each in sightings.sensors
        for sigma in _tolerances_of(each.sighting, briefing.dimension)
    ]
    tolerances = np.array([*_OF_MOTION * len(paths), *of_lenses, _OF_PRINTER])
    graph = Graph(
        [path.track for path in paths],
        np.repeat(np.arange(len(paths)), np.diff(firsts)),
        np.concatenate([path.stamps for path in paths]),
        np.concatenate([path.tilt_sigmas for path in paths]),
        Steps(*map(np.concatenate, zip(*steps, strict=True))),
        sightings.views(1),
        sightings.views(4),
        np.zeros((count, NODE_SIZE)),
        bases,
        holds,
        np.zeros((count, NODE_SIZE)),
        np.full(count, -1),
        np.zeros(len(tolerances)),
        tolerances,
    )
    visits = np.array(sightings.visits, int)
    graph.add_nodes(np.zeros((len(visits), 3)), np.tile(np.eye(3), (len(visits), 1, 1)), visits)
    names = [name for name, _ in drives]
    return Site(graph, names, sightings.sensors, list(sightings.subjects), sightings.facings)


def _stamps_of(robot: str, drive: Drive, drives: Sequence[tuple[str, Drive]]) -> list[float]:
    """Its ends, and when it saw something or was seen."""
    start, end = drive.span or (math.inf, -math.inf)
    return [*drive.span] + [
        image.stamp
        for _, other in drives
        for image in other.images
        if other is drive
        or (start <= image.stamp <= end and any(each.target == robot for each in image.sightings))
    ]


def _tolerances_of(sighting: Sighting, dimension: int) -> list[float]:
    first = Lens.FOCAL if sighting.pixel else Lens.YAW if sighting.frame.on_body else len(Lens)
    tolerances = [FIXED] * first + list(_OF_LENS[first:])
    tolerances[Lens.Z] = FIXED if dimension == 2 else tolerances[Lens.Z]
    return tolerances


class _Path:
    """One drive's keyframes."""

    def __init__(self, drive: Drive, briefing: Briefing, stamps: list[float]) -> None:
        times, travel, orientations, has_odometry, has_orientation = map(
            np.array, zip(*drive.samples, strict=True)
        )
        travel = np.pad(travel, ((0, 0), (0, 3 - travel.shape[1])))
        rotations = Rotation.from_quat(orientations)
        turns = np.zeros_like(travel)
        if len(times) > 1:
            turns[1:] = (rotations[1:] * rotations[:-1].inv()).as_rotvec()
        self.track = Track(times, np.hstack([travel, turns.cumsum(axis=0)]))
        ways = np.diff(travel, axis=0, prepend=travel[:1])
        seconds = np.diff(times, prepend=times[0])
        aheads = (ways * rotations.apply([1.0, 0.0, 0.0])).sum(axis=1)
        amounts = [
            lengths(ways),
            lengths(turns),
            seconds,
            aheads,
            seconds * ~has_odometry,
            seconds * ~has_orientation,
        ]
        totals = Track(times, np.cumsum(amounts, axis=1).T)
        self.stamps = _filled(np.unique(stamps or times[:1]), totals)

        before = (np.searchsorted(times, self.stamps, "right") - 1).clip(0)
        since = (self.track.at(self.stamps) - self.track.sums[before])[:, YAW:]
        self.bases = (Rotation.from_rotvec(since) * rotations[before]).as_matrix()
        tilt = _IMU_TILT if drive.has_imu else _INERTIAL_TILT if drive.is_inertial else _WHEEL_TILT
        self.tilt_sigmas = np.where(has_orientation[before], tilt, _ANY_ANGLE)
        self.steps = self._steps(np.diff(totals.at(self.stamps), axis=0), drive, briefing)

    def keyframes_at(self, stamp: float) -> list[int]:
        place = int(np.searchsorted(self.stamps, stamp))
        return [place] if place < len(self.stamps) and self.stamps[place] == stamp else []

    def _steps(self, amounts: np.ndarray, drive: Drive, briefing: Briefing) -> Steps:
        metres, radians, seconds, aheads, unmeasured_s, unoriented_s = amounts.T
        causes = np.column_stack([np.ones(len(amounts)), metres, radians, seconds])
        travel = np.sqrt(causes @ _OF_TRAVEL)
        unknown = briefing.speed_sigma * unmeasured_s
        # In a plane, only wheels keep to the floor.
        climb = travel if briefing.dimension == 3 else _LEVEL_SHARE * travel
        if briefing.dimension == 2 and drive.is_inertial:
            climb = np.hypot(travel, _LEVEL_SHARE * metres + 0.1 * np.sqrt(seconds))
        turn = np.sqrt(causes @ _OF_TURN + _ANY_ANGLE**2 * unoriented_s)
        sigmas = np.column_stack([*np.hypot([travel, travel, climb], unknown), turn])
        rates = radians / (seconds + 1e-9) * (not drive.is_inertial)
        return Steps(np.arange(len(amounts)), unmeasured_s <= seconds / 2, aheads, rates, sigmas)


def _filled(stamps: np.ndarray, totals: Track) -> np.ndarray:
    """With keyframes in the long steps."""
    progress = totals.sums[:, 0] / _LONGEST_STEP_M + totals.sums[:, 1] / _LONGEST_STEP_RAD
    ends = np.interp(stamps, totals.times, progress)
    added = [
        np.linspace(ends[n], ends[n + 1], int(ends[n + 1] - ends[n]) + 2)[1:-1]
        for n in np.flatnonzero(np.diff(ends) > 1.5)
    ]
    return np.unique([*stamps, *np.interp(np.concatenate([[], *added]), progress, totals.times)])


class _Sightings:
    def __init__(self, briefing: Briefing, bases: np.ndarray) -> None:
        self.sensors: list[Sensor] = []
        self.subjects: dict[Subject, int] = {}
        self.facings: dict[int, np.ndarray] = {}
        self.visits: list[int] = []
        """The subject of each."""
        self._briefing, self._bases = briefing, bases
        self._numbers: dict[tuple[str, str], int] = {}
        self._latest: dict[int, tuple[float, int]] = {}
        self._rows: dict[int, list[tuple]] = {1: [], 4: []}

    def end_visits(self) -> None:
        self._latest.clear()

    def add(
        self, robot: str, stamp: float, keyframe: int, seen: Sighting, carrier: int | None = None
    ) -> None:
        sensor = self._numbers.setdefault((robot, seen.frame_name), len(self._numbers))
        self.sensors[sensor : sensor + 1] = [Sensor(robot, seen)]
        mount, square = as_matrix(seen.frame.rotation), seen.square
        if not seen.frame.on_body:
            mount = self._bases[keyframe].T @ mount
        point: Vector = (0.0, 0.0, 0.0)
        on_carrier = np.eye(3)
        if carrier is not None:
            point = (*seen.tag, *point)[:3]
            square = square if square and square.facing else None
            on_carrier = as_matrix(square.facing) if square and square.facing else on_carrier
        target = self._landmark(stamp, seen) if carrier is None else carrier
        # A centre is known less well than a corner: it may be a box's.
        sigma = _DIRECTION_SIGMA_PX * seen.pixel if seen.is_tag else 0.0
        sigma = sigma or _SAFETY * self._briefing.bearing_sigma_of(robot)
        row = keyframe, target, sensor, mount, seen.frame.offset, point
        if square:
            of_corner = square.pixel * math.hypot(CORNER_SIGMA_PX, CORNER_BIAS_PX)
            outline, arms = square.outline, square.size * CORNERS @ on_carrier.T
            gap, sigmas = (
                square.size * outline.reach * outline.centre,
                (_DIRECTION_SIGMA_PX * square.pixel, of_corner),
            )
            self._rows[4].append((*row, arms, square.corners, False, sigmas, gap, outline.rotation))
        else:
            direction = np.array((*seen.direction, 0.0)[:3])
            # In a plane, only a camera is believed to measure an elevation.
            if is_planar := self._briefing.dimension == 2 and not (seen.pixel or seen.square):
                direction = unit(direction - mount[2] * (mount[2] @ direction))
                row = *row[:4], (*seen.frame.offset[:2], 0.0), (*point[:2], 0.0)
            gap = max(_USUAL_RANGE_M, self._briefing.span / 4 * (not seen.is_tag)) * direction
            self._rows[1].append(
                (*row, np.zeros((1, 3)), [direction], is_planar, (sigma, sigma), gap, np.eye(3))
            )

    def views(self, corners: int) -> Views:
        shapes = (
            (),
            (),
            (),
            (3, 3),
            (3,),
            (3,),
            (corners, 3),
            (corners, 3),
            (),
            (2,),
            (3,),
            (3, 3),
        )
        columns = list(zip(*self._rows[corners], strict=True)) or [()] * len(shapes)
        return Views(
            *(
                np.array(column, float if shape else int).reshape(-1, *shape)
                for column, shape in zip(columns, shapes, strict=True)
            )
        )

    def _landmark(self, stamp: float, seen: Sighting) -> int:
        key = Subject(seen.target, seen.square.label if seen.square else "", seen.tag)
        subject = self.subjects.setdefault(key, len(self.subjects))
        if seen.square and seen.square.facing:
            self.facings[subject] = as_matrix(seen.square.facing)
        seen_at, visit = self._latest.get(subject, (-math.inf, 0))
        if stamp - seen_at > VISIT_GAP_S:
            visit = len(self.visits)
            self.visits.append(subject)
        self._latest[subject] = stamp, visit
        return len(self._bases) + visit
