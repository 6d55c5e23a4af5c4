"""Odometry that is only on tf, as the messages that it stands for."""

from __future__ import annotations

from bearing_localization.fleet.readings import Joint, Odometry
from bearing_localization.geometry.rotations import compose, invert, rotation_vector, slerp
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.frames import Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S
from bearing_localization.sensing.twist_check import PoseVelocity
from bearing_localization.sensing.validation import unit

# Over a shorter time, a stamp's jitter would pass for a change of speed.
_LEAST_STEP_S = 0.04


class TfOdometry:
    def __init__(self, robot: str, briefing: Briefing, frames: Frames) -> None:
        settings = briefing.settings
        self._given = settings.frames_of(robot)
        self._frames, self._global_frame = frames, settings.frame
        self._last: tuple[float, Joint] | None = None
        self._velocity = PoseVelocity()

    def named(self, message: Odometry) -> Odometry | None:
        """With the frames that are given, or None if it is of other frames."""
        names = message.frame, message.child_frame
        pairs = list(zip(self._given, names, strict=True))
        if any(given and name.removeprefix("/") not in ("", given) for given, name in pairs):
            return None
        frame, child = (name or given for given, name in pairs)
        return message if all(names) else message._replace(frame=frame, child_frame=child)

    def is_running(self, stamp: float) -> bool:
        return self._last is not None and stamp - self._last[0] <= ODOMETRY_TIMEOUT_S

    def is_its(self, joint: Joint) -> bool:
        """Unless it is named, its parent's name must say so: a simulator's truth is on tf too."""
        if self._last:
            return joint.child == self._last[1].child and joint.parent == self._last[1].parent
        parent, child = self._given
        if joint.parent != parent and (parent or "odom" not in joint.parent):
            return False
        frame = self._frames.find(joint.child)
        is_of_body = frame is not None and frame.on_body and child in ("", joint.child)
        return is_of_body and joint.parent != self._global_frame

    def take(self, stamp: float, joint: Joint) -> Odometry | None:
        """Of the middle of the step since the last, as that is when its velocity held."""
        if self._last and stamp - self._last[0] < _LEAST_STEP_S:
            return None
        joint = joint._replace(rotation=unit(joint.rotation, "bad_tf", "a rotation"))
        last, self._last = self._last, (stamp, joint)
        if last is None or (duration := stamp - last[0]) > ODOMETRY_TIMEOUT_S:
            return None
        before = last[1]
        orientation = slerp(before.rotation, joint.rotation, 0.5)
        return Odometry(
            stamp - duration / 2,
            joint.parent,
            joint.child,
            self._velocity.over(duration, before.offset, joint.offset, orientation),
            (0.0, 0.0, 0.0),
            orientation,
            rotation_vector(compose(invert(before.rotation), joint.rotation))[2] / duration,
            tuple([(a + b) / 2 for a, b in zip(before.offset, joint.offset, strict=True)]),
        )
