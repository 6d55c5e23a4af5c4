"""Turns one robot's raw readings into checked rays and travel.

Both are in the frame of the robot's orientation. With a compass that is the global frame, and
without one it is turned about z by an angle that `tracking` finds.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from bearing_localization.core.fleet import is_ros_name
from bearing_localization.core.readings import Bearing, Imu, Odometry, Vector
from bearing_localization.sensing.attitude import HOLD_S, Attitude
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import BODY, GLOBAL, Frame, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S, Odometer
from bearing_localization.sensing.odometry import OdometryReader
from bearing_localization.sensing.rotations import compose, rotate
from bearing_localization.sensing.validation import declared, unit

CLOCK_TOLERANCE_S = 0.3
_MOST_WAITING = 2000
_UPWARD, _UPWARD_RATE = 0.6, 0.1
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
        self.attitude = Attitude(keep_s, settings.max_delay_s)
        self.heading_variance = 0.0
        """That of the orientation by which the latest sighting was turned."""
        self.latency_s = settings.bearing_latency_s
        self.last_bearing_at: float | None = None
        self._name = name
        self._briefing = briefing
        self._faults = faults
        self._dimension = briefing.dimension
        self.frames = Frames(name, settings.frame, briefing.mounts)
        self.odometry = OdometryReader(briefing, self.frames, self.attitude, self.odometer)
        self._imu_frame = self._bearing_frame = ""
        self._upwardness = 0.0
        self._waiting: deque[tuple[Bearing, Frame]] = deque()

    @property
    def upward_frame(self) -> str | None:
        """The sightings' frame, if they mostly point along its z although it is not optical."""
        is_upward = self._upwardness > _UPWARD and "optical" not in self._bearing_frame
        return self._bearing_frame if is_upward else None

    def receive(self, now: float, reading: Bearing | Odometry | Imu) -> None:
        topic = _TOPICS[type(reading)]
        try:
            if isinstance(reading, Odometry):
                self.odometry.take(self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Bearing):
                self.last_bearing_at = now
                self._take_bearing(self.checked_stamp(now, reading.stamp, topic), reading)
            else:
                self._take_imu(now, self.checked_stamp(now, reading.stamp, topic), reading)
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
        """The body's latest orientation, if it is fresh."""
        return self.attitude.at(now, ODOMETRY_TIMEOUT_S)

    def problems(self) -> dict[str, str]:
        """What is being made up for."""
        problems, name = {}, self._name
        if silence := self.attitude.imu_silence_s:
            problems["no_imu"] = (
                f"/{name}/imu has been silent for {silence:.0f} s, so the heading follows "
                "odometry's turns, and drifts: check its driver"
            )
        if flaw := self.odometry.twist_check.flaw:
            problems["bad_twist"] = (
                f"the twist of /{name}/odom {flaw}, so the pose is used: publish the velocity "
                "in child_frame_id"
            )
        return problems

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
        if frame is None and bearing.frame == self.odometry.body_frame:
            frame = BODY
        if frame is None:
            raise Refusal(
                "unknown_frame",
                f"a sighting in the unknown frame {quoted(bearing.frame)}; use "
                f"{self._briefing.settings.frame} or base_link, or add the frame under mounts",
            )
        self._require_heading_for(frame)
        if len(self._waiting) >= _MOST_WAITING:
            raise Refusal("too_many_sightings", "a sighting, as too many came; publish fewer")
        direction = unit(bearing.direction, "bad_bearing", f"a sighting of {target}")
        stamp -= self.latency_s
        self._bearing_frame = bearing.frame
        self._upwardness += _UPWARD_RATE * (
            direction[-1] * (len(direction) == 3) - self._upwardness
        )
        self._waiting.append((Bearing(stamp, bearing.frame, target, direction), frame))

    def _require_heading_for(self, frame: Frame) -> None:
        """Without a compass, only a follower finds its heading, and only that of its body."""
        is_anchor = self._briefing.is_anchor(self._name)
        if not self._briefing.settings.compass and frame.on_body == is_anchor:
            raise Refusal(
                "needs_compass",
                f"a sighting {'on the body' if is_anchor else 'in the global frame'}, which needs "
                f"a compass; if {self._name} has one, set compass: true for it under robots",
            )

    def _take_imu(self, now: float, stamp: float, imu: Imu) -> None:
        if imu.orientation is None:
            raise Refusal("bad_imu", "a message with no orientation; run an orientation filter")
        measured = unit(imu.orientation, "bad_imu", "an orientation")
        if imu.frame != self._imu_frame:
            self._imu_frame = imu.frame
            if imu.frame and self.frames.find(imu.frame.removesuffix("_ned")) is None:
                detail = f"frame {quoted(imu.frame)} is no mount, so it is taken as the body"
                cure = "if the IMU is turned, add it under mounts"
                self._faults.record(now, "imu_frame", f"/{self._name}/imu: {detail}; {cure}")
        orientation = self.frames.body_orientation(measured, imu.frame, imu.frame)
        self.attitude.add_imu(stamp, orientation, declared(imu.yaw_variance))
        self.odometry.follow_turn(stamp, orientation)

    def _ray(self, now: float, bearing: Bearing, frame: Frame) -> Ray | None:
        stamp, direction, dimension = bearing.stamp, bearing.direction, self._dimension
        offset: Vector = (0.0,) * dimension
        self.heading_variance = self.attitude.yaw_variance if frame.on_body else 0.0
        if frame.on_body:
            if now - stamp <= HOLD_S and self.attitude.is_pending(min(stamp, now)):
                return None
            body = self.attitude.at(stamp)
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
