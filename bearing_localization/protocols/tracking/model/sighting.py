"""The sensor model: what the belief predicts of each ray, and how that depends on its errors."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.angles import generators
from bearing_localization.geometry.directions import Pose, Sight
from bearing_localization.protocols.tracking.model.biases import Bias, Block
from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.state import Belief, Noise

# Both ends of a ray between peers use it, so each takes half of its information.
_PEER_FACTOR = 2.0
# A target is no point, so the errors of its rays grow once it is nearer than this, in metres.
_NEAR_M = 1.0
_MOST_BIAS_ROWS = 32


class Motion(NamedTuple):
    """The robot's own, at the time of the belief."""

    time: float
    travel: Vector
    speed_factor: float
    """Zero without odometry."""
    velocity: np.ndarray
    """In the global frame."""
    spread: float
    """The variance that the position gains in a second, which grows with the cube of time."""
    turn_rates: dict[float, Vector]
    """At the stamps of its own rays, in the order of `Layout.angles`."""


class Rays(NamedTuple):
    """A round's observations as arrays, one row each, with what no state changes."""

    is_own: np.ndarray
    ages: np.ndarray
    directions: np.ndarray
    levers: np.ndarray
    """From the robot as it is now to the ray's own end, in the robot's frame."""
    ends: np.ndarray
    closing: np.ndarray
    """The velocity of this robot, relative to the other end."""
    turn_rates: np.ndarray
    errors: np.ndarray
    lag_errors: np.ndarray
    jitters: np.ndarray
    scales: np.ndarray
    """Of the variances of the scatter and of the bias."""


class Geometry(NamedTuple):
    by_scale: np.ndarray | None
    """By how much the scene shrinks as each far end moves; None where the rays measure that."""
    misses: list[float]
    """In metres."""
    spreads: np.ndarray
    """The variance of the position relative to the other end, over the squared range."""
    stretches: np.ndarray | None = None
    """For each row of the state, the matrix by which its error stretches the measured scene."""


def rays_of(observations: list[Observation], motion: Motion) -> Rays:
    d = len(motion.travel)
    still, rows = (0.0,) * len(generators(d)), []
    for line, ray, end, travel, scatter_ratio in observations:
        age, is_own = motion.time - ray.stamp, line.is_own
        moves = zip(travel, motion.travel, ray.offset, strict=True)
        rows.append(
            (
                is_own,
                age,
                end.jitter + motion.spread * abs(age) ** 3,
                scatter_ratio * (_PEER_FACTOR if end.is_peer else 1),
                *ray.direction,
                *[motion.speed_factor * (then - now) + x for then, now, x in moves],
                *end.position.tolist(),
                *end.velocity,
                *(motion.turn_rates[ray.stamp] if is_own else still),
            )
        )
    table = np.array(rows)
    directions, levers, ends, velocities = (table[:, 4 + n * d : 4 + n * d + d] for n in range(4))
    errors = np.array([each.end.errors for each in observations])
    return Rays(
        table[:, 0] > 0,
        table[:, 1],
        directions,
        levers,
        ends,
        motion.velocity - velocities,
        table[:, 4 + 4 * d :],
        errors,
        np.array([each.end.lag_errors for each in observations]),
        table[:, 2],
        table[:, 3],
    )


@cache
def line_block(dimension: int, is_own: bool) -> Block:
    bias = Bias.OF_LENS if is_own else Bias.OF_LINE
    return Block("line", (bias,) * (dimension - 1), _MOST_BIAS_ROWS // (dimension - 1))


def measure(
    belief: Belief, rays: Rays, first_rows: list[int], scatter: float, span: float
) -> tuple[Measurement, Geometry]:
    """The innovations are angles. `first_rows` are those of the rays' biases."""
    layout, mean, ages = belief.layout, belief.mean, rays.ages[:, None]
    d, count = layout.dimension, len(ages)
    robot = Pose(belief.position_before(rays.ages), belief.rotation())
    sight = Sight(rays.directions, robot, Pose(rays.ends), Pose(rays.levers), on_body=rays.is_own)
    ranges, by_end = sight.ranges, sight.by_observer_position

    # An error is the truth less the belief, so it shows in the innovation with the other sign.
    by_state = np.zeros((count, d - 1, len(mean)))
    by_state[:, :, layout.position] = -by_end
    by_state[:, :, layout.velocity] = by_end * ages[..., None]
    by_state[:, :, layout.acceleration] = by_end * (-(ages**2) / 2)[..., None]
    by_state[:, :, layout.angles] = -sight.by_observer_angles
    by_lag = by_end @ rays.closing[:, :, None] + sight.by_own_turn @ rays.turn_rates[:, :, None]
    by_state[:, :, layout.lag] = by_lag[:, :, 0] * rays.is_own[:, None]
    jacobian = by_state.reshape(count * (d - 1), -1)
    bias_rows = np.add.outer(first_rows, np.arange(d - 1)).ravel()
    scales = rays.scales * (1 + (min(_NEAR_M, span / 4) / ranges) ** 2)
    roots = np.repeat(np.sqrt(scales), d - 1)
    jacobian[np.arange(len(jacobian)), bias_rows] = roots
    borrowed = np.concatenate([by_end, sight.by_own_turn - sight.by_turn], axis=2) @ rays.errors
    borrowed += by_lag * (rays.lag_errors * ~rays.is_own[:, None])[:, None]

    apart = rays.errors[:, :d] - belief.shared[:d]
    squares = ranges**2
    spreads = (belief.private[:d, :d].trace() + (apart * apart).sum(axis=(1, 2))) / squares
    measurement = Measurement(
        sight.residuals.ravel() - roots * mean[bias_rows],
        jacobian,
        borrowed.reshape(len(jacobian), -1),
        {Noise.SCATTER: np.diag(scatter * roots**2)},
        # The last term is the error of the linearization.
        np.diag(np.repeat(rays.jitters / squares + spreads**2, d - 1)),
    )
    misses = (2 * ranges * np.sin(sight.angles / 2)).tolist()
    # The scale's error is the share by which the ranges are too short, mostly that of the nearest.
    by_scale = sight.predicted / (ranges**3 * (1 / squares).sum())[:, None]
    return measurement, Geometry(by_scale, misses, spreads)


def carry_errors(belief: Belief, change: np.ndarray, rays: Rays, geometry: Geometry) -> None:
    """Move the errors along with a correction of the mean.

    No ray shows that the whole scene is turned or scaled. Those two errors must stay a turn and a
    scaling at the corrected pose, or the rays' noise would pass for a measure of them.
    """
    layout, d = belief.layout, belief.layout.dimension
    moves = np.zeros((len(change), 2))
    for rows in (layout.position, layout.velocity):
        moves[rows, 0] = change[rows]
        moves[rows, 1] = generators(d)[0] @ change[rows] * belief.has_heading
    by_ends = np.zeros_like(rays.ends) if geometry.by_scale is None else geometry.by_scale
    amounts = np.zeros((2, len(change)))
    amounts[0, :d], amounts[1, layout.yaw] = -by_ends.sum(axis=0), 1.0
    carried = np.eye(len(change)) + moves @ amounts
    if geometry.stretches is not None:
        for rows in (layout.position, layout.velocity):
            carried[rows] += (geometry.stretches @ change[rows]).T
    belief.transform(carried)
    belief.shared[:] += moves[:, :1] * (
        by_ends.ravel() @ rays.errors[:, :d].reshape(by_ends.size, -1)
    )
