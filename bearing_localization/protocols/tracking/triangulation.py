"""Finds a position with no prior, from recent rays that odometry ties together."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bearing_localization.core.readings import Vector
from bearing_localization.protocols.tracking.kalman import SCALE_SIGMA, Observation, gate
from bearing_localization.sensing.briefing import Briefing, drift_variance
from bearing_localization.sensing.history import Odometer

_WINDOW_S = 60.0
_SPACING_S = 1.5
_MOST_RAYS = 32
_LEAST_INLIER_SHARE = 0.6
# Rays that cross at less than this many standard deviations may cross by noise alone.
_LEAST_CROSSING = 5.0
# A fix that is more uncertain than this share of its range has no Gaussian error.
_MOST_SIGMA_SHARE = 0.3


class Fix(NamedTuple):
    position: np.ndarray
    covariance: np.ndarray
    supporters: set[str]


class Triangulator:
    def __init__(self, briefing: Briefing, odometer: Odometer) -> None:
        self._briefing, self._odometer = briefing, odometer
        self._rays: deque[tuple[Observation, Vector]] = deque(maxlen=_MOST_RAYS)
        self._latest: dict[str, tuple[Observation, Vector]] = {}
        self._kept_at: dict[str, float] = {}

    def add(self, observation: Observation) -> None:
        """Keeps each neighbour's latest ray, and older ones that are well apart in time."""
        other, stamp = observation.other, observation.ray.stamp
        previous = self._latest.pop(other, None)
        if previous is not None and stamp - self._kept_at.get(other, -math.inf) > _SPACING_S:
            self._rays.append(previous)
            self._kept_at[other] = stamp
        self._latest[other] = (observation, self._odometer.travel(stamp))
        if len(self._latest) > _MOST_RAYS:
            oldest = next(iter(self._latest))
            del self._latest[oldest]
            self._kept_at.pop(oldest, None)

    def find(self, now: float, since: float = -math.inf) -> Fix | None:
        """The position that most rays agree on, if they pin it down."""
        since = max(since, now - _WINDOW_S)
        rays = [ray for ray in (*self._rays, *self._latest.values()) if ray[0].ray.stamp >= since]
        if len(rays) < 2:
            return None
        lines = _Lines(rays, self._briefing, self._odometer, now)
        crossings = lines.crossings()
        if not len(crossings):
            return None
        misfits, _ = lines.misfits(crossings)
        limit = gate(self._briefing.dimension - 1)
        best = int((np.minimum(misfits, limit) @ lines.shares).argmin())
        inliers = misfits[best] < limit
        if lines.shares[inliers].sum() < _LEAST_INLIER_SHARE * lines.shares.sum():
            return None
        return lines.fit(crossings[best], inliers)


class _Lines:
    """Each ray as a line on which the robot lies now, relative to the anchors' centre."""

    def __init__(
        self,
        rays: list[tuple[Observation, Vector]],
        briefing: Briefing,
        odometer: Odometer,
        now: float,
    ) -> None:
        seen = [observation for observation, _ in rays]
        moved = np.subtract(odometer.travel(now), [travel for _, travel in rays])
        self._centre = briefing.centre
        self._names = [observation.other for observation in seen]
        self._robots = {o.other for o in seen if o.covariance is not None}
        self._directions = np.array([observation.ray.direction for observation in seen])
        self._ends = np.array([o.position - self._centre - o.ray.offset for o in seen]) + moved
        outer = self._directions[:, :, None] * self._directions[:, None, :]
        self._projectors = np.eye(briefing.dimension) - outer
        speed = briefing.odom_sigma if odometer.is_running(now) else briefing.speed_sigma
        self._variances = SCALE_SIGMA**2 * (moved * moved).sum(axis=1) + [
            drift_variance(speed, abs(now - o.ray.stamp))
            + (briefing.least_variance if o.covariance is None else o.covariance.trace())
            for o in seen
        ]
        heading_sigma = math.radians(briefing.settings.heading_sigma_deg)
        self._sigma = math.hypot(briefing.bearing_sigma, heading_sigma)
        self.shares = np.array([1 / self._names.count(name) for name in self._names])
        """Rays to one neighbour share their errors, so together they count as one."""

    def crossings(self) -> np.ndarray:
        cosines = abs(self._directions @ self._directions.T)
        wide = cosines < math.cos(min(_LEAST_CROSSING * self._sigma, math.pi / 6))
        first, second = np.nonzero(np.triu(wide))
        pulls = self._projectors @ self._ends[:, :, None]
        normal = self._projectors[first] + self._projectors[second]
        return np.linalg.solve(normal, pulls[first] + pulls[second])[:, :, 0]

    def misfits(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and line: the squared miss in standard deviations, and that variance."""
        gaps = self._ends - points[:, None]
        squares, ahead = (gaps * gaps).sum(axis=2), (gaps * self._directions).sum(axis=2)
        variances = self._variances + self._sigma**2 * squares
        return np.where(ahead > 0, (squares - ahead**2) / variances, np.inf), variances

    def fit(self, near: np.ndarray, inliers: np.ndarray) -> Fix | None:
        _, variances = self.misfits(near[None])
        weights = (self.shares / variances[0])[inliers, None, None] * self._projectors[inliers]
        information = weights.sum(axis=0)
        least, *_, most = np.linalg.eigvalsh(information)
        if least <= most * self._sigma**2:
            return None
        covariance = np.linalg.inv(information)
        position = covariance @ (weights @ self._ends[inliers, :, None]).sum(axis=0)[:, 0]
        reach = np.linalg.norm(self._ends[inliers] - position, axis=1).max()
        if 1 / least > (_MOST_SIGMA_SHARE * reach) ** 2:
            return None
        supporters = {name for name, fits in zip(self._names, inliers, strict=True) if fits}
        # The errors of robots, unlike those of anchors, may all lean the same way.
        correlated = max(len(supporters & self._robots), 1)
        return Fix(position + self._centre, covariance * correlated, supporters)
