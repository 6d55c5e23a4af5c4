"""One fit of the whole fleet's recent sightings, tied together by odometry.

Its unknowns are the errors of each published position and heading, which makes it linear. It is
solved a second at a time, as a Kalman filter. For each source it also carries what a constant fault
of that source would do to the answer, and the evidence for one. From those follows the fit without
that source, at no further cost.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from bearing_localization.geometry.angles import generators
from bearing_localization.geometry.directions import Pose, Sight
from bearing_localization.monitor.misses import Heading, Misses, Nodes

# Evidence fades over these times: a short one for a sudden fault, and a long one for a small one.
MEMORIES_S = np.array([4.0, 30.0])


class Step(NamedTuple):
    """How a follower has moved since the last second."""

    travel: np.ndarray
    """By odometry."""
    correction: np.ndarray
    """By how much its published position and yaw have changed beyond that."""
    variances: np.ndarray
    """Of odometry's error in those. Infinite where nothing ties the two seconds together."""
    duration: float


class Faults(NamedTuple):
    """For each of `MEMORIES_S` and each source, the fault that would explain most."""

    sizes: np.ndarray
    covariances: np.ndarray
    scores: np.ndarray
    """By how much it would lower χ²."""


class WindowFit:
    def __init__(self, nodes: Nodes, dimension: int, span: float) -> None:
        self.sources = [(name, "position") for name in nodes.names] + [
            (name, part) for part in ("odometry", "heading") for name in nodes.followers
        ]
        """A follower's position is wrong if others see it in the wrong place."""
        self.sources += [(name, "facing") for name in nodes.faced]
        self._numbers = {source: number for number, source in enumerate(self.sources)}
        self._nodes, self._followers = len(nodes.names), len(nodes.followers)
        self._dimension = d = dimension
        self._unknown = np.array([*[(30 * span) ** 2] * d, math.pi**2])
        size, sources = self._followers * (d + 1), len(self.sources)
        self._errors = np.zeros(size)
        self._covariance = np.diag(np.tile(self._unknown, self._followers))
        self._effects = np.zeros((size, sources * d))
        self._slopes = np.zeros((len(MEMORIES_S), sources, d))
        self._information = np.zeros((len(MEMORIES_S), sources, d, d))
        self.squares = np.zeros(len(MEMORIES_S))
        """χ², fading as the evidence does."""
        self.rows = np.zeros(len(MEMORIES_S))

    @property
    def errors(self) -> np.ndarray:
        """For each follower: of its position, and of its yaw."""
        return self._errors.reshape(self._followers, self._dimension + 1)

    @property
    def variances(self) -> np.ndarray:
        return self._covariance.diagonal().reshape(self.errors.shape)

    @property
    def effects(self) -> np.ndarray:
        """By follower and source, the matrix that takes a fault to what it adds to `errors`."""
        shape = *self.errors.shape, len(self.sources), self._dimension
        return self._effects.reshape(shape).swapaxes(1, 2)

    def faults(self) -> Faults:
        covariances = np.linalg.inv(self._information + np.eye(self._dimension) / self._unknown[0])
        sizes = np.einsum("msij,msj->msi", covariances, self._slopes)
        return Faults(sizes, covariances, (sizes * self._slopes).sum(axis=2))

    def move(self, follower: int, step: Step) -> None:
        """The truth is taken to lie somewhere between odometry and the published motion."""
        d, covariance = self._dimension, self._covariance
        first = follower * (d + 1)
        position, yaw, pose = slice(first, first + d), first + d, slice(first, first + d + 1)
        swing = generators(d)[0] @ step.travel
        for matrix in (self._errors[:, None], self._effects, covariance, covariance.T):
            matrix[position] += swing[:, None] * matrix[yaw]
        self._errors[pose] += step.correction
        odometry = (self._nodes + follower) * d
        self._effects[position, odometry : odometry + d] += step.duration * np.eye(d)
        covariance[position, position] += np.outer(step.correction[:d], step.correction[:d])
        covariance[yaw, yaw] += step.correction[d] ** 2
        for row, variance, unknown in zip(
            range(first, yaw + 1), step.variances, self._unknown, strict=True
        ):
            covariance[row, row] += variance
            if not covariance[row, row] < unknown:
                covariance[row] = covariance[:, row] = self._effects[row] = self._errors[row] = 0.0
                covariance[row, row] = unknown

    def add(self, misses: Misses, headings: list[Heading], elapsed: float) -> None:
        kept = np.exp(-elapsed / MEMORIES_S)
        for evidence in (self._slopes, self._information, self.squares, self.rows):
            evidence.T[...] *= kept
        if misses.is_outlier.all():
            return
        readings, by_errors, by_faults = self._whitened(misses, headings)
        innovations = readings - by_errors @ self._errors
        signatures = by_faults - by_errors @ self._effects
        transposed = by_errors.T
        information = np.linalg.inv(self._covariance) + (transposed @ by_errors).toarray()
        covariance = np.linalg.inv(information)
        self._covariance = covariance = (covariance + covariance.T) / 2
        pull, pulls = transposed @ innovations, transposed @ signatures
        change, changes = covariance @ pull, covariance @ pulls
        self._errors += change
        self._effects += changes
        self._slopes += (innovations @ signatures - change @ pulls).reshape(-1, self._dimension)
        self._information += self._blocks(signatures, signatures) - self._blocks(pulls, changes)
        self.squares += innovations @ innovations - pull @ change
        self.rows += np.count_nonzero(~misses.is_outlier) * (self._dimension - 1)

    def _blocks(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Those on the diagonal of leftᵀ · right, one for each source."""
        shape = len(left), len(self.sources), self._dimension
        return left.reshape(shape).transpose(1, 2, 0) @ right.reshape(shape).swapaxes(0, 1)

    def _whitened(
        self, misses: Misses, headings: list[Heading]
    ) -> tuple[np.ndarray, csr_matrix, np.ndarray]:
        """The readings in standard deviations, and how errors and faults would show in them."""
        d, followers = self._dimension, self._followers
        seen = Misses(*(column[~misses.is_outlier] for column in misses))
        origin, sigmas = Pose(np.zeros(d)), seen.fit_sigmas[:, None]
        sight = Sight(seen.directions, origin, Pose(seen.gaps + seen.levers), Pose(seen.levers))
        by_target = (sight.by_observer_position / sigmas[..., None]).reshape(-1, d)
        by_yaw = (sight.by_observer_angles[..., 0] / sigmas).ravel()
        observers, targets = np.repeat([seen.observers, seen.targets], d - 1, axis=1)
        rows, count = np.arange(len(observers)), len(observers) + len(headings)

        readings = np.resize(sight.residuals / sigmas, count)
        by_errors = np.zeros((count, self._nodes, d + 1))
        by_errors[rows, observers] = np.column_stack([by_target, by_yaw])
        by_errors[rows, targets, :d] = -by_target
        by_faults = np.zeros((count, len(self.sources), d))
        by_faults[rows, observers] = -by_target * (observers >= followers)[:, None]
        by_faults[rows, targets] = by_target
        for row, (follower, miss, variance, source, carrier) in enumerate(headings, len(rows)):
            weight = variance**-0.5
            readings[row], by_errors[row, follower, d] = weight * miss, weight
            by_faults[row, self._numbers[source], 0] = weight
            if carrier is not None:
                by_errors[row, carrier, d] -= weight
        by_followers = csr_matrix(by_errors[:, :followers].reshape(count, -1))
        return readings, by_followers, by_faults.reshape(count, -1)
