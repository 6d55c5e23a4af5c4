"""Readings, as the drives that a survey is made of."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

from bearing_localization.fleet.fleet import Fleet, Tag
from bearing_localization.fleet.readings import (
    Arrival,
    Detections,
    Estimate,
    Joint,
    SensorReading,
    StaticTransforms,
    Transforms,
    TruePosition,
    Vector,
)
from bearing_localization.geometry.rotations import compose, invert, rotate
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.drive import Drive, Image, Spacing
from bearing_localization.sensing.faults import Faults
from bearing_localization.sensing.frames import BODY
from bearing_localization.sensing.sensors import Sensors
from bearing_localization.sensing.static_tree import chained

_SPACING = Spacing(metres=0.25, radians=0.08, seconds=0.15, views=4)
_ROUND_S = 0.2
# After a longer silence of all its topics, a robot may have been switched off and carried.
_LONGEST_SILENCE_S = 5.0
_LONGEST_DROPOUT_S = 1.0


@dataclass
class Recording:
    tags: dict[str, Tag]
    """By label: those that the fleet lists, and those that were met."""
    drives: list[tuple[str, Drive]] = field(default_factory=list)
    on_tf: dict[str, list[tuple[float, Vector]]] = field(default_factory=dict)
    """Where the bag's own tf has each robot in the global frame."""
    faults: Faults = field(default_factory=Faults)


def record(takes: Iterable[Iterable[Arrival]], fleet: Fleet) -> Recording:
    """Each take runs forward in time."""
    briefing, recording = Briefing.of(fleet), Recording(fleet.sized_tags)
    names = [name for name in fleet.robots if name not in briefing.fixed_anchors]
    for take in takes:
        robots = {name: _Robot(name, briefing, fleet.tag_size_m, recording) for name in names}
        for time, name, content in take:
            if name in robots and not isinstance(content, TruePosition | Estimate):
                robots[name].sense(time, content)
        for robot in robots.values():
            robot.end_drive()
    return recording


class _Robot:
    def __init__(
        self, name: str, briefing: Briefing, tag_size_m: float | None, recording: Recording
    ) -> None:
        # Whatever the file says of a compass, a survey finds the heading itself.
        settings = replace(
            briefing.for_robot(name).settings, protocol="tracking", share_bearings=True
        )
        self._briefing = replace(briefing, settings=settings, moving_anchors={})
        self._name, self._size, self._recording = name, tag_size_m, recording
        self._sensors = Sensors(name, self._briefing, recording.faults)
        self._drive = Drive(_SPACING)
        self._heard_at = self._followed_at = -math.inf
        self._placed_frames: dict[str, Joint] = {}
        self._named_with_family = {label.rpartition(":")[2] for label in recording.tags}

    def sense(self, now: float, reading: SensorReading) -> None:
        if now - self._heard_at > _LONGEST_SILENCE_S:
            self.end_drive()
        self._heard_at = now
        if isinstance(reading, Detections):
            self._admit(reading)
        elif isinstance(reading, Transforms):
            self._note_frames(joint for _, joint in reading.joints)
        elif isinstance(reading, StaticTransforms):
            self._note_frames(reading.joints)
        self._sensors.receive(now, reading)
        if self._sensors.is_remounted:
            self.end_drive()
        elif now - self._followed_at > _ROUND_S:
            self._follow(now)

    def end_drive(self) -> None:
        if self._heard_at > -math.inf:
            self._follow(self._heard_at + 2 * _ROUND_S)
            self._recording.drives += [(self._name, each) for each in _pieces(self._drive)]
        self._sensors = Sensors(self._name, self._briefing, self._recording.faults, self._sensors)
        self._drive = Drive(_SPACING)

    def _follow(self, now: float) -> None:
        sensors, self._followed_at = self._sensors, now
        sensors.rays(now)
        self._drive.follow(now, sensors, sensors.sightings.take_raw())
        odometry = sensors.latest_odometry
        if odometry and (placed := self._placed_frames.get(odometry.frame.removeprefix("/"))):
            child = sensors.frames.find(odometry.child_frame) or BODY
            turn, place = chained(placed[2:], (odometry.orientation, odometry.position))
            lever = rotate(compose(turn, invert(child.rotation)), child.offset)
            centre = tuple(x - y for x, y in zip(place, lever, strict=True))
            self._recording.on_tf.setdefault(self._name, []).append((odometry.stamp, centre))

    def _note_frames(self, joints: Iterable[Joint]) -> None:
        for joint in joints:
            if joint.parent == self._briefing.settings.frame:
                self._placed_frames[joint.child] = joint

    def _admit(self, image: Detections) -> None:
        """An id is a tag to be surveyed. A class, such as `person`, is none."""
        for label in (each.label or each.track for each in image.found):
            if label.isascii() and label.isdigit() and label not in self._named_with_family:
                tag = self._recording.tags.setdefault(label, Tag(f"tag{label}", size_m=self._size))
                self._sensors.sightings.cameras.admit(label, tag)


def _pieces(drive: Drive) -> list[Drive]:
    """Where odometry is missing and no target is seen across the gap, nothing joins two images."""
    samples, missing_s, pieces = list(drive.samples), 0.0, []
    images: list[Image] = []
    steps = deque(pairwise(samples))
    first = samples[0].time if samples else 0.0
    for image in drive.images:
        missing_s = 0.0
        while steps and steps[0][0].time < image.stamp:
            before, after = steps.popleft()
            missing_s += (after.time - before.time) * (not after.has_odometry)
        if images and missing_s > _LONGEST_DROPOUT_S and not _overlap(images[-1], image):
            pieces.append(drive.stretch(first, images[-1].stamp))
            images = []
        if not images and missing_s > _LONGEST_DROPOUT_S:
            first = image.stamp
        images.append(image)
    if len(samples) > 1 and (images or any(each.has_odometry for each in samples)):
        has_odometry = samples[-1].has_odometry or not images
        pieces.append(drive.stretch(first, samples[-1].time if has_odometry else images[-1].stamp))
    return pieces


def _overlap(one: Image, other: Image) -> bool:
    targets = {each.target for each in one.sightings}
    return sum(2 if each.square else 1 for each in other.sightings if each.target in targets) > 1
