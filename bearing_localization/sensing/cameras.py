"""A detector's findings as sightings of named targets."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.fleet import Tag
from bearing_localization.fleet.readings import Calibration, Detection, Detections, Vector
from bearing_localization.fleet.wiring import Camera
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import Frame, Frames
from bearing_localization.sensing.lens import direction_of
from bearing_localization.sensing.validation import unit

_MOST_UNLISTED = 1024
_MOST_NAMED = 8


class Sighting(NamedTuple):
    target: str
    frame_name: str
    frame: Frame
    direction: Vector
    tag: Vector = ()
    """Where it ends on the target's body, if off the centre."""


class Cameras:
    def __init__(
        self, cameras: list[Camera], briefing: Briefing, frames: Frames, faults: Faults
    ) -> None:
        self._cameras, self.frames, self._faults = cameras, frames, faults
        self._tags = {**{name: Tag(name) for name in briefing.roster}, **briefing.tags}
        self._dimension = briefing.dimension
        self._calibrations: dict[int, Calibration] = {}
        self._known_by_class: set[int] = set()
        self._unlisted: dict[str, None] = {}

    def calibrate(self, calibration: Calibration) -> None:
        self._calibrations[calibration.camera] = calibration

    def sightings(self, now: float, image: Detections) -> list[Sighting]:
        """One for each target. Raises `Refusal` if the whole image is of no use."""
        listed = self._listed(now, image)
        if not listed:
            return []
        camera, has_pixels = self._cameras[image.camera], len(listed[0][1]) == 2
        calibration = self._calibrations.get(image.camera) if has_pixels else None
        if has_pixels and calibration is None:
            raise Refusal(
                "no_camera_info",
                f"detections, as nothing has come on {camera.camera_info}; "
                "give the right camera_info under cameras",
            )
        name = image.frame or (calibration.frame if calibration else "")
        frame = self._frame(name, has_pixels)
        is_rectified = image.is_rectified if camera.rectified is None else camera.rectified
        seen: dict[str, list[Vector]] = {}
        for tag, point in listed:
            try:
                direction = direction_of(calibration, point, is_rectified) if calibration else point
                direction = unit(direction, "bad_bearing", f"a sighting of {tag.name}")
                seen.setdefault(tag.name, []).append((*direction, *tag.xyz))
            except Refusal as refusal:
                self._faults.refuse(now, camera.detections, refusal)
        return [Sighting(target, name, frame, *self._mean(rows)) for target, rows in seen.items()]

    def _mean(self, rows: list[Vector]) -> tuple[Vector, Vector]:
        """The mean of the directions to a target's tags points at the mean of those tags."""
        mean = rows[0] if len(rows) == 1 else tuple(np.mean(rows, axis=0).tolist())
        return mean[:3], mean[3:] if any(mean[3 : 3 + self._dimension]) else ()

    def _frame(self, name: str, has_pixels: bool) -> Frame:
        frame = self.frames.find(name)
        # Positions are along optical axes too, unless the detector has moved them to the body.
        if has_pixels or not self.frames.is_body(name):
            frame = self.frames.of_image(name)
        if frame is None:
            cure = self.frames.cure_for(name)
            raise Refusal(
                "unknown_frame", f"detections in the unknown frame {quoted(name)}; {cure}"
            )
        if not frame.on_body:
            cure = "leave them in the camera's frame"
            raise Refusal("unknown_frame", f"detections in the global frame; {cure}")
        return frame

    def _listed(self, now: float, image: Detections) -> list[tuple[Tag, Vector]]:
        if any(each.label in self._tags for each in image.found):
            self._known_by_class.add(image.camera)
        labels = [self._label(image.camera, each) for each in image.found]
        counts, topic = Counter(labels), self._cameras[image.camera].detections
        for label, count in counts.items():
            if label not in self._tags:
                self._report_unlisted(now, topic, label)
            elif count > 1:
                cure = "give each tag its own id, and look for mirrors"
                refusal = Refusal("repeated_tag", f"{quoted(label)}, twice in one image; {cure}")
                self._faults.refuse(now, topic, refusal)
        return [
            (self._tags[label], each.point)
            for label, each in zip(labels, image.found, strict=True)
            if label in self._tags and counts[label] == 1
        ]

    def _label(self, camera: int, detection: Detection) -> str:
        """Where classes name the targets, an id is only a tracker's count."""
        by_id = camera not in self._known_by_class and detection.track in self._tags
        return detection.track if by_id else detection.label or detection.track

    def _report_unlisted(self, now: float, topic: str, label: str) -> None:
        label = quoted(label)
        if label not in self._unlisted and len(self._unlisted) < _MOST_UNLISTED:
            self._unlisted[label] = None
            latest = ", ".join(list(self._unlisted)[-_MOST_NAMED:])
            detail = f"ignores the unlisted ids {latest}; if they are targets, add them under tags"
            self._faults.record(now, "unlisted_tag", detail, topic=topic)
