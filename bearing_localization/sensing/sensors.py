"""Turns one robot's raw readings into checked rays and travel.

Both are in the frame of the robot's orientation. With a compass that is the global frame, and
without one it is turned about z by an angle that `tracking` finds.
"""

from __future__ import annotations

from collections import deque

from bearing_localization.fleet.readings import (
    Bearing,
    Calibration,
    Detections,
    Hint,
    Imu,
    Joint,
    Odometry,
    SensorReading,
    StaticTransforms,
    Transforms,
    Vector,
)
from bearing_localization.sensing.attitude import Attitude
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.cameras import Cameras
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import BODY, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S, Odometer
from bearing_localization.sensing.moving_joints import Missing
from bearing_localization.sensing.odometry import OdometryReader
from bearing_localization.sensing.sightings import Ray, Sightings
from bearing_localization.sensing.static_tree import Placement, is_same_place
from bearing_localization.sensing.tf_reader import TfReader
from bearing_localization.sensing.validation import checked_hint, declared, unit

CLOCK_TOLERANCE_S = 0.3
_MOST_UNPLACED = 2000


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
        """Whether the IMU or odometry has another place or source than it was read with."""
        self.odometry = OdometryReader(briefing, self.frames, self.attitude, self.odometer)
        self.latest_odometry: Odometry | None = None
        self._has_odometry_topic: bool = earlier._has_odometry_topic if earlier else False
        self._tf: TfReader = TfReader(name, briefing, self.frames, faults, keep_s)
        self._tf.has_loose_frame = earlier is not None and earlier._tf.has_loose_frame
        self._unplaced: deque[tuple[float, Bearing | Detections]] = deque(maxlen=_MOST_UNPLACED)
        self.hint: Hint | None = None
        """The latest, until the estimator takes it."""
        self._imu_frame = ""
        cameras = (
            earlier.sightings.cameras
            if earlier
            else Cameras(name, self.topics.cameras, briefing, self.frames, faults)
        )
        self.sightings: Sightings = Sightings(name, briefing, faults, self.attitude, cameras)

    @property
    def wants_tf(self) -> bool:
        """A whole fleet may share tf, so it is read only where it is needed."""
        return self._tf.has_loose_frame or self._wants_tf_odometry

    @property
    def has_tf_odometry(self) -> bool:
        return self.latest_odometry is not None and not self._has_odometry_topic

    @property
    def _wants_tf_odometry(self) -> bool:
        return bool(self.topics.odom) and not (self._has_odometry_topic or self._stance)

    def receive(self, now: float, reading: SensorReading) -> None:
        topic = ""
        try:
            if isinstance(reading, Odometry):
                topic = self.topics.odom
                self._take_odometry(self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Bearing):
                topic, self.sightings.last_at = self.topics.bearings, now
                self._place(now, self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Imu):
                topic = self.topics.imu
                self._take_imu(now, self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Detections):
                topic = self.topics.cameras[reading.camera].detections
                self.sightings.has_images = True
                self._place(now, self.checked_stamp(now, reading.stamp, topic), reading)
            elif isinstance(reading, Calibration):
                self.sightings.cameras.calibrate(reading)
            elif isinstance(reading, Hint):
                topic = self.topics.initialpose
                self.hint = checked_hint(reading, self._briefing.settings)
            elif isinstance(reading, StaticTransforms):
                self._take_static_transforms(now, reading)
            elif self.wants_tf:
                self._take_transforms(now, reading)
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
        for _ in range(len(self._unplaced)):
            self._place(now, *self._unplaced.popleft())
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

    def _place(self, now: float, stamp: float, reading: Bearing | Detections) -> None:
        """Give it its sensor's mount. One that moves is waited for."""
        sightings = self.sightings
        if isinstance(reading, Bearing):
            name, topic = reading.frame, self.topics.bearings
        else:
            name = sightings.cameras.frame_name(reading)
            topic = self.topics.cameras[reading.camera].detections
        try:
            mount = self._tf.mount(name, stamp - sightings.latency_s)
            if isinstance(mount, Missing):
                if mount.may_come:
                    self._wait_for(now, stamp, reading, mount.joint)
            elif isinstance(reading, Bearing):
                sightings.take_bearing(stamp, reading, mount)
            else:
                sightings.take_image(now, stamp, reading, mount)
        except Refusal as refusal:
            self._faults.refuse(now, topic, refusal)

    def _wait_for(
        self, now: float, stamp: float, reading: Bearing | Detections, joint: Joint
    ) -> None:
        if now - stamp > self._briefing.settings.max_delay_s:
            raise Refusal(
                "no_transform",
                f"a sighting, as {self.topics.tf} has no {quoted(joint.parent)} → "
                f"{quoted(joint.child)} for its stamp; check that joint's publisher",
            )
        self._unplaced.append((stamp, reading))

    def _take_odometry(self, stamp: float, message: Odometry) -> None:
        if (odometry := self._tf.odometry.named(message)) is None:
            if self._tf.odometry.is_running(stamp):
                return
            raise Refusal(
                "other_odometry",
                f"a message of {quoted(message.frame)} → {quoted(message.child_frame)}, and tf "
                "has no other odometry; correct odom_frame and base_frame, or leave them out",
            )
        self.is_remounted |= self.has_tf_odometry  # The two may differ in their yaw.
        self._has_odometry_topic, self.latest_odometry = True, odometry
        self.odometry.take(stamp, odometry)

    def _take_transforms(self, now: float, transforms: Transforms) -> None:
        for stamp, joint in self._tf.take(now, transforms, self._wants_tf_odometry):
            try:
                checked = self.checked_stamp(now, stamp, transforms.topic)
                if odometry := self._tf.odometry.take(checked, joint):
                    self.latest_odometry = odometry
                    self.odometry.take(odometry.stamp, odometry)
            except Refusal as refusal:
                self._faults.refuse(now, transforms.topic, refusal)

    def _take_static_transforms(self, now: float, transforms: StaticTransforms) -> None:
        before = self._places_of_motion_sensors()
        for joint in transforms.joints:
            try:
                self.frames.take_static(joint, transforms.topic)
            except Refusal as refusal:
                self._faults.refuse(now, transforms.topic, refusal)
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
