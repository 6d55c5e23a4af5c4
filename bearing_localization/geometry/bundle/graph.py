"""The unknowns of a drive, and the measurements between them. All of it is in 3-D.

A node is a keyframe of a robot, or a landmark. Each visit to a target begins as a landmark of its
own, so that no loop is closed unasked. Links then claim that two landmarks are one.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

Table = TypeVar("Table", "Views", "Steps", "Links")
NODE_SIZE = 6
"""A position, and a yaw, pitch and roll that are applied after the node's base rotation."""
YAW = 3
FIXED = 1e-6
"""The σ of a calibration that is not to change."""


class Motion(IntEnum):
    """The calibrations of one robot's odometry. As all others, they are zero where it is right."""

    TRAVEL = 0
    """It reports 1 + this times the way."""
    TURN = 1
    BEND = 2
    """The turn that it misses in a metre."""
    DRIFT = 3
    """In a second."""
    TURN_LOSS = 4
    """The share of its speed that is lost for each rad/s."""
    LAG = 5
    """How long before their stamps the sightings are made."""


class Lens(IntEnum):
    """Those of one sensor."""

    FOCAL = 0
    """The logarithm of the true focal length over the declared one."""
    ASPECT = 1
    CENTRE_X = 2
    """In focal lengths."""
    CENTRE_Y = 3
    DISTORTION = 4
    YAW = 5
    """Of the mount, about the sensor's own axes."""
    PITCH = 6
    ROLL = 7
    X = 8
    """Of the mount, on the body."""
    Y = 9
    Z = 10


class Noise(IntEnum):
    """The kinds of error whose size a survey learns."""

    DIRECTION = 0
    SHAPE = 1
    TRAVEL = 2
    TURN = 3
    TILT = 4


class Track(NamedTuple):
    """A robot's dead reckoning, in the frame of its own orientation."""

    times: np.ndarray
    sums: np.ndarray
    """Three columns of travel so far, and three of turning."""

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, self.times, column) for column in self.sums.T])


class Steps(NamedTuple):
    """From each keyframe to the next of its robot."""

    starts: np.ndarray
    has_odometry: np.ndarray
    aheads: np.ndarray
    """In metres along the body's x axis."""
    turn_rates: np.ndarray
    sigmas: np.ndarray
    """Of the travel on three axes, and of the turn."""


class Views(NamedTuple):
    """Sightings that all have one direction, or all have four."""

    observers: np.ndarray
    targets: np.ndarray
    sensors: np.ndarray
    """The number of each one's calibration."""
    mounts: np.ndarray
    eyes: np.ndarray
    """With `mounts`, the sensor's pose on the observer."""
    points: np.ndarray
    """The centre of what is seen, on the target."""
    arms: np.ndarray
    """From there to each corner."""
    measured: np.ndarray
    is_planar: np.ndarray
    """Whether only the azimuth was measured, and the elevation is zero by definition."""
    sigmas: np.ndarray
    """Of the direction, and of each corner by itself."""
    gaps: np.ndarray
    """To start from: the centre in the sensor's frame, as far as one view shows it."""
    facings: np.ndarray
    """And its rotation."""


class Links(NamedTuple):
    """Claims that two landmarks are one. A claim that costs too much stays open."""

    ends: np.ndarray
    weights: np.ndarray
    """One over σ: of three coordinates, of the way in which it faces, and of which way is up."""


NO_LINKS = Links(np.empty((0, 2), int), np.empty((0, 5)))


@dataclass
class Graph:
    tracks: list[Track]
    robots: np.ndarray
    """Of the keyframes, which are the first nodes, by track and then by time."""
    stamps: np.ndarray
    tilt_sigmas: np.ndarray
    steps: Steps
    rays: Views
    squares: Views
    nodes: np.ndarray
    bases: np.ndarray
    holds: np.ndarray
    """One over σ, of a prior that keeps each of a node's values where `held_at` has it."""
    held_at: np.ndarray
    subjects: np.ndarray
    """For each node, the number of the thing that it stands for; −1 for a keyframe."""
    calibrations: np.ndarray
    """A `Motion` for each track, a `Lens` for each sensor, and the logarithm of the tags' scale."""
    tolerances: np.ndarray
    """The σ of their priors."""
    links: Links = NO_LINKS
    levels: np.ndarray = field(default_factory=lambda: np.ones(len(Noise)))
    """Factors on the σ of each `Noise`."""

    def copy(self) -> Graph:
        """One whose unknowns can change without changing these."""
        names = "nodes", "bases", "holds", "held_at", "calibrations", "tolerances", "levels"
        return replace(self, **{name: getattr(self, name).copy() for name in names})

    def motion_index(self, robots: np.ndarray | int) -> np.ndarray:
        return np.add.outer(len(Motion) * np.asarray(robots), np.arange(len(Motion)))

    def lens_index(self, sensors: np.ndarray | int) -> np.ndarray:
        first = len(Motion) * len(self.tracks) + len(Lens) * np.asarray(sensors)
        return np.add.outer(first, np.arange(len(Lens)))

    @property
    def positions(self) -> np.ndarray:
        return self.nodes[:, :YAW]

    def rotations(self) -> np.ndarray:
        return euler(self.nodes[:, YAW:])[0] @ self.bases

    def add_nodes(self, positions: np.ndarray, bases: np.ndarray, subjects: np.ndarray) -> range:
        count, nodes = len(self.nodes), np.pad(positions, ((0, 0), (0, NODE_SIZE - YAW)))
        self.nodes, self.held_at = np.vstack([self.nodes, nodes]), np.vstack([self.held_at, nodes])
        self.holds = np.vstack([self.holds, 0 * nodes])
        self.bases = np.concatenate([self.bases, bases])
        self.subjects = np.append(self.subjects, subjects).astype(int)
        return range(count, len(self.nodes))

    def keep_nodes(self, kept: np.ndarray, numbers: np.ndarray) -> None:
        """`numbers` gives each present node's place among the `kept`."""
        for name in ("nodes", "bases", "holds", "held_at", "subjects"):
            setattr(self, name, getattr(self, name)[kept])
        self.rays = self.rays._replace(targets=numbers[self.rays.targets])
        self.squares = self.squares._replace(targets=numbers[self.squares.targets])

    def move(self, chosen: np.ndarray | slice, yaw: float, shift: np.ndarray) -> None:
        """Turn some nodes about the z axis, and then shift them. Their priors go with them."""
        turn = euler(np.array([[yaw, 0.0, 0.0]]))[0][0]
        for table in (self.nodes, self.held_at):
            table[chosen, :YAW] = table[chosen, :YAW] @ turn.T + shift
            table[chosen, YAW] += yaw


def spans(graph: Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node: the first and the last keyframe that sees it, and how many do."""
    first, last = np.full(len(graph.nodes), len(graph.stamps) - 1), np.zeros(len(graph.nodes), int)
    counts = np.zeros(len(graph.nodes), int)
    for views in (graph.rays, graph.squares):
        np.minimum.at(first, views.targets, views.observers)
        np.maximum.at(last, views.targets, views.observers)
        np.add.at(counts, views.targets, 1)
    return first, last, counts


def rows_of(table: Table, chosen: np.ndarray) -> Table:
    return type(table)(*(column[chosen] for column in table))


def euler(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of yaw, pitch and roll: the rotations, and as columns the axis of each angle."""
    (cy, cp, cr), (sy, sp, sr) = np.cos(angles).T, np.sin(angles).T
    zero = np.zeros(len(angles))
    rotations = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    axes = [[zero, -sy, cy * cp], [zero, cy, sy * cp], [zero + 1, zero, -sp]]
    return np.array(rotations).transpose(2, 0, 1), np.array(axes).transpose(2, 0, 1)
