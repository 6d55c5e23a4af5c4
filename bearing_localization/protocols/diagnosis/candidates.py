"""The mistakes that are tried. Each sets a few calibrations free, or changes the listed map."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.bundle.graph import Graph, Lens, Motion, Views, euler
from bearing_localization.sensing.drives.building import Site

LONGEST_LAG_S = 1.5
_FREE = 10.0
_LONGEST_LEVER_M = 2.0
_FACTORS = (0.3, 0.55, 1.8, 3.3)
# Yaw, pitch and roll on the body: by quarter turns.
_TURNS_DEG = [(90, 0, 0), (-90, 0, 0), (180, 0, 0), (0, 0, 180), (0, 0, 90), (0, 0, -90)]
_TURNS_DEG += [(0, pitch, 0) for pitch in (-90, 90, 180)]
# A mount that was given optical axes, as its link should not have.
_TURNS_DEG += [(-90, 0, -90), (0, -90, 90)]


class Mistake(Enum):
    """With the part that it is blamed on."""

    NONE = "", "none"
    FOCAL = "camera", "focal"
    LENS = "camera", "lens"
    DISTORTION = "camera", "distortion"
    MOUNT = "camera", "mount"
    LEVER = "camera", "lever"
    TRAVEL = "odometry", "travel"
    TURN = "odometry", "turn"
    WHEELS = "odometry", "wheels"
    LAG = "timing", "lag"
    SIZE = "map", "size"
    SCALE = "map", "scale"
    MIRROR = "map", "mirror"
    ROUGH = "map", "rough"

    @property
    def part(self) -> str:
        return self.value[0]


class Guess(NamedTuple):
    """A fit finds only what lies near its start."""

    values: Sequence[float] = ()
    turn: np.ndarray | None = None
    """Of the sensor, on the body."""


class Candidate(NamedTuple):
    mistake: Mistake
    freed: np.ndarray = np.empty(0, int)
    guesses: Sequence[Guess] = ()
    owner: int = 0
    """The number of the sensor, or of the track."""

    def whose(self, site: Site) -> tuple[str, ...]:
        """Its owner, by names that hold for any graph."""
        if self.mistake.part == "camera":
            robot, seen = site.sensors[self.owner]
            return robot, seen.frame_name
        return () if self.mistake.part == "map" else (site.robots[self.owner],)

    def is_possible(self, fitted: Graph) -> bool:
        """Among few anchors a sensor that is metres from its robot would explain anything."""
        if self.mistake is not Mistake.LEVER:
            return True
        views = fitted.rays, fitted.squares
        given = np.vstack([each.eyes[each.sensors == self.owner, :2] for each in views])[-1]
        longest = max(_LONGEST_LEVER_M, math.hypot(*given))
        return math.hypot(*given + fitted.calibrations[self.freed]) < longest

    def applied(self, graph: Graph, guess: Guess) -> Graph:
        graph = graph.copy()
        graph.tolerances[self.freed] = _FREE
        graph.calibrations[self.freed[: len(guess.values)]] = guess.values
        if (turn := guess.turn) is None:
            return graph

        def remounted(views: Views) -> Views:
            is_its = (views.sensors == self.owner)[:, None, None]
            return views._replace(mounts=np.where(is_its, turn @ views.mounts, views.mounts))

        return replace(graph, rays=remounted(graph.rays), squares=remounted(graph.squares))


def candidates_of(site: Site) -> Iterator[Candidate]:
    """Those that free calibrations."""
    graph = site.graph
    for track in range(len(graph.tracks)):
        yield from _of_motion(graph, track)
    for number, (_, sighting) in enumerate(site.sensors):
        index = graph.lens_index(number)
        if sighting.frame.on_body:
            turns = [Guess((), turn) for turn in euler(np.radians(_TURNS_DEG))[0]]
            yield Candidate(Mistake.MOUNT, index[Lens.YAW : Lens.X], turns, number)
            yield Candidate(Mistake.LEVER, index[Lens.X : Lens.Z], (), number)
    cameras = [number for number, each in enumerate(site.sensors) if each.sighting.calibration]
    for number in cameras:
        yield from _of_lenses(site, [number])
        # The cameras of a rig share a driver, and so its mistakes.
        rig = [n for n in cameras if site.sensors[n].robot == site.sensors[number].robot]
        if rig[1:] and rig[0] == number:
            yield from _of_lenses(site, rig)
    if len(graph.squares.targets):
        sizes = [Guess([math.log(factor)]) for factor in (0.1, 0.4, 2.5, 10)]
        yield Candidate(Mistake.SIZE, np.array([len(graph.calibrations) - 1]), sizes)


def _of_lenses(site: Site, numbers: list[int]) -> Iterator[Candidate]:
    index, count, seen = (
        site.graph.lens_index(np.array(numbers)),
        len(numbers),
        site.sensors[numbers[0]].sighting,
    )
    focals = [Guess([math.log(factor)] * count) for factor in _FACTORS[1:3]]
    yield Candidate(Mistake.FOCAL, index[:, Lens.FOCAL], focals, numbers[0])
    # An image that is scaled takes its centre along.
    centre = seen.pixel * np.array(
        seen.calibration.intrinsics[2:6:3] if seen.calibration else (0, 0)
    )
    scaled = [Guess([math.log(factor), 0, *(factor - 1) * centre] * count) for factor in _FACTORS]
    yield Candidate(Mistake.LENS, index[:, : Lens.DISTORTION].ravel(), scaled, numbers[0])
    bent = index[:, [Lens.DISTORTION, Lens.FOCAL]].ravel()
    yield Candidate(Mistake.DISTORTION, bent, (), numbers[0])


def _of_motion(graph: Graph, track: int) -> Iterator[Candidate]:
    index = graph.motion_index(track)
    lags = [Guess([lag]) for lag in (-1.1, -0.5, 0.5, 1.1)]
    yield Candidate(Mistake.LAG, index[[Motion.LAG]], lags, track)
    factors = (-1.0, 0.1, *_FACTORS, 10.0)
    alone = [Guess([factor - 1]) for factor in factors]
    yield Candidate(Mistake.TURN, index[[Motion.TURN]], alone, track)
    if graph.steps.has_odometry[graph.robots[graph.steps.starts] == track].any():
        yield Candidate(Mistake.TRAVEL, index[[Motion.TRAVEL]], alone, track)
        # A wrong wheel radius or gear scales both alike.
        both = [Guess([factor - 1] * 2) for factor in factors]
        yield Candidate(Mistake.WHEELS, index[[Motion.TRAVEL, Motion.TURN]], both, track)
