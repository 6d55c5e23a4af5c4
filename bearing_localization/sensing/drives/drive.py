"""Keeps one robot's dead reckoning, and those of its images that show something new."""

from __future__ import annotations

import math
from bisect import bisect
from collections import deque
from collections.abc import Collection
from itertools import groupby, islice
from typing import NamedTuple

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import IDENTITY
from bearing_localization.sensing.cameras import Sighting
from bearing_localization.sensing.sensors import Sensors

SAMPLE_S = 0.05
VISIT_GAP_S = 3.0
"""A target that has been out of sight for longer is visited anew."""
# Odometry may come this much later than the image, or its stamp be this much earlier.
_SETTLING_S = 0.3
_LONGEST_GAP_S = 2.0
_MOST_TARGETS = 2000


class Spacing(NamedTuple):
    """A target is worth a keyframe once the robot has gone so far, or sees it so much elsewhere."""

    metres: float
    radians: float
    seconds: float
    """But no sooner than this."""
    views: int
    """A visit begins with so many in any case."""


class Sample(NamedTuple):
    time: float
    travel: Vector
    orientation: Vector
    has_odometry: bool
    has_orientation: bool


class Image(NamedTuple):
    """All that a robot saw at one stamp."""

    stamp: float
    sightings: list[Sighting]


class _Kept(NamedTuple):
    """The latest view of a target that was kept."""

    stamp: float
    seen_at: float
    travel: Vector
    direction: Vector
    views: int
    """In this visit."""


class Drive:
    def __init__(
        self, spacing: Spacing, most_images: int | None = None, most_s: float | None = None
    ) -> None:
        """Time in which the robot is parked does not count toward `most_s`."""
        self.samples: deque[Sample] = deque(maxlen=round(most_s / SAMPLE_S) if most_s else None)
        self.images: deque[Image] = deque(maxlen=most_images)
        self.image_count = 0
        self.has_imu = self.is_inertial = False
        self.span: tuple[float, ...] = ()
        """Of a `stretch`: its first and last time."""
        self._spacing = spacing
        self._time = -math.inf
        self._waiting: list[tuple[float, Sighting]] = []
        self._kept: dict[tuple[str, str], _Kept] = {}

    def follow(self, now: float, sensors: Sensors, seen: list[tuple[float, Sighting]]) -> None:
        """Call it at least once in `_LONGEST_GAP_S`, with the sightings since the last call."""
        self.has_imu, self.is_inertial = sensors.attitude.has_imu, sensors.odometry.is_inertial
        self._time = max(self._time, now - _LONGEST_GAP_S - _SETTLING_S)
        while self._time + SAMPLE_S < now - _SETTLING_S:
            self._time += SAMPLE_S
            self._sample(self._time, sensors)
        waiting = sorted(self._waiting + seen, key=lambda each: each[0])
        self._waiting = [each for each in waiting if each[0] > self._time]
        for stamp, together in groupby(waiting, lambda each: each[0]):
            if stamp <= self._time:
                self._offer(Image(stamp, [each for _, each in together]), sensors)
        while self.images and self.images[0].stamp < self.samples[0].time:
            self.images.popleft()

    def stretch(self, first: float, last: float, without: Collection[str] = ()) -> Drive:
        """From one time to another, and without the sightings of some targets."""
        drive = Drive(self._spacing)
        drive.has_imu, drive.is_inertial, drive.span = self.has_imu, self.is_inertial, (first, last)
        start, end = first - _LONGEST_GAP_S, last + _LONGEST_GAP_S
        times = [each.time for each in self.samples]
        drive.samples.extend(
            islice(self.samples, max(bisect(times, start) - 1, 0), bisect(times, end) + 1)
        )
        for stamp, sightings in self.images:
            if first <= stamp <= last and (
                kept := [s for s in sightings if s.target not in without]
            ):
                drive.images.append(Image(stamp, kept))
        return drive

    def _sample(self, time: float, sensors: Sensors) -> None:
        samples, odometer, orientation = self.samples, sensors.odometer, sensors.orientation(time)
        held = orientation or (samples[-1].orientation if samples else IDENTITY)
        sample = Sample(
            time, odometer.travel(time), held, odometer.is_running(time), bool(orientation)
        )
        if len(samples) > 1 and sensors.odometry.standstill.holds_since(samples[-2].time):
            samples.pop()
        samples.append(sample)

    def _offer(self, image: Image, sensors: Sensors) -> None:
        if not self.samples or (self.images and image.stamp <= self.images[-1].stamp):
            return
        travel = sensors.odometer.travel(image.stamp)
        if sum(self._is_new(image.stamp, travel, each) for each in image.sightings):
            if len(self._kept) > _MOST_TARGETS:
                self._kept.clear()
            for each in image.sightings:
                key = each.target, each.frame_name
                before = self._kept.get(key)
                count = before.views + 1 if before else 1
                self._kept[key] = _Kept(image.stamp, image.stamp, travel, each.direction, count)
            self.images.append(image)
            self.image_count += 1

    def _is_new(self, stamp: float, travel: Vector, sighting: Sighting) -> bool:
        kept = self._kept.pop(key := (sighting.target, sighting.frame_name), None)
        if kept is None or stamp - kept.seen_at > VISIT_GAP_S:
            return True
        self._kept[key] = kept._replace(seen_at=stamp)
        metres, radians, seconds, views = self._spacing
        has_changed = (
            math.dist(travel, kept.travel) > metres
            or math.dist(sighting.direction, kept.direction) > radians
        )
        return stamp - kept.stamp > seconds - 1e-3 and (has_changed or kept.views < views)
