"""A printed tag of known size, as one image shows it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry import squares
from bearing_localization.geometry.directions import axes_across, unit
from bearing_localization.geometry.rotations import IDENTITY, as_matrix, rotate

CORNER_SIGMA_PX = 0.5
CORNER_BIAS_PX = 0.4
"""Beside its scatter, a corner errs by this much for as long as the view stays the same."""
MOUNT_SIGMA = math.radians(1.0)
SCALE_SIGMA = 0.01
"""Of a calibrated focal length, and of the size at which a printer prints."""
_TILT_SIGMA = math.radians(3.0)


@dataclass(frozen=True, eq=False)
class Square:
    label: str
    camera: int
    corners: tuple[Vector, ...]
    """Unit directions in the sensor's frame, in the order of `squares.CORNERS`."""
    pixel: float
    """The angle of one."""
    size: float
    facing: Vector | None
    """Its rotation on its carrier, or in the global frame once `tags.faced` has put it there."""
    rotation: Vector = IDENTITY
    """Of the sensor, in the frame of the robot's orientation."""
    eye: Vector = (0.0, 0.0, 0.0)
    """The sensor's offset in that frame."""
    samples: int = 1
    """Of how many images its corners are the mean."""

    @cached_property
    def sensor_matrix(self) -> np.ndarray:
        return as_matrix(self.rotation)

    @cached_property
    def facing_matrix(self) -> np.ndarray | None:
        """On a wall, gravity shows which way up the print hangs, so that need not be given."""
        if self.facing is None:
            return None
        matrix = as_matrix(self.facing)
        if abs(matrix[2, 0]) > squares.UPRIGHT:
            return matrix
        turns = squares.quarter_turns(self.outline, self.sensor_matrix[2], matrix[2, 1:])
        return matrix @ np.linalg.matrix_power([[1, 0, 0], [0, 0, -1], [0, 1, 0]], turns % 4)

    @cached_property
    def outline(self) -> squares.Outline:
        return squares.outline_of(np.array(self.corners))

    @cached_property
    def resection(self) -> squares.Resection:
        """In the frame of the robot's orientation."""
        corners = self.corners @ self.sensor_matrix.T
        sigma = self.pixel * math.hypot(CORNER_SIGMA_PX / math.sqrt(self.samples), CORNER_BIAS_PX)
        found = squares.resect(corners, self.size, self.facing_matrix, sigma, _TILT_SIGMA)
        scaling = 2 * SCALE_SIGMA**2 * float(found.gap @ found.gap)
        return found._replace(range_variance=found.range_variance + scaling)

    def is_steep(self, dimension: int) -> bool:
        """Whether it lies so far above or below a plane that its direction there says little."""
        return dimension == 2 and rotate(self.rotation, self.corners[0])[2] ** 2 > 0.5

    @property
    def apparent_size(self) -> float:
        """The sum of its diagonals' angles."""
        first, second, third, fourth = self.corners
        return math.dist(first, third) + math.dist(second, fourth)


def crossing(
    gap: np.ndarray, range_variance: float, dimension: int
) -> list[tuple[np.ndarray, float]]:
    """A square's place as two rays that end there, so that it needs no model of its own.

    One runs along the line of sight, and one across it. Each is a vector as long as the range, with
    the variance of its angle beyond that of any ray.
    """
    distance, along = math.hypot(*gap), unit(gap[:dimension] + 1e-9)
    level = float(gap[:dimension] @ gap[:dimension]) / distance**2
    # In a plane, a tilt moves what is above or below.
    by_tilt, by_range = (1 - level) * MOUNT_SIGMA**2, level * range_variance / distance**2
    return [(distance * along, by_tilt), (distance * axes_across(along)[0], by_tilt + by_range)]


def averaged(views: Sequence[Square]) -> Square:
    """The last, with the mean corners of all in which it has not moved by more than noise."""
    last = views[-1]
    corners = np.array([each.corners for each in views if each.camera == last.camera])
    alike = corners[abs(corners - corners[-1]).max(axis=(1, 2)) < 4 * CORNER_SIGMA_PX * last.pixel]
    if len(alike) == 1:
        return last
    mean = tuple(map(tuple, unit(alike.mean(axis=0)).tolist()))
    return replace(last, corners=mean, samples=len(alike))
