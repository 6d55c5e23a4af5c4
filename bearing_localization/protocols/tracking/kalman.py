"""One robot's extended Kalman filter, as values that are never changed in place.

The state is: position, the velocity that odometry misses, and three calibrations, namely
odometry's scale error, its lead in time, and the bias of the heading.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bearing_localization.core.readings import Vector
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S, Briefing
from bearing_localization.sensing.sensors import Ray, Sensors

SCALE_SIGMA = 0.05
_LEAD_SIGMA_S = 0.2
_CALIBRATION_MEMORY_S = 300.0
_SCALE, _LEAD, _HEADING = -3, -2, -1
# Beyond this share of the range, an uncertainty is too large for the linearization.
_LINEAR_SHARE = 0.5
_WEIGHTS = (0.995, 0.98, 0.95, 0.9, 0.8, 0.65, 0.5, 0.3, 0.1, 0.02)


class Belief(NamedTuple):
    time: float
    mean: np.ndarray
    covariance: np.ndarray
    travel: Vector
    odometry_velocity: Vector | None
    """None while there is no odometry."""


class Observation(NamedTuple):
    """A ray, and where its other end was."""

    other: str
    ray: Ray
    is_own: bool
    position: np.ndarray
    covariance: np.ndarray | None
    """None for an anchor that stands still."""


class Outcome(NamedTuple):
    belief: Belief
    miss: float | None
    """In metres if the ray was rejected, zero if it fitted, None if there is no telling."""


class Filter:
    def __init__(self, briefing: Briefing, sensors: Sensors) -> None:
        self._briefing, self._sensors = briefing, sensors
        self._dimension = d = briefing.dimension
        self._heading_variance = math.radians(briefing.settings.heading_sigma_deg) ** 2
        self._calibration = (SCALE_SIGMA**2, _LEAD_SIGMA_S**2, self._heading_variance)
        self._identity = np.eye(2 * d + 3)
        self._gate = gate(d - 1)

    def start(self, time: float, position: ArrayLike, covariance: np.ndarray) -> Belief:
        d, velocity = self._dimension, self._odometry_velocity(time)
        mean = np.zeros(2 * d + 3)
        mean[:d] = position
        velocity_variance = self._velocity_variance(velocity is not None)
        full = np.diag([0.0] * d + [velocity_variance] * d + [*self._calibration])
        full[:d, :d] = covariance
        return Belief(time, mean, full, self._sensors.odometer.travel(time), velocity)

    def predict(self, belief: Belief, time: float) -> Belief:
        duration = time - belief.time
        if duration <= 0:
            return belief
        d, velocity = self._dimension, self._odometry_velocity(time)
        if (velocity is None) != (belief.odometry_velocity is None):
            belief = self._switch_source(belief, velocity)
        travel = self._sensors.odometer.travel(time)
        travel_before = travel if velocity is None else belief.travel
        ratio = duration / VELOCITY_MEMORY_S
        faded = -math.expm1(-ratio)
        variance = self._velocity_variance(velocity is not None)
        # The exact noise of an integrated Gauss-Markov velocity.
        position_noise = variance * VELOCITY_MEMORY_S**2 * max(2 * (ratio - faded) - faded**2, 0.0)
        cross_noise = variance * VELOCITY_MEMORY_S * faded**2
        transition, noise = self._identity.copy(), np.zeros_like(self._identity)
        moved = [after - before for after, before in zip(travel, travel_before, strict=True)]
        for axis in range(d):
            speed = d + axis
            transition[axis, speed] = VELOCITY_MEMORY_S * faded
            transition[speed, speed] = 1 - faded
            transition[axis, _SCALE] = moved[axis]
            if velocity is not None and belief.odometry_velocity is not None:
                transition[axis, _LEAD] = belief.odometry_velocity[axis] - velocity[axis]
            noise[axis, axis] = position_noise
            noise[axis, speed] = noise[speed, axis] = cross_noise
            noise[speed, speed] = variance * faded * (2 - faded)
        kept = math.exp(-duration / _CALIBRATION_MEMORY_S)
        for row, prior in zip((_SCALE, _LEAD, _HEADING), self._calibration, strict=True):
            transition[row, row], noise[row, row] = kept, prior * (1 - kept**2)
        mean = transition @ belief.mean
        mean[:d] += moved
        covariance = transition @ belief.covariance @ transition.T + noise
        return Belief(time, mean, covariance, travel, velocity)

    def correct(self, belief: Belief, observation: Observation) -> Outcome:
        d, ray, theirs = self._dimension, observation.ray, observation.covariance
        mean, covariance = belief.mean, belief.covariance
        gap = (observation.position - mean[:d] - ray.offset).tolist()
        length = math.hypot(*gap)
        own_variance = covariance[:d, :d].trace()
        spread = own_variance + (0.0 if theirs is None else theirs.trace())
        if spread >= (_LINEAR_SHARE * length) ** 2:
            return Outcome(belief, None)
        expected = [x / length for x in gap]
        across = _across(expected)
        # Residuals are metres across the expected line of sight; the heading swings it about z.
        swing = across[:, 1] * gap[0] - across[:, 0] * gap[1]
        jacobian = np.zeros((d - 1, len(mean)))
        jacobian[:, :d] = -across
        residual = across @ ray.direction * length
        correlated = None if theirs is None else across @ theirs @ across.T
        if observation.is_own:
            jacobian[:, _HEADING] = swing
            residual -= swing * mean[_HEADING]
        else:
            heading = self._heading_variance * swing[:, None] * swing
            correlated = heading if correlated is None else correlated + heading
        noise = self._briefing.bearing_sigma**2 * (length**2 + spread)
        noise_matrix = noise * self._identity[: d - 1, : d - 1]
        cross = covariance @ jacobian.T
        own = jacobian @ cross
        inverse = _inverse(own + noise_matrix + (0.0 if correlated is None else correlated))
        is_behind = sum(map(float.__mul__, expected, ray.direction)) <= 0
        if is_behind or residual @ inverse @ residual > self._gate:
            return Outcome(belief, length * math.dist(expected, ray.direction))
        if correlated is not None:
            weight = _intersection_weight(own_variance, cross[:d], own, correlated, noise)
            if weight == 1:
                return Outcome(belief, 0.0)
            # Neighbours know us by our position alone, so only what follows from it is widened.
            explained = covariance[:, :d] @ np.linalg.solve(covariance[:d, :d], covariance[:d])
            covariance = covariance + (1 / weight - 1) * explained
            cross = covariance @ jacobian.T
            inverse = _inverse(jacobian @ cross + correlated / (1 - weight) + noise_matrix)
        gain = cross @ inverse
        covariance = covariance - gain @ cross.T
        change = gain @ residual
        if own_variance > noise:
            change, covariance = self._around_target(change, covariance, np.array(expected), length)
        covariance = (covariance + covariance.T) / 2
        return Outcome(Belief(belief.time, mean + change, covariance, *belief[3:]), 0.0)

    def _around_target(
        self, change: np.ndarray, covariance: np.ndarray, line: np.ndarray, length: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bend a sideways correction into an arc about the target, and turn the covariance along.

        Otherwise, noisy sightings of one target would pass for a measure of its range.
        """
        d = self._dimension
        angle = (change[:d] - line * (line @ change[:d])) / length
        change[:d] += line * (length * (angle @ angle) / 2)
        swirl = line[:, None] * angle
        turn = self._identity.copy()
        turn[:d, :d] += swirl - swirl.T
        # A sideways speed is seen as a turn of that line, so it too scales with the range.
        turn[d : 2 * d, :d] -= change[d : 2 * d, None] * line / length
        return change, turn @ covariance @ turn.T

    def velocity(self, belief: Belief) -> Vector:
        d, mean = self._dimension, belief.mean.tolist()
        if belief.odometry_velocity is None:
            return tuple(mean[d : 2 * d])
        pairs = zip(belief.odometry_velocity, mean[d : 2 * d], strict=True)
        return tuple([measured * (1 + mean[_SCALE]) + missed for measured, missed in pairs])

    def _odometry_velocity(self, time: float) -> Vector | None:
        odometer = self._sensors.odometer
        return odometer.velocity(time) if odometer.is_running(time) else None

    def _velocity_variance(self, has_odometry: bool) -> float:
        if has_odometry:
            return self._sensors.odometry_variance
        return self._briefing.speed_sigma**2

    def _switch_source(self, belief: Belief, velocity: Vector | None) -> Belief:
        """Odometry has started or stopped, so the velocity in the state changes its meaning."""
        d, mean, covariance = self._dimension, belief.mean.copy(), belief.covariance.copy()
        rows = slice(d, 2 * d)
        mean[rows] = self.velocity(belief) if velocity is None else 0.0
        covariance[rows], covariance[:, rows] = 0.0, 0.0
        covariance[rows, rows] = self._velocity_variance(velocity is not None) * np.eye(d)
        return Belief(belief.time, mean, covariance, belief.travel, velocity)


def gate(degrees_of_freedom: int) -> float:
    """The 99.9 % point of χ², by the Wilson-Hilferty approximation."""
    spread = 2 / (9 * degrees_of_freedom)
    return degrees_of_freedom * (1 - spread + 3.09 * math.sqrt(spread)) ** 3


def _across(direction: list[float]) -> np.ndarray:
    """Orthonormal rows across a unit vector: the rest of the mirror that turns it onto x."""
    first, *rest = direction
    sign = math.copysign(1.0, first)
    shrink = 1 / (1 + abs(first))
    return np.array(
        [
            [-sign * a, *((row == column) - a * b * shrink for column, b in enumerate(rest))]
            for row, a in enumerate(rest)
        ]
    )


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return 1 / matrix if len(matrix) == 1 else np.linalg.inv(matrix)


def _intersection_weight(
    variance: float, cross: np.ndarray, own: np.ndarray, theirs: np.ndarray, noise: float
) -> float:
    """The weight for covariance intersection that leaves the least position variance.

    Dividing our covariance by w, and the neighbour's by 1 − w, covers any correlation between
    the two, so that information which circles back is not counted twice. 1 means "learn nothing".
    """
    axes = list(
        zip(
            (cross * cross).sum(axis=0).tolist(),
            own.diagonal().tolist(),
            theirs.diagonal().tolist(),
            strict=True,
        )
    )
    best, least = 1.0, variance
    for weight in _WEIGHTS:
        left = variance / weight
        for gain, ours, other in axes:
            left -= gain / (weight * (ours + weight * (other / (1 - weight) + noise)))
        if left >= least:
            break
        best, least = weight, left
    return best
