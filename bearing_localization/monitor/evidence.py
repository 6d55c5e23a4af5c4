"""The sources that may be faulty, and what the sightings so far say against each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# Evidence fades over these times: a short one for a sudden fault, and a long one for a small one.
MEMORIES_S = np.array([4.0, 30.0])


class Innovation(NamedTuple):
    """What some new rows add, after the fit has absorbed what it can."""

    sources: np.ndarray
    slopes: np.ndarray
    information: np.ndarray
    squares: float
    rows: int


class Faults(NamedTuple):
    """For each of `MEMORIES_S` and each source, the fault that would explain most."""

    sizes: np.ndarray
    covariances: np.ndarray
    scores: np.ndarray
    """By how much it would lower χ²."""
    mean_squares: np.ndarray
    """Of the rows, if it were cured."""


@dataclass(frozen=True)
class Evidence:
    """The first axis counts `MEMORIES_S`."""

    slopes: np.ndarray
    information: np.ndarray
    squares: np.ndarray
    rows: np.ndarray

    @classmethod
    def none(cls, sources: int, dimension: int) -> Evidence:
        shapes = (sources, dimension), (sources, dimension, dimension), (), ()
        return cls(*(np.zeros((len(MEMORIES_S), *shape)) for shape in shapes))

    def faded(self, elapsed: float) -> Evidence:
        kept = np.exp(-elapsed / MEMORIES_S)
        return Evidence(*((each.T * kept).T for each in vars(self).values()))

    def plus(self, innovations: list[Innovation]) -> Evidence:
        slopes, information = self.slopes.copy(), self.information.copy()
        for each in innovations:
            slopes[:, each.sources] += each.slopes
            information[:, each.sources] += each.information
        squares = self.squares + sum(each.squares for each in innovations)
        rows = self.rows + sum(each.rows for each in innovations)
        return replace(self, slopes=slopes, information=information, squares=squares, rows=rows)

    def faults(self, unknown_variance: float) -> Faults:
        # Where a fault cannot be seen, rounding may have left the information below zero.
        strengths, axes = np.linalg.eigh(self.information + self.information.swapaxes(2, 3))
        variances = 1 / (abs(strengths) / 2 + 1 / unknown_variance)
        covariances = axes * variances[..., None, :] @ axes.swapaxes(2, 3)
        sizes = np.einsum("msij,msj->msi", covariances, self.slopes)
        scores = (sizes * self.slopes).sum(axis=2)
        left = (self.squares[:, None] - scores) / np.maximum(self.rows, 1.0)[:, None]
        return Faults(sizes, covariances, scores, left)


def blocks_by_source(left: np.ndarray, right: np.ndarray, dimension: int) -> np.ndarray:
    """Those on the diagonal of leftᵀ · right."""
    shape = len(left), left.shape[1] // dimension, dimension
    return left.reshape(shape).transpose(1, 2, 0) @ right.reshape(shape).swapaxes(0, 1)
