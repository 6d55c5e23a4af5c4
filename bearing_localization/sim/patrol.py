"""Steers a robot round a closed route, on time, by its odometry and its own estimate."""

from __future__ import annotations

import cmath
from collections.abc import Sequence

import numpy as np

SPEED_MPS = 0.5
_STEP_M, _LOOK_AHEAD_M = 0.05, 0.8
_FASTEST_TURN, _CATCH_UP_S = 0.8, 2.0
_SEARCH_AFTER_S = 5.0


class Patrol:
    """A place is a complex number, x + iy, and a heading is one of unit length."""

    def __init__(self, corners: Sequence[complex], start_m: float) -> None:
        """It starts so far along the route, and facing along it."""
        ends = np.append(corners, corners[0])
        ways = np.append(0, np.cumsum(abs(np.diff(ends))))
        self._route = np.interp(np.arange(0, ways[-1], _STEP_M), ways, ends)
        self._length, self._start_m = ways[-1], start_m
        first = round(start_m / _STEP_M)
        self._origin = complex(self._route[first])
        self._turn = complex(self._route[first + 1] - self._origin) / _STEP_M
        self._odometry = 0j, 1 + 0j
        self._lost_since: float | None = None

    def locate(self, time: float, place: complex | None, heading: complex) -> None:
        """By its localizer; None without a fix."""
        if place is None:
            self._lost_since = time if self._lost_since is None else self._lost_since
        else:
            self._turn, self._lost_since = heading / self._odometry[1], None
            self._origin = place - self._turn * self._odometry[0]

    def steer(self, time: float, place: complex, heading: complex) -> tuple[float, float]:
        """The speed and the turn rate, from odometry's pose. The route begins at time zero."""
        self._odometry = place, heading
        if time < 0:
            return 0.0, 0.0
        if self._lost_since is not None and time - self._lost_since > _SEARCH_AFTER_S:
            return 0.0, _FASTEST_TURN / 2
        place, heading = self._origin + self._turn * place, self._turn * heading
        nearest = int(abs(self._route - place).argmin())
        goal = self._route[(nearest + round(_LOOK_AHEAD_M / _STEP_M)) % len(self._route)]
        aside = cmath.phase((goal - place) / heading)
        due_m = self._start_m + SPEED_MPS * time - nearest * _STEP_M
        behind_m = (due_m + self._length / 2) % self._length - self._length / 2
        speed = float(np.clip(SPEED_MPS + behind_m / _CATCH_UP_S, 0.0, 1.4 * SPEED_MPS))
        turn_rate = float(np.clip(1.5 * aside, -_FASTEST_TURN, _FASTEST_TURN))
        return speed * max(np.cos(aside), 0.0), turn_rate
