"""Odometry as drivers really publish it, as the travel of the body's centre."""

from __future__ import annotations

import math

from bearing_localization.fleet.readings import Odometry, Vector
from bearing_localization.geometry.rotations import invert, rotate
from bearing_localization.sensing.attitude import Attitude
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.frames import BODY, GLOBAL, Frame, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S, Odometer
from bearing_localization.sensing.standstill import Standstill
from bearing_localization.sensing.twist_check import TwistCheck
from bearing_localization.sensing.validation import FASTEST_MPS, HUGE_VARIANCE, declared, unit

_SPARSE_S = 0.1
_LEAST_TILT = 1e-3


class OdometryReader:
    def __init__(
        self, briefing: Briefing, frames: Frames, attitude: Attitude, odometer: Odometer
    ) -> None:
        self.declared_variance = 0.0
        """Of the velocity, on the worst of the axes that the latest message uses."""
        self.child_frame = ""
        self.is_inertial = False
        """Whether it reports a tilt, as visual and inertial odometry do, and wheels cannot."""
        self.twist_check = TwistCheck(briefing.odom_sigma)
        self.standstill = Standstill()
        self._briefing, self._frames = briefing, frames
        self._attitude, self._odometer = attitude, odometer
        self._body_velocity: tuple[float, Vector, Vector] | None = None

    def take(self, stamp: float, odometry: Odometry) -> None:
        if not math.hypot(*odometry.velocity, odometry.turn_rate) < FASTEST_MPS:
            raise Refusal("bad_odometry", "a velocity that is not finite; check its publisher")
        variances = odometry.velocity_variances
        if math.isnan(variances[0]) or math.isnan(variances[1]):
            raise Refusal("bad_odometry", "a velocity whose variance is NaN; check its publisher")
        frame = self._frames.find(odometry.child_frame)
        if variances[0] >= HUGE_VARIANCE and variances[1] >= HUGE_VARIANCE:
            if odometry.yaw_variance < HUGE_VARIANCE and (frame is None or frame.on_body):
                self._take_orientation(stamp, odometry)
            self._body_velocity = None
            self._odometer.stop(stamp)
            self.standstill.take(stamp, None)
            raise Refusal(
                "odometry_lost",
                "a velocity whose huge variance says that it is lost; if it is not, correct that",
            )
        if frame is not None and not frame.on_body:
            self._take_global(stamp, odometry.velocity, frame)
        else:
            self._take_on_body(stamp, odometry, frame or BODY)
        self.standstill.take(stamp, odometry)
        used = variances[: self._briefing.dimension]
        self.declared_variance = max([0.0, *(x for x in used if x < HUGE_VARIANCE)])

    def follow_turn(self, stamp: float, orientation: Vector) -> None:
        """Between sparse messages, the velocity turns with the body."""
        if self._body_velocity is not None:
            measured_at, velocity, lever = self._body_velocity
            is_due = stamp - self._odometer.latest_stamp > _SPARSE_S
            if is_due and stamp - measured_at < ODOMETRY_TIMEOUT_S:
                self._add(stamp, orientation, velocity, lever)

    def _take_global(self, stamp: float, velocity: Vector, frame: Frame) -> None:
        if not self._briefing.settings.compass:
            cure = "give it in base_link, as this robot has no compass"
            raise Refusal("needs_compass", f"a velocity in the global frame; {cure}")
        self._body_velocity = None
        if frame is not GLOBAL:
            velocity = rotate(frame.rotation, velocity)
        self._odometer.add(stamp, velocity[: self._briefing.dimension])

    def _take_on_body(self, stamp: float, odometry: Odometry, frame: Frame) -> None:
        parent, child, velocity = odometry.frame, odometry.child_frame, odometry.velocity
        if measured := self._take_orientation(stamp, odometry):
            velocity = self.twist_check.velocity(stamp, odometry.position, measured, velocity)
        orientation = self._attitude.at(stamp, ODOMETRY_TIMEOUT_S)
        if orientation is None:
            cure = "the IMU stopped before odometry began; restart it"
            raise Refusal("no_orientation", f"a velocity with no heading, as {cure}")
        if loss := self._briefing.settings.odom_turn_loss_s * abs(odometry.turn_rate):
            velocity = tuple([component * max(1 - loss, 0.0) for component in velocity])
        if frame is not BODY or parent.endswith("_ned"):
            velocity = rotate(self._frames.sensor_rotation(parent, child), velocity)
        self.child_frame = child
        self._frames.note_odometry_child("" if parent.endswith("_ned") else child)
        self._body_velocity = stamp, velocity, frame.offset
        self._add(stamp, orientation, velocity, frame.offset)

    def _take_orientation(self, stamp: float, odometry: Odometry) -> Vector | None:
        """Beside an IMU, odometry need not have one."""
        try:
            measured = unit(odometry.orientation, "bad_odometry", "an orientation")
        except Refusal:
            if self._attitude.has_imu:
                return None
            raise
        body = self._frames.body_orientation(measured, odometry.frame, odometry.child_frame)
        self.is_inertial |= math.hypot(*body[:2]) > _LEAST_TILT
        self._attitude.add_odometry(stamp, body, declared(odometry.yaw_variance))
        return measured

    def _add(self, stamp: float, orientation: Vector, velocity: Vector, lever: Vector) -> None:
        if any(lever):
            # A point off the centre also moves because the body turns.
            a, b, c = rotate(invert(orientation), self._attitude.turn_rate(stamp))
            (x, y, z), (u, v, w) = lever, velocity
            velocity = u - b * z + c * y, v - c * x + a * z, w - a * y + b * x
        self._odometer.add(stamp, rotate(orientation, velocity)[: self._briefing.dimension])
