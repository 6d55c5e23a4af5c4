"""A robot whose position is given: it stands still, or follows a pose topic."""

from __future__ import annotations

import numpy as np

from bearing_localization.core.readings import Estimate, Vector
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.sensing.briefing import drift_variance


class FixedAnchor(Estimator):
    def update(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        briefing = self._context.briefing
        covariance = briefing.least_variance * np.eye(briefing.dimension)
        return briefing.fixed_anchors[self._context.name], covariance

    def velocity(self, now: float) -> Vector:
        return (0.0,) * self._context.briefing.dimension


class MovingAnchor(Estimator):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.pose: Estimate | None = None

    def take_pose(self, pose: Estimate) -> None:
        if self.pose is None or pose.stamp >= self.pose.stamp:
            self.pose = pose
            self._travel_at_pose = self._context.sensors.odometer.travel(pose.stamp)

    def update(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        briefing, odometer = self._context.briefing, self._context.sensors.odometer
        identity = np.eye(briefing.dimension)
        if self.pose is None:
            return briefing.moving_anchors[self._context.name], briefing.no_fix_sigma**2 * identity
        sigma = briefing.odom_sigma if odometer.is_running(now) else briefing.speed_sigma
        drift = drift_variance(sigma, abs(now - self.pose.stamp)) + briefing.least_variance
        travelled = np.subtract(odometer.travel(now), self._travel_at_pose)
        return self.pose.position + travelled, self.pose.covariance + drift * identity
