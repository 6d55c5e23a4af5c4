"""Unit quaternions (x, y, z, w) on plain floats: one at a time, scipy's cost ten times more."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Vector

IDENTITY = (0.0, 0.0, 0.0, 1.0)


def compose(outer: Vector, inner: Vector) -> Vector:
    ax, ay, az, aw = outer
    bx, by, bz, bw = inner
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def invert(rotation: Vector) -> Vector:
    x, y, z, w = rotation
    return -x, -y, -z, w


def rotate(rotation: Vector, vector: Vector) -> Vector:
    x, y, z, w = rotation
    a, b, c = vector
    u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u


def as_matrix(rotation: Vector) -> np.ndarray:
    x, y, z, w = rotation
    return 2 * np.array(
        [
            [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
            [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
            [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
        ]
    )


def from_rpy(roll: float, pitch: float, yaw: float) -> Vector:
    """About the fixed x, y and z axes in turn, in radians, as in URDF."""
    about_x = (math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2))
    about_y = (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2))
    about_z = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return compose(about_z, compose(about_y, about_x))


OPTICAL_AXES = from_rpy(-math.pi / 2, 0.0, -math.pi / 2)
"""Of a camera, in its link."""


def rpy_deg(matrix: np.ndarray) -> list[float]:
    """As `from_rpy` takes them, but in degrees. Straight up or down, the roll is zero."""
    (a, b, _), (d, e, _), (g, h, i) = matrix.tolist()
    level = math.hypot(a, d)
    roll, yaw = (math.atan2(h, i), math.atan2(d, a)) if level > 1e-6 else (0.0, math.atan2(-b, e))
    return [math.degrees(angle) for angle in (roll, math.atan2(-g, level), yaw)]


def yaw_of(rotation: Vector) -> float:
    """Where the x axis points, counter-clockwise about z."""
    x, y, z, w = rotation
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def rotation_vector(rotation: Vector) -> Vector:
    x, y, z, w = rotation
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return x * scale, y * scale, z * scale


def is_same(one: Vector, other: Vector) -> bool:
    """To a milliradian."""
    return math.hypot(*rotation_vector(compose(one, invert(other)))) < 1e-3


def slerp(start: Vector, end: Vector, share: float) -> Vector:
    """The rotation that is `share` of the short way from `start` to `end`."""
    x, y, z, w = compose(invert(start), end)
    sine = math.hypot(x, y, z)
    if sine == 0:
        return start
    angle = share * math.atan2(sine, abs(w))
    scale = math.copysign(math.sin(angle) / sine, w)
    return compose(start, (x * scale, y * scale, z * scale, math.cos(angle)))
