"""Robust least squares on the poses of a few robots, for many hypotheses at once.

A hypothesis has a row for each robot: its position, its `Layout.angles`, and in standard
deviations the drift of its yaw and the error of its odometry's scale. A cost is twice a negative
log-likelihood.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.protocols.tracking.motion import SCALE_SIGMA
from bearing_localization.protocols.tracking.outliers import gate
from bearing_localization.protocols.tracking.state import generators, rotations

WRONG_COMPASS = 11.0
"""The most that a compass costs, however wrong it is."""
# Many rays to one wrong source are one fault, and so are compasses that are all wrong. Beyond the
# first, each costs this share.
_FURTHER_FAULT = 0.2
# Close to its end any direction fits, which a hypothesis pays for from this gain in variance on.
_FREE_GAIN = 10.0


class Problem(NamedTuple):
    """Rays between the robots whose poses are sought, the first of which is this one, and ends.

    For each ray: end + position of `far` − position of `near` − turned lever ∥ direction.
    """

    near: np.ndarray
    far: np.ndarray
    """−1 where the end alone is the other side."""
    ends: np.ndarray
    levers: np.ndarray
    directions: np.ndarray
    is_own: np.ndarray
    """Whether the direction is in the frame of `near`, and not in the global frame."""
    sways: np.ndarray
    """The standard deviation of the drift in yaw since the ray was made, which all rays share."""
    angle_variances: np.ndarray
    place_variances: np.ndarray
    weights: np.ndarray
    """Below 1 where rays share their errors."""
    errors: np.ndarray
    """Those of the end; see `End.errors`."""
    sources: np.ndarray
    """Numbers the ends from 0; −1 between two of the robots."""
    lines: np.ndarray
    """Numbers the lines of sight."""
    yaw_offsets: np.ndarray
    """For each robot, its yaw less that of the first, roughly."""
    compass_variances: np.ndarray
    """For each robot; infinite without a compass."""
    tilt_variance: float


class Misses(NamedTuple):
    """For each hypothesis and ray."""

    vectors: np.ndarray
    sights: np.ndarray
    levers: np.ndarray
    ranges: np.ndarray
    variances: np.ndarray
    costs: np.ndarray


def wrap(angles: np.ndarray) -> np.ndarray:
    return np.remainder(angles + math.pi, math.tau) - math.pi


class Fit:
    """`blur` is a further variance of all rays and compasses."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dimension = d = problem.directions.shape[1]
        self.pose_size = d + len(generators(d))
        self.outlier_cost = gate(d - 1)
        robots = len(problem.yaw_offsets)
        self._near = np.eye(robots)[problem.near]
        self._incidence = np.eye(robots + 1)[problem.far, :robots] - self._near
        self._by_source = problem.sources[:, None] == np.arange(problem.sources.max() + 1)
        self._small_priors = np.r_[[1 / problem.tilt_variance] * (self.pose_size - d - 1), 1.0, 1.0]
        self._scale_sigmas = SCALE_SIGMA * (problem.near == 0)[:, None]
        self._reach = float(np.ptp(problem.ends, axis=0).max()) or 1.0

    def on_grid(
        self, yaws: np.ndarray, subsets: np.ndarray, blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each yaw and subset of the rays: the linear solution, and its cost on all rays."""
        problem, d, robots = self.problem, self.dimension, len(self.problem.yaw_offsets)
        rest = np.zeros((len(yaws), robots, self.pose_size + 2 - d))
        rest[:, :, 0] = yaws[:, None] + problem.yaw_offsets
        directions, levers = self._turned(rest)
        projectors = np.eye(d) - directions[..., None] * directions[..., None, :]
        pulls = (projectors @ (levers - problem.ends)[..., None])[..., 0]
        usual = (
            problem.angle_variances + problem.sways**2 + problem.place_variances / self._reach**2
        )
        weights = subsets * problem.weights * blur / (usual + blur)
        pairs = np.einsum("hr,rm,rn->hmnr", weights, self._incidence, self._incidence)
        shape = (len(yaws), len(subsets), robots * d)
        normals = pairs.reshape(-1, len(usual)) @ projectors.reshape(len(yaws), -1, d * d)
        normals = normals.reshape(*shape[:2], robots, robots, d, d).swapaxes(3, 4)
        singles = (weights[:, None] * self._incidence.T).reshape(-1, len(usual))
        positions = np.linalg.solve(
            normals.reshape(*shape, -1) + 1e-9 * np.eye(robots * d),
            (singles @ pulls).reshape(*shape, 1),
        ).reshape(*shape[:2], robots, d)
        poses = np.concatenate([positions, np.repeat(rest[:, None], len(subsets), 1)], axis=3)
        misses = self._misses(
            positions, directions[:, None], levers[:, None], blur + problem.sways**2
        )
        return poses, self.costs(poses, misses, blur)

    def improved(
        self,
        poses: np.ndarray,
        blur: float,
        subsets: np.ndarray | float,
        is_pinned: np.ndarray,
        heeds_compass: np.ndarray,
    ) -> np.ndarray:
        """One step of Gauss-Newton on the likely inliers. A pinned hypothesis keeps its yaw."""
        misses, d = self.misses(poses, blur), self.dimension
        jacobian, weighted = self.jacobians(misses, subsets)
        priors, offsets = self.priors(poses, blur, heeds_compass)
        slope = (weighted @ misses.vectors.reshape(len(poses), -1, 1))[..., 0] + priors * offsets
        priors[is_pinned, d] += 1e12
        normal = weighted @ jacobian + priors[:, None] * np.eye(priors.shape[1])
        step = np.linalg.solve(normal, slope[..., None]).reshape(poses.shape)
        longest = np.maximum(
            abs(step[..., :d]).max(axis=(1, 2)) / misses.ranges.mean(axis=1),
            abs(step[..., d : self.pose_size]).max(axis=(1, 2)),
        )
        return poses - step / np.maximum(2 * longest, 1.0)[:, None, None]

    def misses(self, poses: np.ndarray, blur: float) -> Misses:
        d = self.dimension
        return self._misses(poses[..., :d], *self._turned(poses[..., d:]), blur)

    def costs(self, poses: np.ndarray, misses: Misses, blur: float) -> np.ndarray:
        rays = np.minimum(misses.costs, self.outlier_cost) * self.problem.weights
        repeated = np.maximum(rays @ self._by_source - self.outlier_cost, 0.0).sum(axis=-1)
        compasses = np.minimum(self.compass_costs(poses, blur), WRONG_COMPASS)
        repeated += compasses.sum(axis=-1) - compasses.max(axis=-1)
        small = (poses[..., self.dimension + 1 :] ** 2 @ self._small_priors).sum(axis=-1)
        return rays.sum(axis=-1) + compasses.sum(axis=-1) + small - (1 - _FURTHER_FAULT) * repeated

    def compass_costs(self, poses: np.ndarray, blur: float) -> np.ndarray:
        return wrap(poses[..., self.dimension]) ** 2 / (self.problem.compass_variances + blur)

    def priors(
        self, poses: np.ndarray, blur: float, heeds_compass: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each unknown, the information of its prior, and how far it is from that."""
        d, priors, offsets = self.dimension, np.empty_like(poses), np.zeros_like(poses)
        compass = (
            _is_likely(self.compass_costs(poses, blur), WRONG_COMPASS) * heeds_compass[:, None]
        )
        compass /= self.problem.compass_variances + blur
        priors[..., :d] = (100 * self._reach) ** -2
        priors[..., d] = compass + 3 / math.pi**2
        priors[..., d + 1 :] = self._small_priors
        offsets[..., d] = wrap(poses[..., d]) * compass / priors[..., d]
        offsets[..., d + 1 :] = poses[..., d + 1 :]
        return priors.reshape(len(poses), -1), offsets.reshape(len(poses), -1)

    def jacobians(
        self, misses: Misses, factors: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian, and its transpose times the weights and `factors`."""
        problem, d, (by_end, by_turn) = self.problem, self.dimension, self._derivatives(misses)
        by_turn = by_turn * problem.is_own[:, None, None]
        by_lever = -by_end @ np.einsum("aij,hrj->hria", generators(d), misses.levers)
        by_drift = (by_turn + by_lever / 2)[..., :1] * problem.sways[:, None, None]
        by_scale = -by_end @ (misses.levers * self._scale_sigmas)[..., None]
        by_rest = np.concatenate([by_turn + by_lever, by_drift, by_scale], axis=3)
        jacobian = np.concatenate(
            [
                by_end[:, :, :, None] * self._incidence[:, None, :, None],
                by_rest[:, :, :, None] * self._near[:, None, :, None],
            ],
            axis=4,
        ).reshape(len(by_end), d * len(problem.near), -1)
        weights = _is_likely(misses.costs, self.outlier_cost) * factors * problem.weights
        return jacobian, jacobian.swapaxes(1, 2) * np.repeat(weights / misses.variances, d, axis=1)[
            :, None
        ]

    def borrowed(self, misses: Misses) -> np.ndarray:
        """How the misses of one hypothesis depend on the shared errors."""
        problem, ((by_end,), (by_turn,)) = self.problem, self._derivatives(misses)
        by_errors = np.concatenate([by_end, by_turn * ~problem.is_own[:, None, None]], axis=2)
        return (by_errors @ problem.errors).reshape(-1, problem.errors.shape[2])

    def _turned(self, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions and levers in the global frame, from all of a hypothesis but its positions."""
        problem, about_z = self.problem, generators(self.dimension)[0].T
        turns = rotations(rest[..., :-2], self.dimension)[:, problem.near]
        drifts = (rest[:, :1, -2] * problem.sways)[..., None]
        own = np.einsum("hrij,rj->hri", turns, problem.directions)
        own += drifts * own @ about_z
        own /= np.sqrt(np.einsum("hri,hri->hr", own, own))[..., None]
        levers = np.einsum("hrij,rj->hri", turns, problem.levers)
        levers += drifts / 2 * levers @ about_z
        levers *= 1 + rest[:, :1, -1:] * self._scale_sigmas
        return np.where(problem.is_own[:, None], own, problem.directions), levers

    def _misses(
        self,
        positions: np.ndarray,
        directions: np.ndarray,
        levers: np.ndarray,
        blur: np.ndarray | float,
    ) -> Misses:
        problem = self.problem
        gaps = self._incidence @ positions + (problem.ends - levers)
        squares = np.einsum("...i,...i", gaps, gaps) + 1e-12 * self._reach**2
        ranges = np.sqrt(squares)
        sights = gaps / ranges[..., None]
        vectors, angular = directions - sights, problem.angle_variances + blur
        variances = angular + problem.place_variances / squares
        costs = np.einsum("...i,...i", vectors, vectors) / variances
        costs += (self.dimension - 1) * np.log(np.maximum(variances / (_FREE_GAIN * angular), 1.0))
        return Misses(vectors, sights, levers, ranges, variances, costs)

    def _derivatives(self, misses: Misses) -> tuple[np.ndarray, np.ndarray]:
        """Of each miss: by its far end's position, and by a turn of its direction."""
        sights = misses.sights
        projectors = np.eye(self.dimension) - sights[..., None] * sights[..., None, :]
        by_turn = np.einsum("aij,hrj->hria", generators(self.dimension), sights)
        return -projectors / misses.ranges[..., None, None], by_turn


def _is_likely(costs: np.ndarray, outlier_cost: float) -> np.ndarray:
    """The probability of being an inlier."""
    return 1 / (1 + np.exp(np.minimum(costs - outlier_cost, 100.0) / 2))
