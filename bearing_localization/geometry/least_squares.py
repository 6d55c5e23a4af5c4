"""Robust least squares by Gauss-Newton, for many starts at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from bearing_localization.geometry.directions import Pose, Sight, projectors
from bearing_localization.geometry.probability import gate

Stage = TypeVar("Stage")
BLURS = np.radians([5.0, 3.0, 1.5, 0.5, 0.0, 0.0, 0.0]) ** 2
"""A further variance of all rays in each step, which lets a rough start find its inliers."""


class Linearization(NamedTuple):
    """The first axis counts the starts, the second the measurements, and the third their rows."""

    residuals: np.ndarray
    jacobians: np.ndarray
    weights: np.ndarray
    """The inverse of each measurement's variance, times its `inlier_probability`."""
    priors: np.ndarray
    """For each unknown, the information of its prior."""
    offsets: np.ndarray
    """How far each unknown is from its prior."""
    reach: np.ndarray
    """How far each unknown may move before the linearization fails."""

    def weighted(self) -> np.ndarray:
        """The Jacobian's transpose, times the weights."""
        return _stacked(self.jacobians * self.weights[..., None, None]).swapaxes(1, 2)

    def information(self) -> np.ndarray:
        diagonal = self.priors[:, None] * np.eye(self.priors.shape[1])
        return self.weighted() @ _stacked(self.jacobians) + diagonal

    def step(self) -> np.ndarray:
        slope = (self.weighted() @ _stacked(self.residuals[..., None]))[..., 0]
        slope += self.priors * self.offsets
        step = -np.linalg.solve(self.information(), slope[..., None])[..., 0]
        return step / np.maximum(abs(step / self.reach).max(axis=1, keepdims=True), 1.0)


def refine(
    linearize: Callable[[np.ndarray, Stage], Linearization],
    starts: np.ndarray,
    stages: Iterable[Stage],
) -> np.ndarray:
    """One step for each stage."""
    for stage in stages:
        starts = starts + linearize(starts, stage).step().reshape(starts.shape)
    return starts


def inlier_probability(costs: np.ndarray, outlier_cost: float) -> np.ndarray:
    """The probability of being an inlier. A cost is twice a negative log-likelihood."""
    return 1 / (1 + np.exp(np.minimum(costs - outlier_cost, 100.0) / 2))


def triangulate(origins: np.ndarray, directions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The point that most of the rays meet in. They must cross."""
    across = projectors(directions)
    start = np.linalg.solve(across.sum(axis=0), np.einsum("rij,rj->i", across, origins))

    def linearize(points: np.ndarray, blur: float) -> Linearization:
        sight = Sight(directions, Pose(origins), Pose(points[:, None]))
        costs = sight.angles**2 / (variances + blur)
        weights = inlier_probability(costs, gate(len(start) - 1)) / (variances + blur)
        reach = np.full_like(points, sight.ranges.mean() / 2)
        return Linearization(
            sight.residuals, sight.by_target_position, weights, reach**-2, 0 * points, reach
        )

    return refine(linearize, start[None], BLURS)[0]


def _stacked(blocks: np.ndarray) -> np.ndarray:
    return blocks.reshape(len(blocks), -1, blocks.shape[-1])
