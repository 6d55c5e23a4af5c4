"""Sample errors that give a linear protocol its covariance.

A probe is one draw of everything that can be wrong: the start, each bearing, each step of
odometry. It goes through the same linear update as the position, so it becomes a draw of the
position's error. In a direction that no sighting pins down, it never shrinks.

A bundle is an array with the position in its first row, and a probe in each further row.
"""

from __future__ import annotations

import zlib
from functools import lru_cache

import numpy as np

PROBES = 16
# A covariance from so few draws needs this factor for its 95 % ellipse to hold (Hotelling's T²).
_SMALL_SAMPLE_FACTOR = 1.5


def generator(label: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(label.encode(errors="replace")))


@lru_cache(maxsize=1024)
def draws(label: str, dimension: int) -> np.ndarray:
    """Unit normal draws, shaped as a bundle at the origin; the same on every robot."""
    bundle = generator(label).standard_normal((1 + PROBES, dimension))
    bundle[0] = 0.0
    bundle.flags.writeable = False
    return bundle


def edge_draws(name: str, other: str, dimension: int) -> np.ndarray:
    """The two ends of an edge see the same bearing error, with opposite signs."""
    if name < other:
        return draws(f"{name} {other}", dimension)
    return -draws(f"{other} {name}", dimension)


def bundle_from(name: str, position: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """For a robot known only by its covariance. Its error may be its own or the whole fleet's."""
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
    bundle = (draws(name, len(position)) + draws("", len(position))) @ root
    bundle[0] = position
    return bundle


def covariance_of(bundle: np.ndarray) -> np.ndarray:
    probes = bundle[1:]
    return probes.T @ probes * (_SMALL_SAMPLE_FACTOR / PROBES)
