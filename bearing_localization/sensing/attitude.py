"""The body's orientation at any recent time, from the IMU and from odometry.

Once an IMU has spoken, its heading counts. Odometry's yaw may start anywhere, so from then on it
only tells how the body has turned since the IMU's latest sample.
"""

from __future__ import annotations

import math

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import compose, invert, rotation_vector, yaw_of
from bearing_localization.sensing.history import Orientations

HOLD_S = 0.25
"""An orientation is continued for this long, and samples this close count as dense."""
YAW_DRIFT = math.radians(0.2)
"""How fast the yaw of wheels or a gyro may wander, in rad/s."""
_LONGEST_GAP_S = 1.5
_NEARLY_S = 0.03


class Attitude:
    def __init__(self, keep_s: float, patience_s: float) -> None:
        self.jumped = 0.0
        """The sum of the steps in yaw at which the IMU took over from odometry."""
        self._patience_s = max(patience_s, _LONGEST_GAP_S)
        self._imu, self._odometry = Orientations(keep_s), Orientations(keep_s)
        self._first_stamp = math.inf
        self._imu_variance = self._odometry_variance = 0.0
        self._bridge: tuple[float, Vector] | None = None
        self._latest: tuple[object, Vector | None] = None, None
        """The latest look-up, as a camera's sightings all have one stamp."""

    @property
    def has_imu(self) -> bool:
        return self._imu.latest_stamp > -math.inf

    @property
    def imu_silence_s(self) -> float:
        """For how long odometry has stood in for an IMU that has stopped; otherwise zero."""
        if not self.has_imu:
            return 0.0
        silence = self._odometry.latest_stamp - self._imu.latest_stamp
        return silence if silence > self._patience_s else 0.0

    @property
    def yaw_variance(self) -> float:
        """As its source declares it, and with the drift since the IMU stopped."""
        declared = self._imu_variance if self.has_imu else self._odometry_variance
        return declared + (YAW_DRIFT * self.imu_silence_s) ** 2

    def add_imu(self, stamp: float, orientation: Vector, yaw_variance: float) -> None:
        if (self.imu_silence_s or not self.has_imu) and (before := self.at(stamp, _LONGEST_GAP_S)):
            self.jumped += yaw_of(compose(orientation, invert(before)))
        self._imu.add(stamp, orientation)
        self._imu_variance = yaw_variance
        self._first_stamp, self._latest = min(self._first_stamp, stamp), (None, None)

    def add_odometry(self, stamp: float, orientation: Vector, yaw_variance: float) -> None:
        self._odometry.add(stamp, orientation)
        self._odometry_variance = yaw_variance
        self._first_stamp, self._latest = min(self._first_stamp, stamp), (None, None)

    def is_pending(self, stamp: float) -> bool:
        """Whether the next sample is likely to tell more about this time."""
        imu = self._imu.latest_stamp
        stamp -= _NEARLY_S
        return imu < stamp and (stamp - imu <= HOLD_S or self._odometry.latest_stamp < stamp)

    def at(self, stamp: float, within_s: float = HOLD_S) -> Vector | None:
        """None unless there are samples on both sides, or one `within_s`."""
        if self._latest[0] != (stamp, within_s):
            self._latest = (stamp, within_s), self._look_up(stamp, within_s)
        return self._latest[1]

    def _look_up(self, stamp: float, within_s: float) -> Vector | None:
        if not self.has_imu:
            return _best_of(self._odometry, stamp, within_s)
        return (
            self._imu.between(stamp, HOLD_S)
            or self._bridged(stamp, HOLD_S)
            or _best_of(self._imu, stamp, within_s)
            or self._bridged(stamp, within_s)
        )

    def turn_rate(self, stamp: float, span_s: float = 0.1) -> Vector:
        """About the axes of the orientation's own frame of reference, in rad/s."""
        span_s = min(span_s, stamp - self._first_stamp)
        after, before = self.at(stamp), self.at(stamp - span_s)
        if before is None or after is None or span_s < 0.01:
            return 0.0, 0.0, 0.0
        turn = rotation_vector(compose(after, invert(before)))
        return tuple([angle / span_s for angle in turn])

    def _bridged(self, stamp: float, within_s: float) -> Vector | None:
        imu_stamp, imu = self._imu.before(stamp)
        if self._bridge is None or self._bridge[0] != imu_stamp:
            if self._odometry.latest_stamp < imu_stamp:
                return None
            if then := _best_of(self._odometry, imu_stamp, HOLD_S):
                self._bridge = imu_stamp, compose(imu, invert(then))
        if self._bridge is None or not (turned := _best_of(self._odometry, stamp, within_s)):
            return None
        return compose(self._bridge[1], turned)


def _best_of(samples: Orientations, stamp: float, within_s: float) -> Vector | None:
    return samples.between(stamp, _LONGEST_GAP_S) or samples.near(stamp, within_s, HOLD_S)
