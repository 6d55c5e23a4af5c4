"""Small sets of angles, as arrays: the yaw and, in 3-D, a tilt about x and about y."""

from __future__ import annotations

import math
from functools import cache
from typing import TypeVar

import numpy as np

Angles = TypeVar("Angles", float, np.ndarray)


def wrap(angles: Angles) -> Angles:
    """To within ±π."""
    return (angles + math.pi) % math.tau - math.pi


@cache
def generators(dimension: int) -> np.ndarray:
    """For each angle, the matrix that gives how a vector changes with it."""
    planes = [(0, 1), (1, 2), (2, 0)] if dimension == 3 else [(0, 1)]
    result = np.zeros((len(planes), dimension, dimension))
    for generator, (first, second) in zip(result, planes, strict=True):
        generator[second, first], generator[first, second] = 1.0, -1.0
    return result


def swings(vectors: np.ndarray) -> np.ndarray:
    """How each vector changes with the angles: a column for each."""
    return np.einsum("aij,...j->...ia", generators(vectors.shape[-1]), vectors)


def rotation_matrices(angles: np.ndarray, dimension: int) -> np.ndarray:
    """They turn by the yaw and then by the tilt, if one is given. A tilt must be small."""
    if angles.shape == (1,) and dimension == 2:
        cosine, sine = math.cos(angles[0]), math.sin(angles[0])
        return np.array([[cosine, -sine], [sine, cosine]])
    about_z, *about_xy = generators(dimension)
    yaw, identity = angles[..., :1, None], np.eye(dimension)
    turn = identity + np.sin(yaw) * about_z + (1 - np.cos(yaw)) * (about_z @ about_z)
    if angles.shape[-1] == 1:
        return turn
    tilt = angles[..., 1:2, None] * about_xy[0] + angles[..., 2:, None] * about_xy[1]
    return (identity + tilt + tilt @ tilt / 2) @ turn


def turned(rotations: np.ndarray | None, vectors: np.ndarray) -> np.ndarray:
    """Each vector by its matrix, or all by one. None turns nothing."""
    if rotations is None:
        return vectors
    return (
        vectors @ rotations.T if rotations.ndim == 2 else (rotations @ vectors[..., None])[..., 0]
    )
