"""Where somebody says that the robot is: a pose to start from, until sightings say otherwise."""

from __future__ import annotations

import numpy as np

from bearing_localization.fleet.readings import Hint, Vector
from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.probability import gate
from bearing_localization.geometry.rotations import yaw_of
from bearing_localization.protocols.estimator import Context
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.model.compass import DOUBT_VARIANCE, declared_variance
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise, Prior

WARNING = (
    "the sightings contradict this pose, so they overrule it: check where it was set, and which "
    "way it pointed"
)


def prior_of(context: Context, hint: Hint, orientation: Vector, noise: NoiseModel) -> Prior:
    """A compass knows the heading better than a hand on a mouse does."""
    briefing, layout = context.briefing, Layout(context.briefing.dimension)
    d, size = layout.dimension, layout.angles.stop
    pose, covariance = np.zeros(size), noise.variances[Noise.TILT] * np.eye(size)
    pose[:d], covariance[:d, :d] = hint.position[:d], hint.covariance[:d, :d]
    if briefing.settings.compass:
        covariance[d, d] = declared_variance(briefing, context.sensors.attitude) + DOUBT_VARIANCE
    else:
        pose[d] = wrap(yaw_of(hint.orientation) - yaw_of(orientation))
        covariance[d, d] = min(hint.covariance[5, 5], np.pi**2 / 3)
    return Prior(pose, covariance)


def prior_from(belief: Belief) -> Prior:
    pose = slice(0, belief.layout.angles.stop)
    return Prior(belief.mean[pose].copy(), belief.covariance(pose))


def adds_nothing(prior: Prior, belief: Belief) -> bool:
    """Whether the belief is a sharper account of the same pose."""
    position = belief.layout.position
    is_sharper = belief.position_covariance.trace() < prior.covariance[position, position].trace()
    return bool(is_sharper and belief.has_heading and _allows(prior, belief))


def _allows(prior: Prior, belief: Belief) -> bool:
    """Whether the belief's position and yaw lie where the prior has room for them."""
    rows = slice(0, belief.layout.yaw + 1)
    gap = belief.mean[rows] - prior.pose[rows]
    gap[-1] = wrap(gap[-1])
    return bool(gap @ np.linalg.solve(prior.covariance[rows, rows], gap) < gate(len(gap)))


def is_refuted(
    context: Context, prior: Prior, at: DeadReckoning, now: float, seen: list[Observation]
) -> bool:
    """By a trial filter, so that a wrong hint is never published beside what refutes it."""
    trial = Filter(context.briefing, context.sensors, NoiseModel(context.briefing), at, prior)
    trial.correct(now, seen)
    return 2 * trial.rejections >= len(seen) > 0 or not _allows(prior, trial.belief)
