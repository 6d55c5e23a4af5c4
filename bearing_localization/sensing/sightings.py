"""Sightings, from the `bearings` topic or a camera, as rays in the frame of the orientation."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.names import is_ros_name
from bearing_localization.fleet.readings import Bearing, Detections, Vector
from bearing_localization.geometry.rotations import compose, rotate
from bearing_localization.sensing.attitude import HOLD_S, Attitude
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.cameras import Cameras, Sighting
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import GLOBAL, Frame
from bearing_localization.sensing.squares import Square
from bearing_localization.sensing.validation import unit

_MOST_WAITING = 2000
_UPWARD, _UPWARD_RATE = 0.6, 0.1


class Ray(NamedTuple):
    """At `stamp`, the other end lay at: this robot + offset + some range × direction."""

    stamp: float
    direction: Vector
    offset: Vector
    tag: Vector = ()
    """If it ends off the centre of the robot that is seen: where, in that one's body frame."""
    square: Square | None = None
    """The corners of the tag at which it ends, if its size is known."""

    def reversed(self, stamp: float) -> Ray:
        """The same ray from its other end, whose clock reads `stamp`."""
        direction, offset = (tuple([-x for x in part]) for part in (self.direction, self.offset))
        return Ray(stamp, direction, offset, self.tag)

    def moved_back(self, lever: Vector) -> Ray:
        """So that it ends at its target's centre, and not at the tag that is `lever` from it."""
        offset = tuple([x - y for x, y in zip(self.offset, lever, strict=True)])
        return Ray(self.stamp, self.direction, offset)

    def turned(self, by: np.ndarray) -> Ray:
        """`by` acts on rows."""
        direction, offset = ([self.direction, self.offset] @ by).tolist()
        return Ray(self.stamp, tuple(direction), tuple(offset), self.tag)


class Sightings:
    def __init__(
        self, name: str, briefing: Briefing, faults: Faults, attitude: Attitude, cameras: Cameras
    ) -> None:
        self.cameras = cameras
        self.heading_variance = 0.0
        """That of the orientation by which the latest sighting was turned."""
        self.latency_s = briefing.settings.bearing_latency_s
        self.last_at: float | None = None
        self.has_images = False
        self._name, self._briefing, self._faults, self._attitude = name, briefing, faults, attitude
        self._dimension, self._stance = briefing.dimension, briefing.stances.get(name)
        self._topics = briefing.wiring.of(name)
        self._bearing_frame, self._upwardness = "", 0.0
        self._waiting: deque[tuple[float, str, Sighting]] = deque()
        self._raw: deque[tuple[float, Sighting]] = deque(maxlen=_MOST_WAITING)

    @property
    def upward_frame(self) -> str | None:
        """The sightings' frame, if they mostly point along its z although it is not optical."""
        is_upward = self._upwardness > _UPWARD and "optical" not in self._bearing_frame
        return self._bearing_frame if is_upward else None

    def rays(self, now: float) -> list[tuple[str, Ray]]:
        """New sightings by target. One on the body waits for the orientation at its stamp."""
        rays = []
        for _ in range(len(self._waiting)):
            stamp, topic, sighting = entry = self._waiting.popleft()
            try:
                ray = self._ray(now, stamp, sighting)
            except Refusal as refusal:
                self._faults.refuse(now, topic, refusal)
                continue
            if ray is None:
                self._waiting.append(entry)
            else:
                rays.append((sighting.target, ray))
        return rays

    def take_raw(self) -> list[tuple[float, Sighting]]:
        """New sightings as the sensor made them, with only their declared latency taken off."""
        raw = list(self._raw)
        self._raw.clear()
        return raw

    def take_bearing(self, stamp: float, bearing: Bearing, frame: Frame | None) -> None:
        target = bearing.target
        if target not in self._briefing.roster and not is_ros_name(target):
            raise Refusal(
                "illegal_target",
                f"a sighting of {quoted(target)}; child_frame_id must name a robot or an anchor",
            )
        if frame is None:
            raise Refusal(
                "unknown_frame",
                f"a sighting in the unknown frame {quoted(bearing.frame)}; use "
                f"{self._briefing.settings.frame} or base_link, or "
                f"{self.cameras.frames.cure_for(bearing.frame)}",
            )
        sighting = Sighting(target, bearing.frame, frame, bearing.direction)
        self._take_sighting(stamp, self._topics.bearings, sighting)

    def take_image(self, now: float, stamp: float, image: Detections, mount: Frame | None) -> None:
        topic = self._topics.cameras[image.camera].detections
        for sighting in self.cameras.sightings(now, stamp, image, mount):
            self.last_at = now
            try:
                self._take_sighting(stamp, topic, sighting)
            except Refusal as refusal:
                self._faults.refuse(now, topic, refusal)

    def _take_sighting(self, stamp: float, topic: str, sighting: Sighting) -> None:
        target = sighting.target
        if target == self._name:
            raise Refusal("self_sighting", f"a sighting of {target} itself; check the detector")
        self._require_heading_for(sighting.frame)
        if len(self._waiting) >= _MOST_WAITING:
            raise Refusal("too_many_sightings", "a sighting, as too many came; publish fewer")
        direction = unit(sighting.direction, "bad_bearing", f"a sighting of {target}")
        if topic == self._topics.bearings:
            self._bearing_frame = sighting.frame_name
            upward = direction[-1] * (len(direction) == 3)
            self._upwardness += _UPWARD_RATE * (upward - self._upwardness)
        sighting = sighting._replace(direction=direction)
        self._waiting.append((stamp - self.latency_s, topic, sighting))
        if len(direction) == 2:
            sighting = sighting._replace(direction=(*direction, 0.0))
        self._raw.append((stamp - self._briefing.settings.bearing_latency_s, sighting))

    def _require_heading_for(self, frame: Frame) -> None:
        """Without a compass, only a follower finds its heading, and only that of its body."""
        name, briefing = self._name, self._briefing
        if briefing.settings.compass or self._stance or frame.on_body != briefing.is_anchor(name):
            return
        cure = f"if {name} has one, set compass: true for it under robots"
        if name in briefing.fixed_anchors:
            cure = f"give how {name} stands as rpy_deg under robots"
        where = "on the body" if frame.on_body else "in the global frame"
        raise Refusal("needs_compass", f"a sighting {where}, which needs a compass; {cure}")

    def _ray(self, now: float, stamp: float, sighting: Sighting) -> Ray | None:
        frame, direction, dimension = sighting.frame, sighting.direction, self._dimension
        offset: Vector = (0.0,) * dimension
        square = sighting.square
        self.heading_variance = self._attitude.yaw_variance if frame.on_body else 0.0
        if frame.on_body:
            if (
                not self._stance
                and now - stamp <= HOLD_S
                and self._attitude.is_pending(min(stamp, now))
            ):
                return None
            body = self._stance or self._attitude.at(stamp)
            if body is None:
                if now - stamp <= self._briefing.settings.max_delay_s:
                    return None
                raise self._no_orientation(sighting)
            rotation, eye = compose(body, frame.rotation), rotate(body, frame.offset)
            direction, offset = rotate(rotation, direction), eye[:dimension]
            square = square and replace(square, rotation=rotation, eye=eye)
        elif frame is not GLOBAL:
            direction = rotate(frame.rotation, direction)
        if len(direction) > dimension:
            if math.hypot(*direction[:dimension]) < 1e-6:
                if not square:
                    detail = "a vertical sighting in a 2-D fleet; check its frame"
                    raise Refusal("bad_bearing", detail)
                direction = (1.0, 0.0)  # Only the corners count.
            direction = unit(direction[:dimension], "bad_bearing", "a sighting")
        return Ray(stamp, direction, offset, sighting.tag, square)

    def _no_orientation(self, sighting: Sighting) -> Refusal:
        cure = f"publish {self._topics.imu or 'an imu'} or {self._topics.odom or 'odometry'}"
        if self._name in self._briefing.fixed_anchors:
            cure = f"give how {self._name} stands as rpy_deg under robots"
        return Refusal(
            "no_orientation",
            f"a sighting in frame {quoted(sighting.frame_name)}, as there is no orientation for "
            f"its stamp; {cure}",
        )
