"""Turns one robot's raw readings into checked rays and travel in the global frame."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from bearing_localization.core.fleet import is_ros_name
from bearing_localization.core.readings import Bearing, Imu, Odometry, Vector
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import BODY, GLOBAL, Frame, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S, Odometer, Orientations
from bearing_localization.sensing.rotations import compose, rotate
from bearing_localization.sensing.validation import FASTEST_MPS, LARGEST_VARIANCE, unit

CLOCK_TOLERANCE_S = 0.3
_ORIENTATION_HOLD_S = 0.25
_SPARSE_ODOMETRY_S = 0.1
_MOST_WAITING = 2000
_TOPICS = {Bearing: "bearings", Odometry: "odom", Imu: "imu"}


class Ray(NamedTuple):
    """At `stamp`, the other end lay at: this robot + offset + some range × direction."""

    stamp: float
    direction: Vector
    offset: Vector

    def reversed(self, stamp: float) -> Ray:
        """The same ray from its other end, whose clock reads `stamp`."""
        return Ray(stamp, tuple([-x for x in self.direction]), tuple([-x for x in self.offset]))


class Sensors:
    def __init__(self, name: str, briefing: Briefing, faults: Faults) -> None:
        settings = briefing.settings
        keep_s = settings.max_delay_s + min(settings.sighting_timeout_s, 30.0) + 2.0
        self.odometer = Odometer(briefing.dimension, keep_s)
        self.odometry_variance = briefing.odom_sigma**2
        """Of the velocity: as declared, or as the latest message has it, if that is larger."""
        self.last_bearing_at: float | None = None
        self._name = name
        self._briefing = briefing
        self._faults = faults
        self._dimension = briefing.dimension
        self.frames = Frames(name, settings.frame, briefing.mounts)
        self._from_imu = Orientations(keep_s)
        self._from_odometry = Orientations(keep_s)
        self._odometry_frame: str | None = None
        self._body_velocity: tuple[float, Vector] | None = None
        self._waiting: deque[tuple[Bearing, Frame]] = deque()

    def receive(self, now: float, reading: Bearing | Odometry | Imu) -> None:
        topic = _TOPICS[type(reading)]
        try:
            if isinstance(reading, Odometry):
                self._take_odometry(self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Bearing):
                self.last_bearing_at = now
                self._take_bearing(self.checked_stamp(now, reading.stamp, topic), reading)
            else:
                self._take_imu(self.checked_stamp(now, reading.stamp, topic), reading)
        except Refusal as refusal:
            self._faults.refuse(now, f"/{self._name}/{topic}", refusal)

    def checked_stamp(self, now: float, stamp: float, topic: str) -> float:
        """The time at which a reading counts."""
        age = now - stamp
        if -CLOCK_TOLERANCE_S <= age <= self._briefing.settings.max_delay_s:
            return stamp
        if stamp == 0:
            detail = "has no stamp, so its arrival counts; fill in header.stamp"
            self._faults.record(now, "zero_stamp", f"/{self._name}/{topic}: {detail}")
            return now
        cure = "synchronize the clocks, and give all nodes the same use_sim_time"
        if age < 0:
            detail = f"is stamped {-age:.3g} s ahead, so its arrival counts; {cure}"
            self._faults.record(now, "future_stamp", f"/{self._name}/{topic}: {detail}")
            return now
        raise Refusal("too_old", f"a message {age:.3g} s old; raise max_delay_s, or {cure}")

    def rays(self, now: float) -> list[tuple[str, Ray]]:
        """New sightings by target. One on the body waits for the orientation at its stamp."""
        rays = []
        for _ in range(len(self._waiting)):
            bearing, frame = self._waiting.popleft()
            try:
                ray = self._ray(now, bearing, frame)
            except Refusal as refusal:
                self._faults.refuse(now, f"/{self._name}/bearings", refusal)
                continue
            if ray is None:
                self._waiting.append((bearing, frame))
            else:
                rays.append((bearing.target, ray))
        return rays

    def orientation(self, now: float) -> Vector | None:
        """The body's latest orientation in the global frame, if it is fresh."""
        return self._orientation_near(now, ODOMETRY_TIMEOUT_S)

    def _take_bearing(self, stamp: float, bearing: Bearing) -> None:
        target = bearing.target
        if target == self._name:
            raise Refusal("self_sighting", f"a sighting of {target} itself; check the detector")
        if target not in self._briefing.roster and not is_ros_name(target):
            raise Refusal(
                "illegal_target",
                f"a sighting of {quoted(target)}; child_frame_id must name a robot or an anchor",
            )
        frame = self.frames.find(bearing.frame)
        if frame is None and bearing.frame == self._odometry_frame:
            frame = BODY
        if frame is None:
            raise Refusal(
                "unknown_frame",
                f"a sighting in the unknown frame {quoted(bearing.frame)}; use "
                f"{self._briefing.settings.frame} or base_link, or add the frame under mounts",
            )
        if len(self._waiting) >= _MOST_WAITING:
            raise Refusal("too_many_sightings", "a sighting, as too many came; publish fewer")
        direction = unit(bearing.direction, "bad_bearing", f"a sighting of {target}")
        stamp -= self._briefing.settings.bearing_latency_s
        self._waiting.append((Bearing(stamp, bearing.frame, target, direction), frame))

    def _take_odometry(self, stamp: float, odometry: Odometry) -> None:
        if not math.hypot(*odometry.velocity, odometry.turn_rate) < FASTEST_MPS:
            raise Refusal("bad_odometry", "a velocity that is not finite; check its publisher")
        if not abs(odometry.velocity_variance) < LARGEST_VARIANCE:
            raise Refusal("bad_odometry", "a covariance that is not finite; check its publisher")
        parent, child = odometry.frame, odometry.child_frame
        velocity, frame = odometry.velocity, self.frames.find(child)
        if loss := self._briefing.settings.odom_turn_loss_s * abs(odometry.turn_rate):
            velocity = tuple([component * max(1 - loss, 0.0) for component in velocity])
        if frame is not None and not frame.on_body:
            self._body_velocity = None
            if frame is not GLOBAL:
                velocity = rotate(frame.rotation, velocity)
        else:
            orientation = self._from_imu.near(stamp, _ORIENTATION_HOLD_S)
            if orientation is None:
                measured = unit(odometry.orientation, "bad_odometry", "an orientation")
                orientation = self.frames.body_orientation(measured, parent, child)
                self._from_odometry.add(stamp, orientation)
            if frame is not BODY or parent.endswith("_ned"):
                velocity = rotate(self.frames.sensor_rotation(parent, child), velocity)
            self._odometry_frame = child if child and not parent.endswith("_ned") else None
            self._body_velocity = (stamp, velocity)
            velocity = rotate(orientation, velocity)
        # Drivers mark "unknown" with a negative or a huge variance.
        known = 0 <= odometry.velocity_variance <= self._briefing.speed_sigma**2
        reported = odometry.velocity_variance / self._dimension if known else 0.0
        self.odometry_variance = max(self._briefing.odom_sigma**2, reported)
        self.odometer.add(stamp, velocity[: self._dimension])

    def _take_imu(self, stamp: float, imu: Imu) -> None:
        if imu.orientation is None:
            raise Refusal("bad_imu", "a message with no orientation; run an orientation filter")
        measured = unit(imu.orientation, "bad_imu", "an orientation")
        orientation = self.frames.body_orientation(measured, imu.frame, imu.frame)
        self._from_imu.add(stamp, orientation)
        if self._body_velocity is not None:
            # Between sparse odometry messages, the velocity turns with the body.
            measured_at, velocity = self._body_velocity
            is_due = stamp - self.odometer.latest_stamp > _SPARSE_ODOMETRY_S
            if is_due and stamp - measured_at < ODOMETRY_TIMEOUT_S:
                self.odometer.add(stamp, rotate(orientation, velocity)[: self._dimension])

    def _ray(self, now: float, bearing: Bearing, frame: Frame) -> Ray | None:
        stamp, direction, dimension = bearing.stamp, bearing.direction, self._dimension
        offset: Vector = (0.0,) * dimension
        if frame.on_body:
            body = self._from_imu.between(stamp) or self._from_odometry.between(stamp)
            if body is None:
                if now - stamp <= _ORIENTATION_HOLD_S:
                    return None
                body = self._orientation_near(stamp, _ORIENTATION_HOLD_S)
            if body is None:
                if now - stamp <= self._briefing.settings.max_delay_s:
                    return None
                raise Refusal(
                    "no_orientation",
                    f"a sighting in frame {quoted(bearing.frame)}, as there is no orientation for "
                    f"its stamp; publish /{self._name}/imu or /{self._name}/odom",
                )
            direction = rotate(compose(body, frame.rotation), direction)
            offset = rotate(body, frame.offset)[:dimension]
        elif frame is not GLOBAL:
            direction = rotate(frame.rotation, direction)
        if len(direction) > dimension:
            if math.hypot(*direction[:dimension]) < 1e-6:
                raise Refusal("bad_bearing", "a vertical sighting in a 2-D fleet; check its frame")
            direction = unit(direction[:dimension], "bad_bearing", "a sighting")
        return Ray(stamp, direction, offset)

    def _orientation_near(self, stamp: float, within_s: float) -> Vector | None:
        return self._from_imu.near(stamp, within_s) or self._from_odometry.near(stamp, within_s)
