"""A detector's findings as sightings of named targets."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.fleet import Tag
from bearing_localization.fleet.readings import Calibration, Detection, Detections, Vector
from bearing_localization.fleet.wiring import Camera
from bearing_localization.geometry.rotations import as_matrix, compose, from_rpy, rotate
from bearing_localization.geometry.squares import CORNERS, UPRIGHT, smallest_turn
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults, Refusal, quoted
from bearing_localization.sensing.frames import Frame, Frames
from bearing_localization.sensing.labels import Labels, family_key
from bearing_localization.sensing.lens import direction_of, pixel_angle
from bearing_localization.sensing.squares import Square
from bearing_localization.sensing.validation import unit

# A detector that gives poses tells nothing of its camera.
_USUAL_PIXEL = 1 / 600
# OpenCV draws AprilTag's families upside down.
_HALF_TURN = (1.0, 0.0, 0.0, 0.0)
# Corners are costly, and their errors last: of a faster camera, some images tell as much as all.
_LEAST_GAP_S = 0.075
# A view is seldom wider than 53° to a side, nor a tag more than 37° above a level camera.
_LEAST_ALONG_Z, _AXES_RATE = 0.6, 0.1
_CURE = "check the detector, and that the image is not mirrored"
_APRILTAG_FAMILY = re.compile(r"\d+h\d+")


class Sighting(NamedTuple):
    target: str
    frame_name: str
    frame: Frame
    direction: Vector
    tag: Vector = ()
    """Where it ends on the target's body, if off the centre."""
    square: Square | None = None
    calibration: Calibration | None = None
    """Where it was a pixel."""
    is_tag: bool = False
    is_rectified: bool = False

    @property
    def pixel(self) -> float:
        """The angle of one; zero without pixels."""
        return pixel_angle(self.calibration) if self.calibration else 0.0


class Cameras:
    def __init__(
        self, robot: str, cameras: list[Camera], briefing: Briefing, frames: Frames, faults: Faults
    ) -> None:
        self._cameras, self.frames, self._faults = cameras, frames, faults
        self._tags = {**{name: Tag(name) for name in briefing.roster}, **briefing.tags}
        self._labels = Labels(self._tags, faults)
        self._dimension = briefing.dimension
        self._uses_corners = briefing.settings.protocol == "tracking" and not briefing.is_anchor(
            robot
        )
        self._calibrations: dict[int, Calibration] = {}
        self._along_z: dict[int, float] = {}
        self._corners_taken_at: dict[int, float] = {}

    def calibrate(self, calibration: Calibration) -> None:
        self._calibrations[calibration.camera] = calibration

    def admit(self, label: str, tag: Tag) -> None:
        """As if the fleet listed it."""
        self._tags.setdefault(label, tag)

    def frame_name(self, image: Detections) -> str:
        calibration = self._calibrations.get(image.camera)
        return image.frame or (calibration.frame if calibration else "")

    def sightings(
        self, now: float, stamp: float, image: Detections, mount: Frame | None
    ) -> list[Sighting]:
        """One for each target. Raises `Refusal` if the whole image is of no use."""
        camera = self._cameras[image.camera]
        listed = list(self._labels.listed(now, camera.detections, image))
        if not listed:
            return []
        has_pixels = len(listed[0][1].point) == 2
        calibration = self._calibrations.get(image.camera) if has_pixels else None
        if has_pixels and calibration is None:
            raise Refusal(
                "no_camera_info",
                f"detections, as nothing has come on {camera.camera_info}; "
                "give the right camera_info under cameras",
            )
        name = self.frame_name(image)
        frame = self._on_body(name, mount)
        if has_pixels or self._has_optical_axes(image, listed[0][1].point):
            frame = self.frames.of_image(name, frame)
        is_rectified = image.is_rectified if camera.rectified is None else camera.rectified

        def direction(point: Vector, what: str) -> Vector:
            seen = direction_of(calibration, point, is_rectified) if calibration else point
            return unit(seen, "bad_bearing", what)

        is_early = 0 < stamp - self._corners_taken_at.get(image.camera, -math.inf) < _LEAST_GAP_S
        by_target: dict[str, list[Sighting]] = {}
        for label, detection in listed:
            tag = self._labels.tags[label]
            has_corners = self._uses_corners and (detection.corners or detection.rotation)
            if has_corners and tag.size_m and is_early:
                continue
            try:
                centre, square = direction(detection.point, f"a sighting of {tag.name}"), None
                if has_corners and tag.size_m:
                    points = _corner_points(label, tag.size_m, detection)
                    corners = tuple(
                        [direction(point, f"a corner of {tag.name}") for point in points]
                    )
                    pixel = pixel_angle(calibration) if calibration else _USUAL_PIXEL
                    _require_outline(label, corners, pixel)
                    facing = self._facing(now, camera, label, detection)
                    square = Square(label, image.camera, corners, pixel, tag.size_m, facing)
                    self._corners_taken_at[image.camera] = stamp
            except Refusal as refusal:
                self._faults.refuse(now, camera.detections, refusal)
                continue
            place = tag.xyz if any(tag.xyz) else ()
            origin = calibration, bool(detection.corners), is_rectified
            sighting = Sighting(tag.name, name, frame, centre, place, square, *origin)
            by_target.setdefault(tag.name, []).append(sighting)
        return [self._as_one(sightings) for sightings in by_target.values()]

    def _as_one(self, sightings: list[Sighting]) -> Sighting:
        """Of one target's tags: the largest square, or else the mean direction to them all."""
        best = max(sightings, key=lambda each: each.square.apparent_size if each.square else 0.0)
        if len(sightings) > 1 and not best.square:
            rows = [(*each.direction, *(each.tag or (0.0, 0.0, 0.0))) for each in sightings]
            mean = tuple(np.mean(rows, axis=0).tolist())
            best = best._replace(direction=mean[:3], tag=mean[3:])
        return best._replace(tag=()) if best.tag and not any(best.tag[: self._dimension]) else best

    def _facing(
        self, now: float, camera: Camera, label: str, detection: Detection
    ) -> Vector | None:
        if (rpy_deg := self._labels.tags[label].rpy_deg) is None:
            return None
        facing = from_rpy(*map(math.radians, rpy_deg))
        is_flat = abs(rotate(facing, (1.0, 0.0, 0.0))[2]) > UPRIGHT
        if detection.rotation and is_flat and ":" not in label:
            detail = (
                f"ignores which way {quoted(label)} faces, as this detector turns AprilTag's "
                f"families by 180°; name the family under tags, as in `4X4_50:{label}`"
            )
            self._faults.record(now, "unknown_family", detail, topic=camera.detections)
            return None
        return facing

    def _has_optical_axes(self, image: Detections, position: Vector) -> bool:
        """A pose is in the frame that its header names, unless that is only the image's name.

        Many drivers name the camera's link there. What a camera sees lies along its optical z.
        """
        if 0 < (length := math.hypot(*position)) < math.inf:
            before = self._along_z.get(image.camera, position[2] / length)
            self._along_z[image.camera] = before + _AXES_RATE * (position[2] / length - before)
        name, calibration = self.frame_name(image), self._calibrations.get(image.camera)
        is_moved = calibration and "optical" in calibration.frame and "optical" not in name
        if is_moved or self.frames.is_body(name):
            return False
        return self._along_z.get(image.camera, 1.0) > _LEAST_ALONG_Z

    def _on_body(self, name: str, frame: Frame | None) -> Frame:
        if frame is None:
            cure = self.frames.cure_for(name)
            raise Refusal(
                "unknown_frame", f"detections in the unknown frame {quoted(name)}; {cure}"
            )
        if not frame.on_body:
            cure = "leave them in the camera's frame"
            raise Refusal("unknown_frame", f"detections in the global frame; {cure}")
        return frame


def _corner_points(label: str, size: float, detection: Detection) -> Sequence[Vector]:
    """Its pixels, or else the positions that its pose gives them."""
    if not math.isfinite(sum(map(sum, (*detection.corners, detection.rotation)))):
        raise Refusal("bad_corners", f"{quoted(label)}, whose corners are not finite; {_CURE}")
    if detection.corners:
        return detection.corners
    rotation = unit(detection.rotation, "bad_corners", f"an orientation of {quoted(label)}")
    if _APRILTAG_FAMILY.fullmatch(family_key(label.rpartition(":")[0])):
        rotation = compose(rotation, _HALF_TURN)
    return (detection.point + size * CORNERS @ as_matrix(rotation).T).tolist()


def _require_outline(label: str, corners: tuple[Vector, ...], pixel: float) -> None:
    if not smallest_turn(corners) > (2 * pixel) ** 2:
        raise Refusal("bad_corners", f"{quoted(label)}, whose corners coincide or cross; {_CURE}")
