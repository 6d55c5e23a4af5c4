"""What one robot takes from tf: its odometry, and the mounts of sensors that move."""

from __future__ import annotations

from collections.abc import Iterator

from bearing_localization.fleet.readings import Joint, Transforms
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import Frame, Frames
from bearing_localization.sensing.moving_joints import Missing, MovingJoints
from bearing_localization.sensing.tf_odometry import TfOdometry
from bearing_localization.sensing.validation import check_joint


class TfReader:
    def __init__(
        self, robot: str, briefing: Briefing, frames: Frames, faults: Faults, keep_s: float
    ) -> None:
        self.odometry = TfOdometry(robot, briefing, frames)
        self.has_loose_frame = False
        """Whether a sensor has named a frame that is not fixed to the body."""
        self._robot, self._frames, self._faults = robot, frames, faults
        self._joints = MovingJoints(frames, keep_s)

    def take(
        self, now: float, transforms: Transforms, wants_odometry: bool
    ) -> Iterator[tuple[float, Joint]]:
        """Keeps the joints that carry sensors, and yields those of odometry."""
        frames, topic = self._frames, transforms.topic
        is_own_topic = transforms.is_own or frames.owns(topic)
        for stamp, joint in transforms.joints:
            try:
                if is_own_topic or frames.owns(joint.child):
                    check_joint(joint)
                    if wants_odometry and self.odometry.is_its(joint):
                        yield stamp, joint
                    self._joints.add(stamp or now, joint)
                elif wants_odometry and self.odometry.is_its(joint):
                    raise self._of_any_robot(joint)
            except Refusal as refusal:
                self._faults.refuse(now, topic, refusal)

    def mount(self, name: str, stamp: float) -> Frame | Missing | None:
        """None for a frame that nothing joins to the body."""
        if frame := self._frames.find(name):
            return frame
        self.has_loose_frame |= bool(name)
        return self._joints.frame_at(name, stamp)

    def _of_any_robot(self, joint: Joint) -> Refusal:
        return Refusal(
            "shared_tf",
            f"{quoted(joint.parent)} → {quoted(joint.child)}, which may be any robot's; put "
            f"{self._robot} into its frames' names, or give each robot its own `tf` under topics",
        )
