"""The pose that is published: the belief, carried on to the present."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import POSITION_ONLY, Estimate, Vector
from bearing_localization.geometry.rotations import compose, from_rpy
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.model import motion
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning, turn_between
from bearing_localization.protocols.tracking.model.priors import given_zero, unrefuted
from bearing_localization.protocols.tracking.model.state import Layout, Noise
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.validation import check_not_diverged

# The noise is learned, not known, and real errors have heavier tails than the model's.
_SAFETY = 1.4
# An error that never changes cannot be learned, as the fit absorbs it. It is taken to have this
# many times the variance of the largest bias of late.
_PERMANENT = 2.0
_STAMP_SIGMA_S = 0.02
# Inertial odometry errs by this share of what wheels may; in its scale, by that one.
_INERTIAL_SHARE, _INERTIAL_SCALE_SHARE = 0.05, 0.3
_ROS_PLACES = {3: np.ix_(*[(0, 1, 5)] * 2), 6: np.ix_(*[(0, 1, 2, 5, 3, 4)] * 2)}


class Forecast:
    """Of a filter as it is now. It serves all rounds until that filter changes."""

    def __init__(self, kalman: Filter, briefing: Briefing, is_inertial: bool) -> None:
        self._filter, self._briefing = kalman, briefing
        belief, noise, d = kalman.belief, kalman.noise, briefing.dimension
        layout, fixed = belief.layout, slice(0, belief.layout.size)
        permanent = _PERMANENT * noise.bias_peak / noise.variances[Noise.BIAS]
        covariance = belief.covariance(fixed) + permanent * belief.causes[Noise.BIAS, fixed, fixed]
        mean, lag = belief.mean[fixed], layout.lag
        exact_stamps = unrefuted(
            mean[lag], belief.variance(lag), motion.LAG_SIGMA_S**2, _STAMP_SIGMA_S**2
        )
        compass = kalman.compass.extra_information(belief)
        mean, covariance = given_zero(layout.yaw, compass, mean, covariance)
        mean, covariance = given_zero(lag, exact_stamps, mean, covariance)
        self._mean = _with_exact_odometry(layout, mean, covariance) if is_inertial else mean
        shift = self._mean - mean
        self._covariance = _SAFETY * covariance + shift[:, None] * shift
        self._onward = np.eye(layout.angles.stop, fixed.stop)
        # A position that hangs on the yaw lies on an arc, which leaves the ellipse's long axis.
        swing = self._covariance[layout.yaw, :d] * belief.has_heading
        self._margin = briefing.least_variance + kalman.trust.miss**2 + 3 / 4 * swing @ swing
        self._by_travel = motion.speed_factor(belief, kalman.step) * belief.rotation()
        check_not_diverged(mean[:d], self._covariance)

    def estimate(self, present: DeadReckoning) -> Estimate:
        kalman, onward, d = self._filter, self._onward, self._briefing.dimension
        last, layout = kalman.dead_reckoning, kalman.belief.layout
        span = present.time - last.time
        for axis in range(d):
            onward[axis, layout.velocity.start + axis] = span
            onward[axis, layout.acceleration.start + axis] = span**2 / 2
        pose, covariance = onward @ self._mean, onward @ self._covariance @ onward.T
        if kalman.has_odometry:
            pose[:d] += self._by_travel @ np.subtract(present.travel, last.travel)
        spread = self._margin + _SAFETY * motion.spread_after(span, kalman.step, kalman.noise)
        for axis in range(d):
            covariance[axis, axis] += spread
        estimate = Estimate(
            present.time, self._briefing.settings.frame, pose[:d], covariance[:d, :d]
        )
        if present.orientation is None or d > 3:
            return estimate

        yaw, *tilt = pose[d:].tolist()
        yaw -= present.jumped - last.jumped
        if kalman.step.compass is None:
            turn = turn_between(last, present)
            yaw += float(kalman.belief.mean[layout.turn_scale]) * turn
            covariance[d, d] += kalman.noise.variances[Noise.TURNING] * abs(turn)
        if kalman.trust.miss:
            covariance[d, d] += math.pi**2 / 3
        correction: Vector = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        if tilt:
            correction = compose(from_rpy(tilt[0], tilt[1], 0.0), correction)
        in_ros_order = POSITION_ONLY.copy()
        in_ros_order[_ROS_PLACES[len(pose)]] = covariance
        return Estimate(*estimate[:4], compose(correction, present.orientation), in_ros_order)


def _with_exact_odometry(layout: Layout, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Inertial odometry seldom needs a calibration, and one that is learned from little does harm.

    This is only a bet, so the covariance must not gain by it. The calibrations are tried in turn,
    as one may stand in for another.
    """
    for row, prior in motion.calibrations(layout):
        if row != layout.lag:
            share = _INERTIAL_SCALE_SHARE if row == layout.scale else _INERTIAL_SHARE
            exact = unrefuted(mean[row], covariance[row, row], prior, share**2 * prior)
            mean, covariance = given_zero(row, exact, mean, covariance)
    return mean
