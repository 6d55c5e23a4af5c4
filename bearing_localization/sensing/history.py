"""A robot's recent orientation and travel, so that a sighting is read at its own stamp."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import slerp

ODOMETRY_TIMEOUT_S = 1.5
_TREND_S = 0.09
_SMOOTH_GAP_S = 0.25
_MOST_SAMPLES = 20_000


def _trim(stamps: list[float], values: list, keep_s: float) -> None:
    """Forget old samples in batches, which keeps appending cheap."""
    if stamps[-1] - stamps[0] > 2 * keep_s or len(stamps) > _MOST_SAMPLES:
        old = max(bisect_left(stamps, stamps[-1] - keep_s), len(stamps) - _MOST_SAMPLES // 2)
        del stamps[:old], values[:old]


class Orientations:
    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self._stamps: list[float] = []
        self._rotations: list[Vector] = []
        self.latest_stamp = -math.inf

    def add(self, stamp: float, rotation: Vector) -> None:
        self.latest_stamp = max(self.latest_stamp, stamp)
        place = bisect_right(self._stamps, stamp)
        self._stamps.insert(place, stamp)
        self._rotations.insert(place, rotation)
        _trim(self._stamps, self._rotations, self._keep_s)

    def between(self, stamp: float, longest_gap_s: float) -> Vector | None:
        """Interpolated, if there are samples close by on both sides."""
        after = bisect_left(self._stamps, stamp)
        if after == len(self._stamps):
            return None
        if self._stamps[after] == stamp:
            return self._rotations[after]
        gap = self._stamps[after] - self._stamps[after - 1]
        if after == 0 or gap > longest_gap_s:
            return None
        share = (stamp - self._stamps[after - 1]) / gap
        return slerp(self._rotations[after - 1], self._rotations[after], share)

    def near(self, stamp: float, within_s: float, ahead_s: float) -> Vector | None:
        """The nearest sample. After the last one, its turn goes on for up to `ahead_s`."""
        stamps = self._stamps
        place = bisect_left(stamps, stamp)
        if place == len(stamps) or (
            place > 0 and stamp - stamps[place - 1] < stamps[place] - stamp
        ):
            place -= 1
        if place < 0 or abs(stamps[place] - stamp) > within_s:
            return None
        earlier = bisect_right(stamps, stamps[place] - _TREND_S) - 1
        if stamp <= stamps[-1] or earlier < 0:
            return self._rotations[place]
        share = 1 + min(stamp - stamps[place], ahead_s) / (stamps[place] - stamps[earlier])
        return slerp(self._rotations[earlier], self._rotations[place], share)

    def before(self, stamp: float) -> tuple[float, Vector]:
        """The latest sample up to then, or else the first of all."""
        place = max(bisect_right(self._stamps, stamp) - 1, 0)
        return self._stamps[place], self._rotations[place]


class Odometer:
    """Adds up velocities in the frame of the orientation.

    Only differences of its travel have a meaning.
    """

    def __init__(self, dimension: int, keep_s: float) -> None:
        self._keep_s = keep_s
        self._still: Vector = (0.0,) * dimension
        self._stamps: list[float] = []
        self._samples: list[tuple[Vector, Vector]] = []

    @property
    def has_run(self) -> bool:
        return bool(self._stamps)

    @property
    def latest_stamp(self) -> float:
        return self._stamps[-1]

    def add(self, stamp: float, velocity: Vector) -> None:
        travel = self._still
        if self._stamps:
            travel, before = self._samples[-1]
            stamp = max(stamp, self._stamps[-1])
            gap = stamp - self._stamps[-1]
            # Sparse odometry is held, as commands are; dense odometry samples a smooth motion.
            after = velocity if gap <= _SMOOTH_GAP_S else before
            half = min(gap, ODOMETRY_TIMEOUT_S) / 2
            steps = zip(travel, before, after, strict=True)
            travel = tuple([place + (first + last) * half for place, first, last in steps])
        self._stamps.append(stamp)
        self._samples.append((travel, velocity))
        _trim(self._stamps, self._samples, self._keep_s)

    def stop(self, stamp: float) -> None:
        """Odometry says that it is lost."""
        self.add(stamp, self._still)

    def is_running(self, stamp: float) -> bool:
        place = bisect_right(self._stamps, stamp)
        return (
            place > 0
            and stamp - self._stamps[place - 1] <= ODOMETRY_TIMEOUT_S
            and self._samples[place - 1][1] is not self._still
        )

    def travel(self, stamp: float) -> Vector:
        place = bisect_right(self._stamps, stamp)
        if place == 0:
            return self._samples[0][0] if self._samples else self._still
        travel, velocity = self._samples[place - 1]
        held = min(stamp - self._stamps[place - 1], ODOMETRY_TIMEOUT_S)
        return tuple([x + v * held for x, v in zip(travel, velocity, strict=True)])

    def velocity(self, stamp: float) -> Vector:
        if not self.is_running(stamp):
            return self._still
        return self._samples[bisect_right(self._stamps, stamp) - 1][1]
