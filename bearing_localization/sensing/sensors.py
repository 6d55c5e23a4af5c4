"""Turns one robot's raw readings into checked rays and travel.

Both are in the frame of the robot's orientation. With a compass that is the global frame, and
without one it is turned about z by an angle that `tracking` finds.
"""

from __future__ import annotations

from bearing_localization.fleet.readings import (
    Bearing,
    Calibration,
    Detections,
    Hint,
    Imu,
    Odometry,
    SensorReading,
    StaticTransforms,
    Vector,
)
from bearing_localization.sensing.attitude import Attitude
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.cameras import Cameras
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import BODY, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S, Odometer
from bearing_localization.sensing.odometry import OdometryReader
from bearing_localization.sensing.sightings import Ray, Sightings
from bearing_localization.sensing.static_tree import Placement, is_same_place
from bearing_localization.sensing.validation import checked_hint, declared, unit

CLOCK_TOLERANCE_S = 0.3


class Sensors:
    def __init__(
        self, name: str, briefing: Briefing, faults: Faults, earlier: Sensors | None = None
    ) -> None:
        """What is published only once, such as tf_static, is taken over from `earlier`."""
        settings = briefing.settings
        keep_s = settings.max_delay_s + min(settings.sighting_timeout_s, 30.0) + 2.0
        self.odometer = Odometer(briefing.dimension, keep_s)
        self.attitude = Attitude(keep_s, settings.max_delay_s)
        self._briefing = briefing
        self._faults = faults
        self._stance = briefing.stances.get(name)
        self.topics = briefing.wiring.of(name)
        self.frames: Frames = earlier.frames if earlier else Frames(name, briefing)
        self.is_remounted = False
        """Whether tf_static has moved the IMU or odometry, so that what they said was misread."""
        self.odometry = OdometryReader(briefing, self.frames, self.attitude, self.odometer)
        self.hint: Hint | None = None
        """The latest, until the estimator takes it."""
        self._imu_frame = ""
        cameras = (
            earlier.sightings.cameras
            if earlier
            else Cameras(name, self.topics.cameras, briefing, self.frames, faults)
        )
        self.sightings: Sightings = Sightings(name, briefing, faults, self.attitude, cameras)

    def receive(self, now: float, reading: SensorReading) -> None:
        topic = ""
        try:
            if isinstance(reading, Odometry):
                topic = self.topics.odom
                self.odometry.take(self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Bearing):
                topic, self.sightings.last_at = self.topics.bearings, now
                self.sightings.take_bearing(self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Imu):
                topic = self.topics.imu
                self._take_imu(now, self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Detections):
                topic = self.topics.cameras[reading.camera].detections
                self.sightings.has_images = True
                self.sightings.take_image(
                    now, self.checked_stamp(now, reading.stamp, topic), reading
                )
            elif isinstance(reading, Calibration):
                self.sightings.cameras.calibrate(reading)
            elif isinstance(reading, Hint):
                topic = self.topics.initialpose
                self.hint = checked_hint(reading, self._briefing.settings)
            else:
                self._take_transforms(reading)
        except Refusal as refusal:
            self._faults.refuse(now, topic, refusal)

    def checked_stamp(self, now: float, stamp: float, topic: str) -> float:
        """The time at which a reading counts."""
        age = now - stamp
        if -CLOCK_TOLERANCE_S <= age <= self._briefing.settings.max_delay_s:
            return stamp
        if stamp == 0:
            detail = "has no stamp, so its arrival counts; fill in header.stamp"
            self._faults.record(now, "zero_stamp", detail, topic=topic)
            return now
        cure = "synchronize the clocks, and give all nodes the same use_sim_time"
        if age < 0:
            detail = f"is stamped {-age:.3g} s ahead, so its arrival counts; {cure}"
            self._faults.record(now, "future_stamp", detail, topic=topic)
            return now
        raise Refusal("too_old", f"a message {age:.3g} s old; raise max_delay_s, or {cure}")

    def rays(self, now: float) -> list[tuple[str, Ray]]:
        return self.sightings.rays(now)

    def orientation(self, now: float) -> Vector | None:
        """The body's latest orientation, if it is fresh."""
        return self._stance or self.attitude.at(now, ODOMETRY_TIMEOUT_S)

    def problems(self) -> dict[str, str]:
        """What is being made up for."""
        problems = {}
        if silence := self.attitude.imu_silence_s:
            problems["no_imu"] = (
                f"{self.topics.imu} has been silent for {silence:.0f} s, so the heading follows "
                "odometry's turns, and drifts: check its driver"
            )
        if flaw := self.odometry.twist_check.flaw:
            problems["bad_twist"] = (
                f"the twist of {self.topics.odom} {flaw}, so the pose is used: publish the "
                "velocity in child_frame_id"
            )
        return problems

    def _take_transforms(self, transforms: StaticTransforms) -> None:
        before = self._places_of_motion_sensors()
        self.frames.take(transforms)
        if not all(map(is_same_place, before, self._places_of_motion_sensors())):
            self.is_remounted = True

    def _places_of_motion_sensors(self) -> list[Placement]:
        odometry = self.frames.find(self.odometry.child_frame) or BODY
        imu_rotation = self.frames.sensor_rotation(self._imu_frame, self._imu_frame)
        return [(imu_rotation, BODY.offset), (odometry.rotation, odometry.offset)]

    def _take_imu(self, now: float, stamp: float, imu: Imu) -> None:
        if imu.orientation is None:
            raise Refusal("bad_imu", "a message with no orientation; run an orientation filter")
        measured = unit(imu.orientation, "bad_imu", "an orientation")
        if imu.frame != self._imu_frame:
            self._imu_frame = imu.frame
            if imu.frame and not any(
                map(self.frames.find, {imu.frame, imu.frame.removesuffix("_ned")})
            ):
                detail = f"frame {quoted(imu.frame)} is no mount, so it is taken as the body"
                cure = f"if the IMU is turned, {self.frames.cure_for(imu.frame)}"
                self._faults.record(now, "imu_frame", f"{detail}; {cure}", topic=self.topics.imu)
        orientation = self.frames.body_orientation(measured, imu.frame, imu.frame)
        self.attitude.add_imu(stamp, orientation, declared(imu.yaw_variance))
        self.odometry.follow_turn(stamp, orientation)
