"""What a robot is told, as plain records: unchecked, and just as the messages had it.

Stamps are in seconds. Quaternions are (x, y, z, w).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Vector = tuple[float, ...]


class Bearing(NamedTuple):
    stamp: float
    frame: str
    target: str
    direction: Vector


class Odometry(NamedTuple):
    """Holds no position, so a simulator's true pose cannot reach a protocol through it."""

    stamp: float
    frame: str
    child_frame: str
    velocity: Vector
    velocity_variance: float
    orientation: Vector
    turn_rate: float = 0.0


class Imu(NamedTuple):
    stamp: float
    frame: str
    orientation: Vector | None


class Estimate(NamedTuple):
    """A position with its covariance: a localizer's output, or a moving anchor's input."""

    stamp: float
    frame: str
    position: np.ndarray
    covariance: np.ndarray


class TruePosition(NamedTuple):
    stamp: float
    position: Vector


Reading = Bearing | Odometry | Imu | Estimate


class Arrival(NamedTuple):
    """A reading, or ground truth, that reached the topics of `robot` at `time`."""

    time: float
    robot: str
    content: Reading | TruePosition


class VerdictSample(NamedTuple):
    """The monitor's view at one time. A state is `localized`, `coasting` or `lost`."""

    time: float
    verdict: str
    states: dict[str, str]
