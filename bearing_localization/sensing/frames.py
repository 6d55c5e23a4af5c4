"""What a frame name means on one robot, by REP 103, the fleet's mounts and tf_static."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bearing_localization.fleet.readings import Joint, Vector
from bearing_localization.fleet.wiring import is_named_after
from bearing_localization.geometry.rotations import (
    IDENTITY,
    OPTICAL_AXES,
    compose,
    from_rpy,
    invert,
    rotate,
)
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import quoted
from bearing_localization.sensing.static_tree import Placement, StaticTree, chained
from bearing_localization.sensing.validation import check_joint, unit

_NED_AXES = from_rpy(math.pi, 0.0, math.pi / 2)
_FORWARD_RIGHT_DOWN = from_rpy(math.pi, 0.0, 0.0)
_NO_OFFSET = (0.0, 0.0, 0.0)
_OPTICAL_ENDINGS = ("_optical", "_optical_frame")
_MOST_REMEMBERED = 64
_FARTHEST_MOUNT_M = 1e4
_DIAGONAL = math.sqrt(0.5)


class Frame(NamedTuple):
    """A frame's pose on the body or, if it is not `on_body`, in the global frame."""

    on_body: bool
    rotation: Vector = IDENTITY
    offset: Vector = _NO_OFFSET


GLOBAL = Frame(on_body=False)
BODY = Frame(on_body=True)


class Frames:
    def __init__(self, robot: str, briefing: Briefing) -> None:
        self._robot, self._briefing = robot, briefing
        prefix, mounts, global_frame = f"{robot}/", briefing.mounts, briefing.settings.frame
        sensors = {"base_link": BODY}
        # A robot's own mounts come last, and so replace those of the whole fleet.
        for name in sorted(mounts, key=lambda name: name.startswith(prefix)):
            rotation = from_rpy(*map(math.radians, mounts[name].rpy_deg))
            sensors[name.removeprefix(prefix)] = Frame(True, rotation, mounts[name].xyz)
        self._given = self._spellings(sensors)
        self._given[global_frame] = GLOBAL
        self._given[f"{global_frame}_ned"] = Frame(False, _NED_AXES)
        self._odometry_child = ""
        self._tree = StaticTree()
        self._scoped: set[str] = set()
        self._found: dict[str, Frame | None] = {}

    def find(self, name: str) -> Frame | None:
        name = name.removeprefix("/")
        if name in self._given:
            return self._given[name]
        if name not in self._found:
            if len(self._found) >= _MOST_REMEMBERED:
                self._found.clear()
                self._scoped.clear()
            self._found[name] = self._search(name) if name else None
        return self._found[name]

    def rigidly_joined(self, name: str) -> Iterator[tuple[str, Placement]]:
        """The frames, from itself on, each with its place in them."""
        return self._tree.around(name, self._briefing.settings.frame)

    def of_image(self, name: str, frame: Frame) -> Frame:
        """With optical axes. Many drivers name the camera's link in place of its optical frame."""
        name = name.removeprefix("/")
        if name in self._scoped:
            return _optical(frame)
        if not frame.on_body or "optical" in name:
            return frame
        _, y_up, z_up = rotate(invert(frame.rotation), (0.0, 0.0, 1.0))
        is_link = y_up > -_DIAGONAL if name.endswith("_link") else z_up > _DIAGONAL
        return _optical(frame) if is_link or name in self._given else frame

    def is_body(self, name: str) -> bool:
        return self.find(name) is BODY or name.endswith("base_footprint")

    def cure_for(self, name: str) -> str:
        """How to make an unknown frame known."""
        tree = self._tree
        if clash := tree.disputed.intersection(dict(tree.around(name.removeprefix("/")))):
            return (
                f"tf_static gives {quoted(min(clash))} two places: give each robot its own frame "
                "names or tf_static, or add the frame under mounts"
            )
        return "add it under mounts, or join it to base_link on tf_static or tf"

    def owns(self, name: str) -> bool:
        """Where a fleet shares tf, only a robot's name tells its topics and frames."""
        return self._briefing.has_one_robot or is_named_after(name, self._robot)

    def take_static(self, joint: Joint, topic: str) -> None:
        """Raises `Refusal`."""
        check_joint(joint)
        self._found.clear()
        if math.hypot(*joint.offset) < _FARTHEST_MOUNT_M:
            joint = joint._replace(rotation=unit(joint.rotation, "bad_tf", "a rotation"))
            self._tree.add(joint, self.owns(topic) or self.owns(joint.child))

    def note_odometry_child(self, name: str) -> None:
        """It stands for the body, unless it is joined to base_link or is a mount."""
        if (name := name.removeprefix("/")) != self._odometry_child:
            self._odometry_child = name
            self._found.clear()

    def _search(self, name: str) -> Frame | None:
        stand_ins = self._spellings({"base_footprint": BODY})
        if base_frame := self._briefing.settings.frames_of(self._robot)[1]:
            stand_ins[base_frame] = BODY
        for known in (self._given, stand_ins, {self._odometry_child: BODY}):
            for other, placement in self.rigidly_joined(name):
                if (frame := known.get(other)) and frame.on_body:
                    return frame if other == name else Frame(True, *chained(frame[1:], placement))
        for stem in (name.removesuffix(end) for end in _OPTICAL_ENDINGS if name.endswith(end)):
            for link in (stem, f"{stem}_link", f"{stem}_frame"):
                if not link.endswith(_OPTICAL_ENDINGS) and (frame := self.find(link)):
                    return _optical(frame) if frame.on_body else None
        return self._of_gazebo(name)

    def _of_gazebo(self, name: str) -> Frame | None:
        """A sensor is `model::link::sensor` there, and the bridge writes that with slashes.

        It looks along its link's x. But fixed joints may have been merged into the body, which
        then does not say where the sensor is.
        """
        *models, link, sensor = ["", *re.split("::|/", name)]
        if len(models) < 2:
            return None
        for candidate in (f"{models[-1]}/{link}", link, f"{models[-1]}/{sensor}", sensor):
            if (frame := self.find(candidate)) and frame.on_body and not self.is_body(candidate):
                self._scoped.add(name)
                return frame
        return None

    def _spellings(self, frames: Mapping[str, Frame]) -> dict[str, Frame]:
        """With their optical frames, and with and without the robot's prefix."""
        known = {}
        for name, frame in frames.items():
            for stem in (name, name.removesuffix("_link"), name.removesuffix("_frame")):
                known.update({stem + ending: _optical(frame) for ending in _OPTICAL_ENDINGS})
        known.update(frames)
        namespace = self._briefing.wiring.of(self._robot).namespace[1:]
        starts = (f"{self._robot}_", f"{self._robot}/", f"{namespace}/", "")
        return {start + name: frame for start in starts for name, frame in known.items()}

    def body_orientation(self, orientation: Vector, parent: str, child: str) -> Vector:
        """The body's orientation in the global frame, from that of `child` in `parent`."""
        mount = self.sensor_rotation(parent, child)
        if parent.endswith("_ned"):
            orientation = compose(_NED_AXES, orientation)
        return orientation if mount is IDENTITY else compose(orientation, invert(mount))

    def sensor_rotation(self, parent: str, child: str) -> Vector:
        """How an IMU or odometry frame sits on the body. Without a mount it is the body.

        By aerospace custom, a body whose orientation is given in NED has z down.
        """
        for name in (child, child.removesuffix("_ned")):
            if (frame := self.find(name)) and frame.on_body and frame is not BODY:
                is_flipped = name != child
                return (
                    compose(frame.rotation, _FORWARD_RIGHT_DOWN) if is_flipped else frame.rotation
                )
        return _FORWARD_RIGHT_DOWN if parent.endswith("_ned") else IDENTITY


def _optical(frame: Frame) -> Frame:
    return frame._replace(rotation=compose(frame.rotation, OPTICAL_AXES))
