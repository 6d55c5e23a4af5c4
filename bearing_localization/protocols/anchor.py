"""A robot whose position is given: it stands still, or follows a pose topic."""

from __future__ import annotations

import numpy as np

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.sensing.briefing import drift_variance


class FixedAnchor(Estimator):
    def update(self, now: float) -> Estimate:
        briefing = self._context.briefing
        covariance = briefing.least_variance * np.eye(briefing.dimension)
        return self._estimate(now, briefing.fixed_anchors[self._context.name], covariance)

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

    def update(self, now: float) -> Estimate:
        briefing, odometer = self._context.briefing, self._context.sensors.odometer
        identity = np.eye(briefing.dimension)
        if self.pose is None:
            listed = briefing.moving_anchors[self._context.name]
            return self._estimate(now, listed, briefing.no_fix_sigma**2 * identity)
        has_odometry = odometer.is_running(now) and briefing.settings.compass
        sigma = briefing.odom_sigma if has_odometry else briefing.speed_sigma
        drift = drift_variance(sigma, abs(now - self.pose.stamp)) + briefing.least_variance
        travelled = np.subtract(odometer.travel(now), self._travel_at_pose)
        position = self.pose.position + briefing.settings.compass * travelled
        return self._estimate(now, position, self.pose.covariance + drift * identity)

    def velocity(self, now: float) -> Vector:
        """Without a compass, odometry does not tell which way it goes."""
        briefing = self._context.briefing
        return super().velocity(now) if briefing.settings.compass else (0.0,) * briefing.dimension
