"""One extended Kalman filter over a whole 2-D fleet: the baseline for `tracking`.

It has every advantage: all sightings in one place, exact correlations, and the true start.
It needs a compass, and takes the fleet's sensor settings as they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy.linalg.blas import dger
from scipy.sparse import csr_matrix

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Arrival, Estimate
from bearing_localization.protocols.tracking.filter.outliers import gate
from bearing_localization.protocols.tracking.model.motion import SCALE_SIGMA
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S, Briefing
from bearing_localization.sensing.faults import Faults
from bearing_localization.sensing.sensors import Sensors
from bearing_localization.sensing.sightings import Ray

# For each robot: x, y, two velocity errors, odometry's scale error, and the heading's bias.
_SIZE, _SCALE, _HEADING = 6, 4, 5
_CALIBRATION_MEMORY_S = 300.0
_START_SIGMA_M = 0.01


class CentralFilter:
    def __init__(self, fleet: Fleet, starts: Mapping[str, np.ndarray]) -> None:
        self._briefing = briefing = Briefing.of(fleet)
        self._sensors = {name: Sensors(name, briefing, Faults()) for name in starts}
        self._first = {name: _SIZE * number for number, name in enumerate(starts)}
        self._travel = {name: np.zeros(2) for name in starts}
        heading_sigma = math.radians(fleet.settings.heading_sigma_deg)
        sigmas = [_START_SIGMA_M] * 2 + [briefing.odom_sigma] * 2 + [SCALE_SIGMA, heading_sigma]
        self._prior = np.tile(np.square(sigmas), len(starts))
        memories = [math.inf] * 2 + [VELOCITY_MEMORY_S] * 2 + [_CALIBRATION_MEMORY_S] * 2
        self._memories = np.tile(memories, len(starts))
        self._mean = np.concatenate([np.pad(start, (0, _SIZE - 2)) for start in starts.values()])
        self._covariance = np.diag(self._prior)

    def run(self, arrivals: Iterable[Arrival]) -> Iterator[tuple[str, Estimate]]:
        period, now = 1 / self._briefing.settings.rate_hz, None
        for time, robot, reading in arrivals:
            now = time if now is None else now
            while now < time:
                yield from self._step(now, period)
                now += period
            self._sensors[robot].receive(time, reading)

    def _step(self, now: float, period: float) -> Iterator[tuple[str, Estimate]]:
        self._predict(now, period)
        for name, sensors in self._sensors.items():
            for target, ray in sensors.rays(now):
                self._correct(name, target, ray)
        for name, first in self._first.items():
            rows = slice(first, first + 2)
            covariance = self._covariance[rows, rows].copy()
            yield name, Estimate(now, "map", self._mean[rows].copy(), covariance)

    def _predict(self, now: float, period: float) -> None:
        kept = np.exp(-period / self._memories)
        transition, moved = np.diag(kept), np.zeros_like(self._mean)
        for name, first in self._first.items():
            rows, travel = (
                slice(first, first + 2),
                np.array(self._sensors[name].odometer.travel(now)),
            )
            moved[rows], self._travel[name] = travel - self._travel[name], travel
            transition[rows, first + 2 : first + 4] = period * np.eye(2)
            transition[rows, first + _SCALE] = moved[rows]
        self._mean = transition @ self._mean + moved
        noise = np.diag(self._prior * (1 - kept**2))
        sparse = csr_matrix(transition)
        self._covariance = sparse @ (sparse @ self._covariance).T + noise

    def _correct(self, observer: str, target: str, ray: Ray) -> None:
        own, other = self._first[observer], self._first.get(target)
        place = self._briefing.fixed_anchors[target] if other is None else self._at(target, ray)
        x, y = place - self._at(observer, ray)
        jacobian = np.zeros_like(self._mean)
        jacobian[own : own + 2] = np.array([y, -x]) / (x * x + y * y)
        if other is not None:
            jacobian[other : other + 2] = -jacobian[own : own + 2]
        jacobian[own + _HEADING] = 1.0
        expected = math.atan2(y, x) + self._mean[own + _HEADING]
        residual = math.remainder(math.atan2(*ray.direction[::-1]) - expected, math.tau)
        used = np.flatnonzero(jacobian)
        cross = jacobian[used] @ self._covariance[used]
        variance = jacobian @ cross + self._briefing.bearing_sigma**2
        if residual**2 <= gate(1) * variance:
            self._mean = self._mean + cross * residual / variance
            # In place, as a hundred robots have thousands of sightings in each second.
            self._covariance = dger(
                -1 / variance, cross, cross, a=self._covariance.T, overwrite_a=True
            ).T

    def _at(self, name: str, ray: Ray) -> np.ndarray:
        since = self._travel[name] - self._sensors[name].odometer.travel(ray.stamp)
        return self._mean[self._first[name] : self._first[name] + 2] - since
