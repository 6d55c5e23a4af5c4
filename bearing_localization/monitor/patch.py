"""A Kalman filter on the errors of some followers' published positions and headings.

Those unknowns make it linear. For each source it also carries what a constant fault of that source
would do to the answer. With the evidence for one, that gives the fit without the source.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import generators
from bearing_localization.monitor.evidence import Innovation, blocks_by_source


class Step(NamedTuple):
    """How a follower has moved since the last second; or a row of that for each of several."""

    travel: np.ndarray
    """By odometry."""
    correction: np.ndarray
    """By how much its published position and yaw have changed beyond that."""
    variances: np.ndarray
    """Of odometry's error in those. Infinite where nothing ties the two seconds together."""
    duration: float | np.ndarray


class Rows(NamedTuple):
    """Readings in standard deviations. Each ties two nodes, and shows faults of two sources."""

    readings: np.ndarray
    nodes: np.ndarray
    by_errors: np.ndarray
    sources: np.ndarray
    by_faults: np.ndarray
    is_sighting: np.ndarray


class Patch:
    """Followers and sources keep their numbers in the fleet, and are sorted by them."""

    def __init__(self, unknown: np.ndarray) -> None:
        """`unknown` are the variances of a position and a yaw that nothing has measured."""
        self.followers = self.sources = np.empty(0, int)
        self.covariance = np.empty((0, 0))
        self.values = np.empty((0, 1))
        """The errors; and then by source, the columns that take a fault to what it adds to them."""
        self._unknown, self._dimension = unknown, len(unknown) - 1

    def regroup(self, followers: np.ndarray, sources: np.ndarray) -> None:
        if np.array_equal(followers, self.followers) and np.array_equal(sources, self.sources):
            return
        d = self._dimension
        old, new = np.intersect1d(self.followers, followers, return_indices=True)[1:]
        old, new = rows_of(old, d), rows_of(new, d)
        before, after = np.intersect1d(self.sources, sources, return_indices=True)[1:]
        covariance = np.diag(np.tile(self._unknown, len(followers)))
        covariance[np.ix_(new, new)] = self.covariance[np.ix_(old, old)]
        values = np.zeros((len(covariance), 1 + d * len(sources)))
        values[np.ix_(new, columns_of(after, d))] = self.values[np.ix_(old, columns_of(before, d))]
        self.followers, self.sources = followers, sources
        self.covariance, self.values = covariance, values

    def move(
        self, followers: np.ndarray, steps: Step, odometries: np.ndarray, shares: np.ndarray
    ) -> None:
        """The truth is taken to lie somewhere between odometry and the published motion.

        `odometries` are sources. Each of the patches that share a follower gets only a share of
        what its odometry tells, so that together they do not count it twice.
        """
        d, covariance, values = self._dimension, self.covariance, self.values
        poses = rows_of(np.searchsorted(self.followers, followers), d).reshape(-1, d + 1)
        positions, yaws = poses[:, :d], poses[:, d]
        swings = steps.travel @ generators(d)[0].T
        for matrix in (values, covariance, covariance.T):
            matrix[positions] += swings[..., None] * matrix[yaws, None]
        values[poses, 0] += steps.correction
        columns = columns_of(np.searchsorted(self.sources, odometries), d)[1:].reshape(-1, d)
        values[positions, columns] += np.reshape(steps.duration, (-1, 1))
        noise = steps.correction[:, None] * steps.correction[..., None]
        noise[:, :d, d] = noise[:, d, :d] = 0.0
        noise[:, range(d + 1), range(d + 1)] += steps.variances
        covariance[poses[..., None], poses[:, None]] += noise / shares[:, None, None]
        is_lost = ~(covariance.diagonal()[poses] < self._unknown)
        lost = poses[is_lost]
        covariance[lost] = covariance[:, lost] = values[lost] = 0.0
        covariance[lost, lost] = self._unknown[np.nonzero(is_lost)[1]]

    def add(self, rows: Rows) -> Innovation:
        d = self._dimension
        by_errors = _spread(rows.nodes, rows.by_errors, self.followers)
        misses = np.column_stack(
            [rows.readings, _spread(rows.sources, rows.by_faults, self.sources)]
        )
        misses -= by_errors @ self.values
        covariance = np.linalg.inv(np.linalg.inv(self.covariance) + by_errors.T @ by_errors)
        self.covariance = (covariance + covariance.T) / 2
        pulls = by_errors.T @ misses
        changes = self.covariance @ pulls
        self.values += changes
        firsts = misses[:, 0] @ misses - changes[:, 0] @ pulls
        information = blocks_by_source(misses[:, 1:], misses[:, 1:], d)
        information -= blocks_by_source(pulls[:, 1:], changes[:, 1:], d)
        count = int(rows.is_sighting.sum())
        return Innovation(self.sources, firsts[1:].reshape(-1, d), information, firsts[0], count)


def rows_of(followers: np.ndarray, dimension: int) -> np.ndarray:
    return np.add.outer((dimension + 1) * followers, np.arange(dimension + 1)).ravel()


def columns_of(sources: np.ndarray, dimension: int) -> np.ndarray:
    """That of the errors comes first."""
    return np.append(0, np.add.outer(dimension * sources, np.arange(1, dimension + 1)))


def _spread(numbers: np.ndarray, blocks: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A matrix with columns for the `known` numbers. The blocks of others are left out."""
    matrix = np.zeros((len(numbers), len(known) + 1, blocks.shape[2]))
    slots = np.where(np.isin(numbers, known), np.searchsorted(known, numbers), -1)
    for end in range(numbers.shape[1]):
        matrix[np.arange(len(numbers)), slots[:, end]] += blocks[:, end]
    return matrix[:, :-1].reshape(len(numbers), len(known) * blocks.shape[2])
