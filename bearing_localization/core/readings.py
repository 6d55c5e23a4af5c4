"""What a robot is told, as plain records: unchecked, and just as the messages had it.

Stamps are in seconds. Quaternions are (x, y, z, w).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.core.suspects import Suspect

Vector = tuple[float, ...]
NOT_ESTIMATED = 1e6
"""The variance of an angle that is only passed on, so that a filter gives it no weight."""
POSITION_ONLY = np.diag([0.0, 0.0, 1e-6, *[NOT_ESTIMATED] * 3])
"""A pose's covariance before its position is filled in. A plane has no height."""


class Bearing(NamedTuple):
    stamp: float
    frame: str
    target: str
    direction: Vector


class Odometry(NamedTuple):
    """Only changes of its position are read, so a simulator's true pose gives nothing away."""

    stamp: float
    frame: str
    child_frame: str
    velocity: Vector
    velocity_variances: Vector
    orientation: Vector
    turn_rate: float = 0.0
    position: Vector = (0.0, 0.0, 0.0)
    yaw_variance: float = 0.0


class Imu(NamedTuple):
    stamp: float
    frame: str
    orientation: Vector | None
    yaw_variance: float = 0.0


class Estimate(NamedTuple):
    """A position with its covariance: a localizer's output, or a moving anchor's input."""

    stamp: float
    frame: str
    position: np.ndarray
    covariance: np.ndarray
    orientation: Vector | None = None
    pose_covariance: np.ndarray | None = None
    """Where the orientation is estimated too: 6 × 6, as in a ROS pose."""


class TruePosition(NamedTuple):
    stamp: float
    position: Vector
    orientation: Vector | None = None


Reading = Bearing | Odometry | Imu | Estimate


class Arrival(NamedTuple):
    """A reading, or ground truth, that reached the topics of `robot` at `time`."""

    time: float
    robot: str
    content: Reading | TruePosition


class VerdictSample(NamedTuple):
    """The monitor's view at one time."""

    time: float
    verdict: str
    """That of the window, where there is one."""
    states: dict[str, str]
    bounds: Mapping[str, float | None] = {}
    suspects: Sequence[Suspect] = ()
    problems: Mapping[str, str] = {}
    """One line for each kind."""
