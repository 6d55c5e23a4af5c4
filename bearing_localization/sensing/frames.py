"""What a frame name means on one robot, by REP 103 and the fleet's mounts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from bearing_localization.core.fleet import Mount
from bearing_localization.core.readings import Vector
from bearing_localization.sensing.rotations import IDENTITY, compose, from_rpy, invert

_OPTICAL_AXES = from_rpy(-math.pi / 2, 0.0, -math.pi / 2)
_NED_AXES = from_rpy(math.pi, 0.0, math.pi / 2)
_FORWARD_RIGHT_DOWN = from_rpy(math.pi, 0.0, 0.0)
_NO_OFFSET = (0.0, 0.0, 0.0)


class Frame(NamedTuple):
    """A frame's pose on the body or, if it is not `on_body`, in the global frame."""

    on_body: bool
    rotation: Vector = IDENTITY
    offset: Vector = _NO_OFFSET


GLOBAL = Frame(on_body=False)
BODY = Frame(on_body=True)


class Frames:
    def __init__(self, robot: str, global_frame: str, mounts: Mapping[str, Mount]) -> None:
        prefix = f"{robot}/"
        sensors = {"base_link": BODY, "base_footprint": BODY}
        # A robot's own mounts come last, and so replace those of the whole fleet.
        for name in sorted(mounts, key=lambda name: name.startswith(prefix)):
            rotation = from_rpy(*map(math.radians, mounts[name].rpy_deg))
            sensors[name.removeprefix(prefix)] = Frame(True, rotation, mounts[name].xyz)
        known = {}
        for name, frame in sensors.items():
            optical = frame._replace(rotation=compose(frame.rotation, _OPTICAL_AXES))
            for stem in (name, name.removesuffix("_link"), name.removesuffix("_frame")):
                known[f"{stem}_optical"] = known[f"{stem}_optical_frame"] = optical
        known.update(sensors)
        self._known = {
            start + name: frame
            for start in (f"{robot}_", prefix, "")
            for name, frame in known.items()
        }
        self._known[global_frame] = GLOBAL
        self._known[f"{global_frame}_ned"] = Frame(False, _NED_AXES)

    def find(self, name: str) -> Frame | None:
        return self._known.get(name.removeprefix("/"))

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
        frame = self.find(child.removesuffix("_ned"))
        if frame is not None and frame.on_body and frame is not BODY:
            is_flipped = child.endswith("_ned")
            return compose(frame.rotation, _FORWARD_RIGHT_DOWN) if is_flipped else frame.rotation
        return _FORWARD_RIGHT_DOWN if parent.endswith("_ned") else IDENTITY
