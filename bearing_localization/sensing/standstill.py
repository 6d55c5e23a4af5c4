"""Tells from odometry since when a robot has been parked."""

from __future__ import annotations

import math

from bearing_localization.fleet.readings import Odometry
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S

# Below these, in m/s and rad/s, a twist is noise. So is a pose that stays within a second of them.
_LEAST_SPEED, _LEAST_TURN_RATE = 0.005, 0.01
# A body settles, and odometry that holds commands stops before the wheels do.
_SETTLING_S = 1.0


class Standstill:
    def __init__(self) -> None:
        self._first: tuple[float, Odometry] | None = None
        self._latest_stamp = -math.inf

    def take(self, stamp: float, odometry: Odometry | None) -> None:
        """None where odometry is lost."""
        first = self._first[1] if self._first else None
        is_still = (
            first is not None
            and odometry is not None
            and stamp - self._latest_stamp <= ODOMETRY_TIMEOUT_S
            and math.hypot(*odometry.velocity) < _LEAST_SPEED
            and abs(odometry.turn_rate) < _LEAST_TURN_RATE
            and not math.dist(odometry.position, first.position) > _LEAST_SPEED
            and not 2 * math.dist(odometry.orientation, first.orientation) > _LEAST_TURN_RATE
        )
        self._latest_stamp = stamp
        if not is_still:
            self._first = (stamp, odometry) if odometry else None

    def holds_since(self, stamp: float) -> bool:
        """Whether it has been parked from then until odometry's latest message."""
        return self._first is not None and self._first[0] + _SETTLING_S <= min(
            stamp, self._latest_stamp
        )
