"""The motion model: how the belief moves on between two rounds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import swings
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise
from bearing_localization.sensing.attitude import YAW_DRIFT

SCALE_SIGMA = 0.05
TURN_SCALE_SIGMA = 0.05
LAG_SIGMA_S = 0.1
STRAIGHT = 0.04
"""A smaller turn rate may be noise, in rad/s. Nothing is learned from it."""
_TURN_LOSS_SIGMA_S = 0.6
# For how long each of these keeps its value.
_CALIBRATION_MEMORY_S = 2000.0
_ACCELERATION_MEMORY_S = 2.0
_MANOEUVRE_MEMORY_S = 5.0
_ODOMETRY_MEMORY_S = 0.5
TILT_MEMORY_S = 10.0
_COMPASS_MEMORY_S = 300.0


class Step(NamedTuple):
    """What the robot's own sensors say of the time between two rounds, in their frame."""

    duration: float
    travel: np.ndarray | None
    """None without odometry."""
    turn: float
    odometry_variance: float
    """As its driver declares it."""
    compass: tuple[float, float] | None
    """See `Compass.hold`."""
    is_parked: bool = False
    """Then nothing moves, and a turn is the gyro's drift."""

    @property
    def turn_rate(self) -> float:
        return abs(self.turn) / self.duration if self.duration else 0.0


def calibrations(layout: Layout) -> list[tuple[int, float]]:
    """The rows that hardly change, with their variances."""
    return [
        (layout.turn_loss, _TURN_LOSS_SIGMA_S**2),
        (layout.scale, SCALE_SIGMA**2),
        (layout.drift, YAW_DRIFT**2),
        (layout.turn_scale, TURN_SCALE_SIGMA**2),
        (layout.lag, LAG_SIGMA_S**2),
    ]


def speed_factor(belief: Belief, step: Step) -> float:
    """What odometry's speed is to be multiplied by."""
    mean, layout = belief.mean, belief.layout
    return float(1 + mean[layout.scale] - mean[layout.turn_loss] * step.turn_rate)


def advance(
    belief: Belief, step: Step, noise: NoiseModel, renewed: np.ndarray, biases: np.ndarray
) -> None:
    """The last two are `Biases.renewal`."""
    belief.mean, jacobian = moved(belief, step, renewed)
    belief.transform(jacobian)
    faded, first = 1 - jacobian.diagonal() ** 2, belief.layout.size
    np.einsum("kii->ki", belief.matrices)[:, first:] += biases * faded[first:]
    _add_noise(belief, step, noise, faded[:first])


def moved(belief: Belief, step: Step, renewed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The new mean, and its derivative by the old."""
    layout, mean, duration = belief.layout, belief.mean, step.duration
    position, yaw, d = layout.position, layout.yaw, layout.dimension
    memory = _velocity_memory(step)
    kept = np.empty(len(mean))
    kept[layout.size :] = np.exp(-renewed)
    kept[: yaw + 1] = 1.0
    kept[layout.tilt] = math.exp(-duration / TILT_MEMORY_S)
    kept[layout.velocity] = math.exp(-duration / memory)
    kept[layout.acceleration] = math.exp(-duration / _ACCELERATION_MEMORY_S)
    kept[layout.scale : layout.size] = math.exp(-duration / _CALIBRATION_MEMORY_S)
    jacobian = np.diag(kept)
    for axis in range(d):
        jacobian[axis, layout.velocity.start + axis] = -memory * math.expm1(-duration / memory)
        jacobian[axis, layout.acceleration.start + axis] = duration**2 / 2
        jacobian[layout.velocity.start + axis, layout.acceleration.start + axis] = duration
    if step.is_parked:
        jacobian[:, layout.velocity] = 0.0
    if step.compass is None:
        jacobian[yaw, layout.drift] = duration * (not step.is_parked)
        jacobian[yaw, layout.turn_scale] = step.turn * (step.turn_rate > STRAIGHT)
    else:
        jacobian[yaw, yaw] = math.exp(
            -duration / _COMPASS_MEMORY_S * step.compass[0] / step.compass[1]
        )
    if d == 3:
        # An IMU that sits askew tilts the same way on the body, however that turns.
        cosine, sine = math.cos(step.turn), math.sin(step.turn)
        jacobian[layout.tilt, layout.tilt] = kept[yaw + 1] * np.array(
            [[cosine, -sine], [sine, cosine]]
        )
    result = jacobian @ mean
    if step.travel is not None:
        travel = belief.rotation() @ step.travel
        displacement = speed_factor(belief, step) * travel
        result[position] += displacement
        jacobian[position, layout.scale] = travel
        jacobian[position, layout.turn_loss] = -step.turn_rate * travel
        jacobian[position, layout.angles] = swings(displacement)
    return result, jacobian


def spread_after(duration: float, step: Step, noise: NoiseModel) -> float:
    """The variance that a position gains on each axis, by new errors of the velocity."""
    variance = velocity_noise(step, noise)[0] / _velocity_memory(step)
    if step.travel is None:
        variance += (
            noise.variances[Noise.ACCELERATION] / _ACCELERATION_MEMORY_S * duration**2 * 3 / 20
        )
    return 2 * variance * abs(duration) ** 3 / 3


def velocity_noise(step: Step, noise: NoiseModel) -> tuple[float, Noise | None]:
    """The variance of the velocity in the state, and its cause if that is being learned."""
    if step.travel is None:
        return noise.variances[Noise.MANOEUVRE], Noise.MANOEUVRE
    if step.is_parked:
        return 0.0, None
    learned = noise.variances[Noise.ODOMETRY]
    if step.odometry_variance > learned:
        return step.odometry_variance, None
    return learned, Noise.ODOMETRY


def _velocity_memory(step: Step) -> float:
    return _MANOEUVRE_MEMORY_S if step.travel is None else _ODOMETRY_MEMORY_S


def _add_noise(belief: Belief, step: Step, noise: NoiseModel, faded: np.ndarray) -> None:
    layout, variances, duration = belief.layout, noise.variances, step.duration
    d, yaw = layout.dimension, layout.yaw
    diagonals = np.zeros((1 + len(Noise), len(faded)))
    for row, variance in calibrations(layout):
        diagonals[0, row] = variance
    if step.travel is None:
        diagonals[1 + Noise.ACCELERATION, layout.acceleration] = variances[Noise.ACCELERATION]
    if step.compass is not None:
        diagonals[0, yaw] = step.compass[1]
    diagonals *= faded
    tilt_faded = -math.expm1(-2 * duration / TILT_MEMORY_S)
    diagonals[1 + Noise.TILT, layout.tilt] = variances[Noise.TILT] * tilt_faded
    if step.compass is None and not step.is_parked:
        diagonals[1 + Noise.WANDER, yaw] = variances[Noise.WANDER] * duration
        diagonals[1 + Noise.TURNING, yaw] = variances[Noise.TURNING] * abs(step.turn)
    diagonals[0] = diagonals.sum(axis=0)
    np.einsum("kii->ki", belief.matrices)[:, : layout.size] += diagonals

    # The exact noise of an integrated Gauss-Markov velocity.
    (variance, cause), memory = velocity_noise(step, noise), _velocity_memory(step)
    lost = -math.expm1(-duration / memory)
    of_position = variance * memory**2 * max(2 * (duration / memory - lost) - lost**2, 0.0)
    of_both, of_velocity = variance * memory * lost**2, variance * lost * (2 - lost)
    for matrix in (belief.private,) if cause is None else (belief.private, belief.causes[cause]):
        for axis in range(d):
            speed = layout.velocity.start + axis
            matrix[axis, axis] += of_position
            matrix[axis, speed] += of_both
            matrix[speed, axis] += of_both
            matrix[speed, speed] += of_velocity
