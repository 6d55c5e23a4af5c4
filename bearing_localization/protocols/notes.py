"""What one robot tells one neighbour, and how that is packed as bytes."""

from __future__ import annotations

import math
import struct
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import POSITION_ONLY, Estimate, Vector
from bearing_localization.geometry.rotations import IDENTITY
from bearing_localization.protocols.linear.probes import PROBES
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.validation import FARTHEST_M, FASTEST_MPS, unit

MOST_RAYS = 4
MOST_IN_VIEW = 12

SHARED_ERRORS = 48
"""How many random variables a fleet's errors are written in; see `tracking.fusion`."""

VERSION = 2
"""The first byte of a note. Raise it with any change that an older release cannot read."""

_HEADER = struct.Struct("<2BH2BHd")
_SEES_YOU, _DISPUTED, _BUNDLE, _POSE, _DOUBTED, _WANTS_VIEW, _EXCLUSION, _TAGS, _ESTIMATE = (
    1 << n for n in range(9)
)
_LARGEST_NUMBER = 1e12
# Rounding the weights to bytes adds an error of about 0.6 % of the one that they describe.
_STEPS = 127


class SharedPose(NamedTuple):
    """Where a robot that runs `tracking` takes itself to be."""

    position: np.ndarray
    errors: np.ndarray
    """Weights on the shared errors: of each axis, of its rays' yaw, and of their stamps."""
    speed_sigma: float = 0.0
    tilt_sigma: float = 0.0
    is_doubted: bool = False
    age: float = 0.0
    """How long before the note's stamp it held."""


class Snapshot(NamedTuple):
    ray: Ray
    """In the robot's own frame, as if made from where it is at the note's stamp."""
    samples: int
    """Of how many sightings it is the median."""


class View(NamedTuple):
    """What a robot sees at present, for a neighbour that seeks a pose or checks its own."""

    compass_variance: float
    """Infinite without a compass."""
    velocity: Vector
    """In the robot's own frame."""
    speed_sigma: float
    snapshots: dict[int, Snapshot]
    """By the `key_of` their target."""
    facing: float = 0.0
    """The body's yaw in the robot's own frame."""


class Exclusion(NamedTuple):
    """An anchor that the sender has found to be wrong."""

    anchor: int
    """The `key_of` its name."""
    pull: float
    """How far it had drawn the sender, in metres."""


class Copy(NamedTuple):
    """What a neighbour needs of an estimate, in a fifth of the bytes of its topic."""

    frame: int
    """The `key_of` its name."""
    position: np.ndarray
    covariance: np.ndarray
    orientation: Vector
    yaw_variance: float
    """Zero where the orientation is only passed on."""

    @classmethod
    def of(cls, estimate: Estimate) -> Copy:
        yaw_variance = 0.0 if estimate.pose_covariance is None else estimate.pose_covariance[5, 5]
        orientation = estimate.orientation or IDENTITY
        return cls(key_of(estimate.frame), *estimate[2:4], orientation, float(yaw_variance))

    def as_estimate(self, stamp: float, frame: str) -> Estimate:
        known = None
        if self.yaw_variance > 0:
            known = POSITION_ONLY.copy()
            known[5, 5] = self.yaw_variance
        return Estimate(stamp, frame, self.position, self.covariance, self.orientation, known)


class Note(NamedTuple):
    stamp: float
    velocity: Vector
    sees_you: bool
    disputed: bool
    """Another robot runs under the sender's name, so nothing from that name can be trusted."""
    hops: int
    """The length of the sender's shortest chain of sightings to an anchor, or to a fix."""
    rays: tuple[Ray, ...]
    """In the global frame, as far as the sender knows it."""
    bundle: np.ndarray | None = None
    """A position and its probes, from a robot that runs a linear protocol."""
    pose: SharedPose | None = None
    wants_view: bool = False
    view: View | None = None
    exclusion: Exclusion | None = None
    estimate: Copy | None = None


def key_of(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


def pack(note: Note) -> bytes:
    pose, view, d = note.pose, note.view, len(note.velocity)
    snapshots = view.snapshots.values() if view else ()
    has_tags = any(ray.tag for ray in (*note.rays, *(each.ray for each in snapshots)))
    marks = {
        _SEES_YOU: note.sees_you,
        _DISPUTED: note.disputed,
        _BUNDLE: note.bundle is not None,
        _POSE: pose is not None,
        _DOUBTED: pose is not None and pose.is_doubted,
        _WANTS_VIEW: note.wants_view,
        _EXCLUSION: note.exclusion is not None,
        _TAGS: has_tags,
        _ESTIMATE: note.estimate is not None,
    }
    flags = sum(flag for flag in marks if marks[flag])
    counts = len(note.rays), len(view.snapshots) if view else 0, min(note.hops, 0xFFFF)
    parts = [_HEADER.pack(VERSION, d, flags, *counts, note.stamp), _floats(*note.velocity)]
    parts += [_pack_ray(ray, has_tags) for ray in note.rays]
    if view and view.snapshots:
        precision = 1 / math.sqrt(view.compass_variance)
        parts.append(_floats(precision, view.speed_sigma, view.facing, *view.velocity))
        for key, (ray, samples) in view.snapshots.items():
            parts += struct.pack("<IB", key, min(samples, 255)), _pack_ray(ray, has_tags)
    if note.bundle is not None:
        parts.append(note.bundle.astype("<f8").tobytes())
    if pose is not None:
        scales = abs(pose.errors).max(axis=1) / _STEPS + 1e-30
        parts.append(pose.position.astype("<f8").tobytes())
        parts.append(_floats(pose.speed_sigma, pose.tilt_sigma, pose.age, *scales.tolist()))
        parts.append(np.rint(pose.errors / scales[:, None]).astype("i1").tobytes())
    if note.exclusion is not None:
        parts.append(struct.pack("<If", *note.exclusion))
    if (copy := note.estimate) is not None:
        parts += struct.pack("<I", copy.frame), _floats(*copy.orientation, copy.yaw_variance)
        numbers = np.concatenate([copy.position, copy.covariance[_upper(d)]])
        parts.append(numbers.astype("<f8").tobytes())
    return b"".join(parts)


def unpack(data: bytes, dimension: int) -> Note:
    if data and data[0] != VERSION:
        raise Refusal(
            "bad_note",
            f"a note of version {data[0]}, while this release has {VERSION}; upgrade the older",
        )
    reader = _Reader(data)
    _, size, flags, ray_count, view_count, hops, stamp = reader.numbers(_HEADER.format)
    if size != dimension or ray_count > MOST_RAYS or view_count > MOST_IN_VIEW:
        raise _unreadable()
    reader.has_tags = bool(flags & _TAGS)
    velocity = reader.numbers(f"<{dimension}f")
    rays = tuple([reader.ray(dimension) for _ in range(ray_count)])
    view = reader.view(dimension, view_count) if view_count else None
    bundle = reader.rows("<f8", 1 + PROBES, dimension) if flags & _BUNDLE else None
    pose = reader.pose(dimension, bool(flags & _DOUBTED)) if flags & _POSE else None
    exclusion = Exclusion(*reader.numbers("<If")) if flags & _EXCLUSION else None
    copy = reader.copy(dimension) if flags & _ESTIMATE else None
    if reader.end != len(data) or math.hypot(*velocity) > FASTEST_MPS:
        raise _unreadable()
    marks = bool(flags & _SEES_YOU), bool(flags & _DISPUTED)
    wants_view = bool(flags & _WANTS_VIEW)
    return Note(
        stamp, velocity, *marks, hops, rays, bundle, pose, wants_view, view, exclusion, copy
    )


@cache
def _upper(dimension: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(dimension)


def _pack_ray(ray: Ray, has_tags: bool) -> bytes:
    tag = (ray.tag or (0.0, 0.0, 0.0)) if has_tags else ()
    return struct.pack("<d", ray.stamp) + _floats(*ray.direction, *ray.offset, *tag)


def _floats(*numbers: float) -> bytes:
    return struct.pack(f"<{len(numbers)}f", *numbers)


class _Reader:
    """Refuses what is cut short, and any number that is not finite."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.end = 0
        self.has_tags = False

    def numbers(self, layout: str) -> tuple:
        numbers = struct.unpack(layout, self._take(struct.calcsize(layout)))
        if not math.hypot(*numbers) < _LARGEST_NUMBER:
            raise _unreadable()
        return numbers

    def rows(self, kind: str, count: int, width: int) -> np.ndarray:
        rows = np.frombuffer(self._take(count * width * np.dtype(kind).itemsize), kind)
        if not abs(rows).max() < _LARGEST_NUMBER:
            raise _unreadable()
        return rows.reshape(count, width)

    def ray(self, dimension: int) -> Ray:
        numbers = self.numbers(f"<d{2 * dimension}f")
        direction, offset = numbers[1 : 1 + dimension], numbers[1 + dimension :]
        tag = self.numbers("<3f") if self.has_tags else ()
        if math.hypot(*offset, *tag) > FARTHEST_M:
            raise _unreadable()
        return Ray(numbers[0], unit(direction, "bad_note", "a shared sighting"), offset, tag)

    def view(self, dimension: int, count: int) -> View:
        precision, speed_sigma, facing, *velocity = self.numbers(f"<{3 + dimension}f")
        snapshots = {}
        for _ in range(count):
            key, samples = self.numbers("<IB")
            snapshots[key] = Snapshot(self.ray(dimension), samples)
        variance = precision**-2 if precision > 1e-6 else math.inf
        return View(variance, tuple(velocity), speed_sigma, snapshots, facing)

    def pose(self, dimension: int, is_doubted: bool) -> SharedPose:
        position = self.numbers(f"<{dimension}d")
        speed_sigma, tilt_sigma, age, *scales = self.numbers(f"<{dimension + 5}f")
        if math.hypot(*position, _STEPS * math.hypot(*scales)) > FARTHEST_M:
            raise _unreadable()
        errors = self.rows("i1", dimension + 2, SHARED_ERRORS) * np.array(scales)[:, None]
        return SharedPose(np.array(position), errors, speed_sigma, tilt_sigma, is_doubted, age)

    def copy(self, dimension: int) -> Copy:
        """Its position and covariance are checked with any other estimate's."""
        frame, *orientation, yaw_variance = self.numbers("<I5f")
        upper, covariance = _upper(dimension), np.empty((dimension, dimension))
        numbers = np.frombuffer(self._take(8 * (dimension + len(upper[0]))), "<f8")
        covariance[upper] = covariance.T[upper] = numbers[dimension:]
        return Copy(frame, numbers[:dimension], covariance, tuple(orientation), yaw_variance)

    def _take(self, size: int) -> bytes:
        start, self.end = self.end, self.end + size
        if self.end > len(self._data):
            raise _unreadable()
        return self._data[start : self.end]


def _unreadable() -> Refusal:
    cure = "give all robots the same fleet file"
    return Refusal("bad_note", f"a note that cannot be read; {cure}")
