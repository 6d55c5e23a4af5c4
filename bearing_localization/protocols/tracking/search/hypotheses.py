"""The least-squares problem of the poses of a few robots, for many hypotheses at once.

A hypothesis has a row for each robot: its position, its `Layout.angles`, and in standard
deviations the drift of its yaw and the error of its odometry's scale. A cost is twice a negative
log-likelihood.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import generators, rotation_matrices, swings, turned, wrap
from bearing_localization.geometry.directions import Pose, Sight, projectors
from bearing_localization.geometry.least_squares import Linearization, inlier_probability
from bearing_localization.geometry.probability import gate
from bearing_localization.protocols.tracking.model.motion import SCALE_SIGMA

# Many rays to one wrong source are one fault, and so are compasses that are all wrong. Beyond the
# first, each costs this share.
_FURTHER_FAULT = 0.2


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
    constraints: np.ndarray
    """How many unknowns each ray can fix."""
    yaw_offsets: np.ndarray
    """For each robot, its yaw less that of the first, roughly."""
    compass_variances: np.ndarray
    """For each robot; infinite without a compass."""
    tilt_variance: float


class Misses(NamedTuple):
    """For each hypothesis and ray."""

    sight: Sight
    levers: np.ndarray
    variances: np.ndarray
    costs: np.ndarray


class Fit:
    """`blur` is a further variance of all rays and compasses."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.dimension = d = problem.directions.shape[1]
        self.pose_size = d + len(generators(d))
        self.outlier_cost = gate(d - 1)
        robots = len(problem.yaw_offsets)
        self._near = np.eye(robots)[problem.near]
        self._far = np.eye(robots + 1)[problem.far, :robots]
        self._incidence = self._far - self._near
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
        turns = rotation_matrices(rest[..., :-2], d)[:, problem.near]
        levers = turned(turns, problem.levers)
        directions = np.where(
            problem.is_own[:, None], turned(turns, problem.directions), problem.directions
        )
        across = projectors(directions)
        pulls = turned(across, levers - problem.ends)
        usual = (
            problem.angle_variances + problem.sways**2 + problem.place_variances / self._reach**2
        )
        weights = subsets * problem.weights * blur / (usual + blur)
        pairs = np.einsum("hr,rm,rn->hmnr", weights, self._incidence, self._incidence)
        shape = (len(yaws), len(subsets), robots * d)
        normals = pairs.reshape(-1, len(usual)) @ across.reshape(len(yaws), -1, d * d)
        normals = normals.reshape(*shape[:2], robots, robots, d, d).swapaxes(3, 4)
        singles = (weights[:, None] * self._incidence.T).reshape(-1, len(usual))
        positions = np.linalg.solve(
            normals.reshape(*shape, -1) + 1e-9 * np.eye(robots * d),
            (singles @ pulls).reshape(*shape, 1),
        ).reshape(*shape[:2], robots, d)
        poses = np.concatenate([positions, np.repeat(rest[:, None], len(subsets), 1)], axis=3)
        gaps = self._incidence @ positions + (problem.ends - levers)[:, None]
        misses = self._weighed(
            Sight.along(directions[:, None], gaps), levers, blur + problem.sways**2
        )
        return poses, self.costs(poses, misses, blur)

    def misses(self, poses: np.ndarray, blur: float) -> Misses:
        """Odometry's errors move the sensor of an old ray on the robot, as a wrong mount would."""
        problem, d = self.problem, self.dimension
        drifts = (poses[:, :1, -2] * problem.sways)[..., None]
        levers = problem.levers + drifts / 2 * swings(problem.levers)[..., 0]
        levers *= 1 + poses[:, :1, -1:] * self._scale_sigmas
        turns = rotation_matrices(poses[..., d:-2], d)[:, problem.near]
        observer = Pose(poses[:, problem.near, :d], turns)
        target = Pose(problem.ends + self._far @ poses[..., :d])
        mount = Pose(levers, rotation_matrices(drifts, d) if drifts.any() else None)
        sight = Sight(problem.directions, observer, target, mount, on_body=problem.is_own)
        return self._weighed(sight, levers, blur)

    def linearized(
        self,
        poses: np.ndarray,
        misses: Misses,
        blur: float,
        shares: np.ndarray | float,
    ) -> Linearization:
        """`shares` are further factors on the rays' weights."""
        problem, sight, d = self.problem, misses.sight, self.dimension
        by_lever = sight.by_mount_position
        by_drift = (sight.by_mount_angles + by_lever @ swings(misses.levers) / 2)[..., :1]
        by_scale = by_lever @ (misses.levers * self._scale_sigmas)[..., None]
        by_rest = [sight.by_observer_angles, by_drift * problem.sways[:, None, None], by_scale]
        by_robot = [
            sight.by_target_position[:, :, :, None] * self._incidence[:, None, :, None],
            np.concatenate(by_rest, axis=3)[:, :, :, None] * self._near[:, None, :, None],
        ]
        jacobians = np.concatenate(by_robot, axis=4).reshape(*sight.residuals.shape, -1)
        weights = inlier_probability(misses.costs, self.outlier_cost) * shares * problem.weights
        reach = np.full_like(poses, np.inf)
        reach[..., :d] = sight.ranges.mean(axis=1)[:, None, None] / 2
        reach[..., d : self.pose_size] = 0.5
        return Linearization(
            sight.residuals,
            jacobians,
            weights / misses.variances,
            *self._priors(poses, blur),
            reach.reshape(len(poses), -1),
        )

    def costs(self, poses: np.ndarray, misses: Misses, blur: float) -> np.ndarray:
        rays = np.minimum(misses.costs, self.outlier_cost) * self.problem.weights
        repeated = np.maximum(rays @ self._by_source - self.outlier_cost, 0.0).sum(axis=-1)
        compasses = np.minimum(self.compass_costs(poses, blur), gate(1))
        repeated += compasses.sum(axis=-1) - compasses.max(axis=-1)
        small = (poses[..., self.dimension + 1 :] ** 2 @ self._small_priors).sum(axis=-1)
        return rays.sum(axis=-1) + compasses.sum(axis=-1) + small - (1 - _FURTHER_FAULT) * repeated

    def compass_costs(self, poses: np.ndarray, blur: float) -> np.ndarray:
        return wrap(poses[..., self.dimension]) ** 2 / (self.problem.compass_variances + blur)

    def _priors(self, poses: np.ndarray, blur: float) -> tuple[np.ndarray, np.ndarray]:
        """For each unknown, the information of its prior, and how far it is from that."""
        d, priors, offsets = self.dimension, np.empty_like(poses), np.zeros_like(poses)
        compass = inlier_probability(self.compass_costs(poses, blur), gate(1))
        compass /= self.problem.compass_variances + blur
        priors[..., :d] = (100 * self._reach) ** -2
        priors[..., d] = compass + 3 / math.pi**2
        priors[..., d + 1 :] = self._small_priors
        offsets[..., d] = wrap(poses[..., d]) * compass / priors[..., d]
        offsets[..., d + 1 :] = poses[..., d + 1 :]
        return priors.reshape(len(poses), -1), offsets.reshape(len(poses), -1)

    def borrowed(self, misses: Misses) -> np.ndarray:
        """How the misses of one hypothesis depend on the shared errors."""
        sight, errors = misses.sight, self.problem.errors
        (by_errors,) = np.concatenate(
            [sight.by_target_position, sight.by_turn - sight.by_own_turn], axis=3
        )
        return (by_errors @ errors).reshape(-1, errors.shape[2])

    def _weighed(self, sight: Sight, levers: np.ndarray, blur: np.ndarray | float) -> Misses:
        squares = sight.ranges**2 + 1e-12 * self._reach**2
        variances = self.problem.angle_variances + blur + self.problem.place_variances / squares
        return Misses(sight, levers, variances, sight.angles**2 / variances)
