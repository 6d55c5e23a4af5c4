"""Holds odometry's twist against its own pose, which stands in where the twist is wrong.

Drivers leave the twist at zero, or give it in the world frame. A pose is seldom wrong, but it
jumps, so it is not the first choice.
"""

from __future__ import annotations

import math

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import invert, rotate, slerp
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S
from bearing_localization.sensing.validation import FARTHEST_M, FASTEST_MPS

_SPAN_S = 0.3
_TOLERATED_SHARE = 0.25
# A jump of the pose spoils one span, and a wrong twist all of them.
_SPANS_TO_DECIDE = 3
# A twist that has long been right gets more, as a pose may be corrected over several.
_MOST_CREDIT, _CREDIT_FOR_A_SPAN = 5.0, 0.05
_LARGEST_ACCELERATION = 30.0
_STILL = (0.0, 0.0, 0.0)


class PoseVelocity:
    """A velocity from the changes of a pose. A jump of the pose is no motion."""

    def __init__(self) -> None:
        self.latest: Vector = _STILL
        self._has_jumped = False

    def over(self, duration: float, start: Vector, end: Vector, orientation: Vector) -> Vector:
        """In the frame that moves, whose `orientation` is that of halfway."""
        step = tuple([(b - a) / duration for a, b in zip(start, end, strict=True)])
        velocity = rotate(invert(orientation), step)
        is_sudden = math.dist(velocity, self.latest) > 1 + _LARGEST_ACCELERATION * duration
        self._has_jumped = is_sudden and not self._has_jumped
        if not self._has_jumped and math.hypot(*velocity) < FASTEST_MPS:
            self.latest = velocity
        return self.latest


class TwistCheck:
    def __init__(self, velocity_sigma: float) -> None:
        self.flaw: str | None = None
        """What is wrong with the twist, while the pose stands in for it."""
        self._noise = 2 * velocity_sigma
        self._last: tuple[float, Vector, Vector, Vector] | None = None
        self._span_start: tuple[float, Vector] = (0.0, _STILL)
        self._by_twist: Vector = _STILL
        self._strikes, self._credit = 0, 0.0
        self._by_pose = PoseVelocity()

    def velocity(
        self, stamp: float, position: Vector, orientation: Vector, twist: Vector
    ) -> Vector:
        """In the child frame, as the twist should be."""
        if not 0 < math.hypot(*position) < FARTHEST_M:
            self._last = None
            return twist
        last, moving = self._last, rotate(orientation, twist)
        if last is not None and stamp <= last[0]:
            return self._by_pose.latest if self.flaw else twist
        self._last = stamp, position, orientation, moving
        if last is None or (duration := stamp - last[0]) > ODOMETRY_TIMEOUT_S:
            self._span_start, self._by_twist = (stamp, position), _STILL
            return twist
        sums = zip(self._by_twist, last[3], moving, strict=True)
        self._by_twist = tuple([x + (before + after) * duration / 2 for x, before, after in sums])
        if stamp - self._span_start[0] >= _SPAN_S:
            self._compare(stamp, position)
        if not self.flaw:
            return twist
        return self._by_pose.over(duration, last[1], position, slerp(last[2], orientation, 0.5))

    def _compare(self, stamp: float, position: Vector) -> None:
        (began, origin), by_twist = self._span_start, self._by_twist
        self._span_start, self._by_twist = (stamp, position), _STILL
        by_pose = [after - before for before, after in zip(origin, position, strict=True)]
        length = max(math.hypot(*by_pose), math.hypot(*by_twist))
        tolerance = max(_TOLERATED_SHARE * length, self._noise * (stamp - began))
        is_pose_idle = not any(by_pose)
        # Evidence against whichever of the two is in use.
        if math.dist(by_pose, by_twist) <= tolerance or is_pose_idle != bool(self.flaw):
            self._strikes = 0
            is_telling = length > 2 * tolerance and not self.flaw
            self._credit = min(self._credit + _CREDIT_FOR_A_SPAN * is_telling, _MOST_CREDIT)
            return
        self._strikes += 1
        if self._strikes >= _SPANS_TO_DECIDE + int(self._credit):
            flaw = "does not match its pose" if any(by_twist) else "is zero while its pose moves"
            self.flaw, self._strikes, self._credit = None if self.flaw else flaw, 0, 0.0
