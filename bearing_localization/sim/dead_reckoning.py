"""The odometry that a robot would have, given its true poses."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import (
    compose,
    from_rpy,
    invert,
    rotate,
    rotation_vector,
    yaw_of,
)
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S

# In m/s² and rad/s². A harder change of speed must last for two steps to be believed.
_SUDDEN = 3.0
_CARRIED_MPS = 100.0


class TruePose(NamedTuple):
    stamp: float
    position: Vector
    orientation: Vector


class Reckoned(NamedTuple):
    """The pose is in odometry's own frame, and the rates are in the body's."""

    position: np.ndarray
    orientation: Vector
    velocity: Vector
    turn_rate: Vector


class _WithoutLeaps:
    """A teleport is a rate that lasts for one step, so the median of three leaves it out."""

    def __init__(self) -> None:
        self._latest: deque[np.ndarray] = deque(maxlen=3)
        self.rate = np.zeros(3)

    def take(self, rate: Vector, step_s: float) -> Vector:
        new = np.array(rate) if math.hypot(*rate) < _CARRIED_MPS else self.rate
        is_sudden = self._latest and math.dist(new, self.rate) > _SUDDEN * step_s
        self._latest.extend([new] * (1 if self._latest else 3))
        self.rate = np.median(self._latest, axis=0) if is_sudden else new
        return tuple(self.rate.tolist())


class DeadReckoning:
    """With no `yaw_drift`, in rad/s, the robot has a compass, and its orientation is true."""

    def __init__(
        self, rng: np.random.Generator, axes: np.ndarray, noise_mps: float, yaw_drift: float | None
    ) -> None:
        self.true_velocity = np.zeros(3)
        self._rng, self._axes, self._noise_mps, self._yaw_drift = rng, axes, noise_mps, yaw_drift
        self._velocity, self._turn_rate = _WithoutLeaps(), _WithoutLeaps()
        self._velocity_error = rng.normal(0.0, noise_mps, 3)
        self._position, self._yaw = np.zeros(3), 0.0

    def step(self, before: TruePose, after: TruePose) -> Reckoned:
        """The simulator's own twist is not used: Gazebo's starts with a leap from the origin."""
        step_s, true = after.stamp - before.stamp, after.orientation
        moved = np.subtract(after.position, before.position) * self._axes / step_s
        turned = rotation_vector(compose(invert(before.orientation), true))
        turn_rate = self._turn_rate.take(tuple([angle / step_s for angle in turned]), step_s)
        felt = self._velocity.take(rotate(invert(true), tuple(moved.tolist())), step_s)
        self.true_velocity = np.array(rotate(true, felt))
        measured = self.true_velocity + self._next_error(step_s) * self._axes
        velocity, orientation = rotate(invert(true), tuple(measured.tolist())), true
        if self._yaw_drift is not None:
            self._yaw += (rotate(true, turn_rate)[2] + self._yaw_drift) * step_s
            orientation = compose(from_rpy(0.0, 0.0, self._yaw - yaw_of(true)), true)
        self._position = self._position + np.multiply(rotate(orientation, velocity), step_s)
        return Reckoned(self._position, orientation, velocity, turn_rate)

    def _next_error(self, step_s: float) -> np.ndarray:
        kept = math.exp(-step_s / VELOCITY_MEMORY_S)
        fresh = self._rng.normal(0.0, self._noise_mps * math.sqrt(1 - kept**2), 3)
        self._velocity_error = kept * self._velocity_error + fresh
        return self._velocity_error
