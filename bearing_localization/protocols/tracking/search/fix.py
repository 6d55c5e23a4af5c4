"""Finds a pose with no prior, as the hypothesis that explains most rays.

With the yaw given, positions are linear in the rays. So each yaw of a grid, with each small set of
sources, gives a hypothesis. The best of those are refined on all rays, and compared.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.directions import Sight
from bearing_localization.geometry.least_squares import BLURS, Linearization, refine, triangulate
from bearing_localization.geometry.probability import gate
from bearing_localization.protocols.tracking.model.compass import DOUBT_VARIANCE
from bearing_localization.protocols.tracking.model.state import UNKNOWN_YAW_VARIANCE, Prior
from bearing_localization.protocols.tracking.search.hypotheses import (
    Fit,
    Misses,
    Problem,
)

_YAWS = np.linspace(0, math.tau, 36, endpoint=False)
_MOST_SUBSETS = 12
_MOST_VALLEYS = 4
# Yaws this many steps from the best are tried as they are, which shows a long and bent valley.
_FLANKS = (-6, -4, -2, 2, 4, 6)
_ITERATIONS_ON_A_SUBSET = 3
# A hypothesis that costs less than this much more than the best one is still alive.
_MARGIN = 8.0
_LEAST_INLIER_SHARE = 0.5
# A fix that is more uncertain than this share of its range has no Gaussian error.
_MOST_SIGMA_SHARE = 0.3
# Hypotheses that are farther apart than this share are not one fix.
_MOST_AMBIGUITY_SHARE = 0.1
# Travel of this share of the range lets a line of sight check itself.
_LEAST_PARALLAX = 0.3
# The filter will use some of the same rays again.
_CAUTION = 2.0


class Fix(NamedTuple):
    prior: Prior
    """Its covariance covers the other hypotheses that are alive."""
    inliers: np.ndarray
    undisputed: np.ndarray
    """The rays that are inliers of every hypothesis that is alive."""
    redundancy: int
    """How many more constraints its lines of sight give than it has unknowns."""
    displaced: np.ndarray
    """The outliers that a source in another place explains, with all its other rays."""


class Outcome(NamedTuple):
    fix: Fix | None
    is_contradictory: bool
    """Whether even the best hypothesis has outliers."""


class _Seeds(NamedTuple):
    poses: np.ndarray
    subsets: np.ndarray
    is_pinned: np.ndarray


def search(problem: Problem) -> Outcome:
    fit = Fit(problem)
    poses, subsets, is_pinned = _seeds(fit)

    def linearize(poses: np.ndarray, step: int) -> Linearization:
        blur, used = BLURS[step], subsets if step < _ITERATIONS_ON_A_SUBSET else 1.0
        linear = fit.linearized(poses, fit.misses(poses, blur), blur, used)
        linear.priors[is_pinned, fit.dimension] += 1e12  # It keeps its yaw.
        linear.offsets[is_pinned, fit.dimension] = 0.0
        return linear

    poses = refine(linearize, poses, range(len(BLURS)))
    costs = np.nan_to_num(fit.costs(poses, fit.misses(poses, 0.0), 0.0), nan=np.inf)
    best = int(np.where(is_pinned, np.inf, costs).argmin())
    if not np.isfinite(costs[best]):
        return Outcome(None, False)
    return _outcome(fit, poses[best : best + 1], poses[costs < costs[best] + _MARGIN])


def _seeds(fit: Fit) -> _Seeds:
    problem = fit.problem
    yaws = _YAWS if problem.is_own.any() or problem.levers.any() else _YAWS[:1]
    subsets = _subsets(problem.sources)
    poses, costs = fit.on_grid(yaws, subsets, BLURS[0])
    by_yaw, best_subsets = costs.min(axis=1), costs.argmin(axis=1).tolist()
    is_valley = (by_yaw <= np.roll(by_yaw, 1)) & (by_yaw <= np.roll(by_yaw, -1))
    valleys = np.flatnonzero(is_valley)[np.argsort(by_yaw[is_valley])][:_MOST_VALLEYS].tolist()
    pairs = {(yaw, subset) for subset, yaw in enumerate(costs.argmin(axis=0).tolist())}
    pairs |= {(yaw, best_subsets[yaw]) for yaw in (0, *valleys)}
    seeds = [(*pair, False) for pair in sorted(pairs)]
    if len(yaws) > 1:
        flanks = [(int(by_yaw.argmin()) + steps) % len(yaws) for steps in _FLANKS]
        seeds += [(yaw, best_subsets[yaw], True) for yaw in flanks]
    yaw, subset, is_pinned = map(np.array, zip(*seeds, strict=True))
    return _Seeds(poses[yaw, subset], subsets[subset], is_pinned)


def _subsets(sources: np.ndarray) -> np.ndarray:
    """For each hypothesis, the rays that it starts from. The first has all."""
    count = sources.max() + 1
    everyone, subsets = tuple(range(count)), []
    if count > 5:
        rng = np.random.default_rng(len(sources))
        subsets = [tuple(rng.permutation(count)[:3]) for _ in range(_MOST_SUBSETS)]
    elif count > 2:
        subsets = [*combinations(everyone, count - 1), *combinations(everyone, 2)]
    subsets = [*dict.fromkeys([everyone, *subsets])][:_MOST_SUBSETS]
    masks = np.zeros((len(subsets), count + 1))
    for mask, subset in zip(masks, subsets, strict=True):
        mask[[*subset, -1]] = 1.0
    return masks[:, sources]


def _outcome(fit: Fit, best: np.ndarray, alive: np.ndarray) -> Outcome:
    problem, d, size = fit.problem, fit.dimension, fit.pose_size
    misses = fit.misses(best, 0.0)
    inliers = misses.costs[0] < fit.outlier_cost
    has_compass = np.isfinite(problem.compass_variances)
    heeded = has_compass & (fit.compass_costs(best, 0.0)[0] < gate(1))
    nothing = Outcome(None, bool(not inliers.all() or (has_compass & ~heeded).any()))
    mine = inliers & ((problem.near == 0) | (problem.far == 0))
    if not mine.any() or problem.weights @ inliers < _LEAST_INLIER_SHARE * problem.weights.sum():
        return nothing

    linear = fit.linearized(best, misses, 0.0, 1 / _CAUTION)
    rivals = alive[:, 0, :size] - best[0, 0, :size]
    rivals[:, d] = wrap(rivals[:, d])
    farthest = {int((rivals[:, :d] ** 2).sum(axis=1).argmax()), int(abs(rivals[:, d]).argmax())}
    cover = rivals[[*farthest]].T @ rivals[[*farthest]] / 4
    believing = np.linalg.inv(linear.information()[0])[:size, :size] + cover
    reach = np.median(misses.sight.ranges[0, mine])
    if np.linalg.eigvalsh(believing[:d, :d])[-1] > (_MOST_SIGMA_SHARE * reach) ** 2:
        return nothing
    if cover[:d, :d].trace() > (_MOST_AMBIGUITY_SHARE * reach) ** 2:
        return nothing

    # The filter starts with each compass on trial.
    yaw_priors = linear.priors[0, d :: best.shape[2]]
    yaw_priors[heeded] = 1 / (problem.compass_variances[heeded] + DOUBT_VARIANCE)
    inverse = np.linalg.inv(linear.information()[0])[:size]
    covariance = inverse[:, :size] + cover
    if covariance[d, d] > UNKNOWN_YAW_VARIANCE / 4 and not believing[d, d] < DOUBT_VARIANCE:
        # Only others' sightings can place a robot whose heading is unknown.
        if problem.is_own[mine].all() or (has_compass[0] and cover[d, d] > DOUBT_VARIANCE):
            return nothing
        covariance[d], covariance[:, d] = 0.0, 0.0
        covariance[d, d] = math.pi**2 / 3
    by_line = dict(zip(problem.lines[inliers], problem.constraints[inliers], strict=True))
    constraints = int(sum(by_line.values()) + heeded.sum())
    redundancy = constraints - len(has_compass) * (d + 1)
    has_wrong_source = set(problem.sources.tolist()) != set(problem.sources[inliers].tolist())
    if has_wrong_source and redundancy <= 0 and abs(problem.levers).max() < _LEAST_PARALLAX * reach:
        return nothing  # Where one source lies, so may another, and nothing would show it.
    errors = -inverse @ linear.weighted()[0] @ fit.borrowed(misses)
    prior = Prior(best[0, 0, :size], covariance, errors, bool(has_compass[0] and not heeded[0]))
    undisputed = fit.misses(alive, 0.0).costs.max(axis=0) < fit.outlier_cost
    return nothing._replace(
        fix=Fix(prior, inliers, undisputed, redundancy, _displaced(problem, misses, inliers))
    )


def _displaced(problem: Problem, misses: Misses, inliers: np.ndarray) -> np.ndarray:
    """A reflection misleads one robot, and a wrong anchor all who see it."""
    displaced = np.zeros_like(inliers)
    if len(problem.yaw_offsets) == 1:
        return displaced
    for source in np.unique(problem.sources[~inliers & (problem.sources >= 0)]):
        rays = problem.sources == source
        gaps, directions = misses.sight.gaps[0, rays], misses.sight.measured[0, rays]
        variances = misses.variances[0, rays]
        if np.ptp(directions, axis=0).any():
            offset = triangulate(-gaps, directions, variances)
            costs = Sight.along(directions, gaps + offset).angles ** 2 / variances
            rays &= costs.max() < gate(gaps.shape[1] - 1)
        displaced |= rays & ~inliers
    return displaced
