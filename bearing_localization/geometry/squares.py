"""What the directions to a flat square's four corners say of its pose.

Its x axis points out of its face, and its z axis up the print.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import rotation_matrices, wrap
from bearing_localization.geometry.directions import Pose, Sight, axes_across, unit
from bearing_localization.geometry.least_squares import Linearization, refine
from bearing_localization.geometry.probability import CLEAR

CORNERS = np.array([[0, -1, -1], [0, 1, -1], [0, 1, 1], [0, -1, 1]]) / 2
"""Of a side of 1, as the print is read: bottom left, bottom right, top right, top left."""
UPRIGHT = 0.3
"""A tag is on a wall while the sine of its slant is below this."""
_YAW_STEP = math.radians(3)
_YAWS = np.arange(-math.pi / 2, math.pi / 2 + 1e-9, _YAW_STEP)


class Outline(NamedTuple):
    """In closed form, in the frame of the directions."""

    centre: np.ndarray
    """A unit vector."""
    reach: float
    """The range, in sides."""
    sides: np.ndarray
    """How the y and the z axis appear, as columns that lie across the line of sight."""
    rotation: np.ndarray
    """The likelier of the two that fit, which are mirrored about the line of sight."""


class Resection(NamedTuple):
    """For a sensor that knows which way is up, but not its yaw."""

    gap: np.ndarray
    """From the sensor to the centre."""
    range_variance: float
    yaw: float
    """From the frame of the directions to that of the square's given rotation."""
    yaw_variance: float
    """It covers every yaw that fits, and so both poses where they are hard to tell apart."""


def smallest_turn(corners: Sequence[tuple[float, ...]]) -> float:
    """The least area at any corner, on the unit sphere.

    It is positive just for a convex outline that is seen from the front.
    """
    least = math.inf
    for n in range(4):
        (a, b, c), (d, e, f), (g, h, i) = corners[n - 2], corners[n - 1], corners[n]
        least = min(least, a * (f * h - e * i) + b * (d * i - f * g) + c * (e * g - d * h))
    return least


def outline_of(corners: np.ndarray) -> Outline:
    """By the projection's slope at the centre, as in Collins and Bartoli's IPPE."""
    # The diagonals' planes meet in the centre: that is the one way to balance opposite corners.
    balance = np.linalg.solve((corners[:3] * [[1], [-1], [1]]).T, corners[3])
    points = corners * np.append(balance, 1.0)[:, None]
    middle = points.mean(axis=0)
    centre = unit(middle)
    edges = points.T @ CORNERS[:, 1:] / (middle @ centre)
    depths = centre @ edges
    sides = edges - np.outer(centre, depths)
    (small, large), axes = np.linalg.eigh(sides.T @ sides)
    sides /= math.sqrt(large)
    receding = axes[:, 0] * math.sqrt(max(1 - small / large, 0.0))
    (y0, z0), (y1, z1), (y2, z2) = (
        sides + np.outer(centre, receding) * math.copysign(1, receding @ depths)
    ).tolist()
    rotation = [
        [y1 * z2 - y2 * z1, y0, z0],
        [y2 * z0 - y0 * z2, y1, z1],
        [y0 * z1 - y1 * z0, y2, z2],
    ]
    return Outline(centre, large**-0.5, sides, np.array(rotation))


def quarter_turns(outline: Outline, up: np.ndarray, up_on_print: np.ndarray) -> int:
    """How far an upright square is turned from the way in which it should hang, anticlockwise.

    `up` is in the outline's frame, and `up_on_print` in y and z of the square as it should hang.
    """
    across = axes_across(outline.centre)
    y, z = np.linalg.solve(across @ outline.sides, across @ up)
    return round((math.atan2(up_on_print[1], up_on_print[0]) - math.atan2(z, y)) / (math.pi / 2))


def resect(
    corners: np.ndarray, size: float, facing: np.ndarray | None, sigma: float, tilt_sigma: float
) -> Resection:
    """`corners` are in a frame with z up, and each errs by `sigma`.

    `facing` is the square's rotation in a frame that differs from that one by an unknown yaw, and
    by a tilt of about `tilt_sigma`.
    """
    outline = outline_of(corners)
    distance = size * outline.reach
    range_variance = (distance * outline.reach * sigma) ** 2
    if facing is None:
        return Resection(distance * outline.centre, range_variance, 0.0, math.inf)
    # The yaw that turns the likelier pose most nearly into the given one.
    between = facing @ outline.rotation.T
    likely = math.atan2(between[1, 0] - between[0, 1], between[0, 0] + between[1, 1])
    if abs(facing[2, 0]) < 0.5:
        # Both poses of an upright square lie within a right angle of the face-on one.
        likely = math.atan2(facing[1, 0], facing[0, 0]) - math.atan2(*-outline.centre[1::-1])
    yaws = likely + _YAWS
    points = size * CORNERS @ (rotation_matrices(-yaws[:, None], 3) @ facing).swapaxes(1, 2)
    priors = np.tile([0.0, 0.0, 0.0, tilt_sigma**-2, tilt_sigma**-2], (len(yaws), 1))

    def sight_of(unknowns: np.ndarray) -> Sight:
        tilts = rotation_matrices(unknowns[:, 2:] * [0, 1, 1], 3)
        target = Pose(unknowns[:, None, :3], tilts[:, None])
        return Sight(corners, Pose(np.zeros(3)), target, point=points)

    def linearize(unknowns: np.ndarray, _: int) -> Linearization:
        sight = sight_of(unknowns)
        by_all = np.concatenate([sight.by_target_position, sight.by_target_angles[..., 1:]], axis=3)
        weights, reach = (
            np.full((len(yaws), 4), sigma**-2),
            np.array([*[distance / 2] * 3, 0.3, 0.3]),
        )
        return Linearization(sight.residuals, by_all, weights, priors, unknowns, reach)

    starts = np.tile([*distance * outline.centre, 0.0, 0.0], (len(yaws), 1))
    fitted = refine(linearize, starts, range(2))
    costs = (sight_of(fitted).angles ** 2).sum(axis=1) / sigma**2 + (priors * fitted**2).sum(axis=1)
    return _covering(yaws, fitted[:, :3], costs, range_variance)


def _covering(
    yaws: np.ndarray, gaps: np.ndarray, costs: np.ndarray, range_variance: float
) -> Resection:
    best = int(costs.argmin())
    # The grid's steps cost something too, so the least cost is taken from a parabola.
    before, at, after = costs.take([best - 1, best, best + 1], mode="clip")
    shift = (before - after) / (2 * (before - 2 * at + after) + 1e-12)
    least = at - (before - after) * shift / 4
    # Eight numbers fix four unknowns. A cost beyond four shows that the corners are noisier.
    misfit = max(least / 4, 1.0)
    excess = (costs - at) / misfit
    odds = np.exp(-excess / 2)
    odds /= odds.sum()
    yaw = odds @ yaws if odds[best] < 0.5 else yaws[best] + shift * _YAW_STEP
    rivals = abs(yaws - yaw)[excess < CLEAR**2].max() / CLEAR
    variance = max(odds @ (yaws - yaw) ** 2, rivals**2, _YAW_STEP**2 / 12)
    return Resection(odds @ gaps, misfit * range_variance, wrap(float(yaw)), float(variance))
