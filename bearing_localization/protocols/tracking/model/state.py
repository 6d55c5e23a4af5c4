"""What a robot believes, and where each quantity sits in its state."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import generators, rotation_matrices
from bearing_localization.protocols.notes import SHARED_ERRORS

# Beyond this, the yaw is too uncertain to turn anything by.
UNKNOWN_YAW_VARIANCE = 0.5**2


class Noise(IntEnum):
    """The kinds of error whose size is learned."""

    SCATTER = 0
    """The part of a ray's error that is new in each ray."""
    BIAS = 1
    """The part that lasts, as a lens, a reflection or a survey causes it."""
    RENEWAL = 2
    """How often in a second that part changes. This one is a rate, not a variance."""
    ODOMETRY = 3
    MANOEUVRE = 4
    """The velocity of a robot without odometry."""
    ACCELERATION = 5
    WANDER = 6
    """What a yaw that no compass holds gains in a second."""
    TURNING = 7
    """What it gains in a turn of one radian."""
    TILT = 8
    CORNER = 9
    """Of each corner of a tag by itself, in pixels."""


class Layout:
    """The pose comes first. After `size` come the rows of `Biases`."""

    def __init__(self, dimension: int) -> None:
        self.dimension = d = dimension
        angles = len(generators(d))
        self.position = slice(0, d)
        self.yaw = d
        """From the frame of the robot's own orientation to the global frame."""
        self.tilt = slice(d + 1, d + angles)
        self.angles = slice(d, d + angles)
        self.velocity = slice(d + angles, 2 * d + angles)
        """That which odometry misses, which is all of it where there is none."""
        self.acceleration = slice(2 * d + angles, 3 * d + angles)
        """Only where there is no odometry."""
        first = self.acceleration.stop
        self.scale, self.turn_loss = first, first + 1
        """Of odometry's speed: its error, and what turning takes off."""
        self.drift, self.turn_scale = first + 2, first + 3
        """Of a yaw that no compass holds."""
        self.lag = first + 4
        """How long before their stamps the sightings are made, beyond what is declared."""
        self.size = first + 5
        self.told = np.array([*range(d + 1), self.lag])
        """The rows whose errors neighbours are told."""


class Prior(NamedTuple):
    """The pose that a filter starts from."""

    pose: np.ndarray
    """The position, and `Layout.angles`."""
    covariance: np.ndarray
    errors: np.ndarray | float = 0.0
    """A further error, as weights on the shared errors."""
    outvotes_compass: bool = False


class Belief:
    """A mean, and an error with a part that is private and a part that others may share."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        size = layout.size
        self.mean = np.zeros(size)
        self.matrices = np.zeros((1 + len(Noise), size, size))
        """`private`, and then `causes`."""
        self.columns = np.zeros((size, SHARED_ERRORS + len(Noise)))
        """`shared`, and then `sensitivities`."""
        self._rotation = b"", np.empty(0)

    @property
    def private(self) -> np.ndarray:
        """The covariance of the error that is independent of every other robot's."""
        return self.matrices[0]

    @property
    def causes(self) -> np.ndarray:
        """For each `Noise`, the covariance that it has caused."""
        return self.matrices[1:]

    @property
    def shared(self) -> np.ndarray:
        """The rest of the error, as weights on the unit variables that the fleet shares."""
        return self.columns[:, :SHARED_ERRORS]

    @property
    def sensitivities(self) -> np.ndarray:
        """For each `Noise`, how the mean would differ with the logarithm of its variance."""
        return self.columns[:, SHARED_ERRORS:]

    def covariance(self, rows: slice) -> np.ndarray:
        shared = self.shared[rows]
        return self.private[rows, rows] + shared @ shared.T

    @property
    def position_covariance(self) -> np.ndarray:
        return self.covariance(self.layout.position)

    def position_before(self, ages: np.ndarray) -> np.ndarray:
        """A row for each age, but for what odometry has measured since."""
        layout, mean, ages = self.layout, self.mean, ages[:, None]
        velocities = mean[layout.velocity] - ages / 2 * mean[layout.acceleration]
        return mean[layout.position] - ages * velocities

    def variance(self, row: int) -> float:
        shared = self.shared[row]
        return float(self.matrices[0, row, row] + shared @ shared)

    def column(self, row: int) -> np.ndarray:
        """The covariance of all rows with that one."""
        return self.private[row] + self.shared @ self.shared[row]

    @property
    def has_heading(self) -> bool:
        return self.variance(self.layout.yaw) < UNKNOWN_YAW_VARIANCE

    def rotation(self) -> np.ndarray:
        angles = self.mean[self.layout.angles]
        if (key := angles.tobytes()) != self._rotation[0]:
            self._rotation = key, rotation_matrices(angles, self.layout.dimension)
        return self._rotation[1]

    def transform(self, matrix: np.ndarray) -> None:
        """The error becomes `matrix` times itself. The biases, which are many, may only fade."""
        size, kept = self.layout.size, matrix.diagonal()
        upper = matrix[:size] @ self.matrices
        self.matrices = self.matrices * np.outer(kept, kept)
        self.matrices[:, :size, :size] = upper @ matrix[:size].T
        self.matrices[:, :size, size:] = across = upper[:, :, size:] * kept[size:]
        self.matrices[:, size:, :size] = across.swapaxes(1, 2)
        self.columns = matrix @ self.columns

    def add_noise(self, rows: slice | int, variance: float, cause: Noise | None = None) -> None:
        for row in [rows] if isinstance(rows, int) else range(rows.start, rows.stop):
            self.matrices[0, row, row] += variance
            if cause is not None:
                self.matrices[1 + cause, row, row] += variance

    def widening(self, growth: np.ndarray) -> np.ndarray:
        """So many times what each `Noise` has caused. No calibration can become less known."""
        added = growth[:, None, None] * self.causes
        calibrations = slice(self.layout.scale, self.layout.size)
        added[:, calibrations], added[:, :, calibrations] = 0.0, 0.0
        return added

    def widen(self, added: np.ndarray) -> None:
        self.matrices[1:] += added
        self.matrices[0] += added.sum(axis=0)

    def forget(self, rows: slice) -> None:
        """Leave those rows at zero and with no error, for a new one to be added."""
        self.mean[rows] = 0.0
        self.matrices[:, rows], self.matrices[:, :, rows], self.columns[rows] = 0.0, 0.0, 0.0

    def extend(self, count: int) -> slice:
        """Add rows with no error, and return them."""
        size, matrices, columns = len(self.mean), self.matrices, self.columns
        self.mean = np.append(self.mean, np.zeros(count))
        self.matrices = np.zeros((len(matrices), size + count, size + count))
        self.columns = np.zeros((size + count, columns.shape[1]))
        self.matrices[:, :size, :size], self.columns[:size] = matrices, columns
        return slice(size, size + count)

    def remove(self, rows: slice) -> None:
        self.mean = np.delete(self.mean, rows)
        self.matrices = np.delete(np.delete(self.matrices, rows, 1), rows, 2)
        self.columns = np.delete(self.columns, rows, 0)
