"""What one robot tells one neighbour, beside its estimate, and how that is packed as numbers."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.core.readings import Vector
from bearing_localization.protocols.linear.probes import PROBES
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.sensors import Ray
from bearing_localization.sensing.validation import FARTHEST_M, FASTEST_MPS, unit

MOST_RAYS = 4
_FORMAT = 1
_HEADER = 7
_LARGEST_NUMBER = 1e12


class Note(NamedTuple):
    stamp: float
    velocity: Vector
    sees_you: bool
    disputed: bool
    """Another robot runs under the sender's name, so nothing from that name can be trusted."""
    hops: int
    """The length of the sender's shortest chain of sightings to an anchor, or to a fix."""
    rays: tuple[Ray, ...]
    bundle: np.ndarray | None
    """A position and its probes, from a robot that runs a linear protocol."""


def pack(note: Note) -> array[float]:
    flags = (note.sees_you, note.disputed, note.hops, len(note.rays))
    numbers = array("d", (_FORMAT, len(note.velocity), note.stamp, *flags, *note.velocity))
    for ray in note.rays:
        numbers.extend((ray.stamp, *ray.direction, *ray.offset))
    if note.bundle is not None:
        numbers.frombytes(note.bundle.tobytes())
    return numbers


def unpack(numbers: Sequence[float], dimension: int) -> Note:
    everything = np.asarray(numbers, dtype=float)
    if (
        len(numbers) < _HEADER + dimension
        or (numbers[0], numbers[1]) != (_FORMAT, dimension)
        or numbers[6] not in range(MOST_RAYS + 1)
        or not abs(everything).max() < _LARGEST_NUMBER
    ):
        raise _unreadable()
    ray_size, rays_start = 1 + 2 * dimension, _HEADER + dimension
    rays_end = rays_start + int(numbers[6]) * ray_size
    velocity = tuple(numbers[_HEADER:rays_start])
    bundle_size = len(numbers) - rays_end
    if bundle_size not in (0, (1 + PROBES) * dimension) or math.hypot(*velocity) > FASTEST_MPS:
        raise _unreadable()
    rays = []
    for start in range(rays_start, rays_end, ray_size):
        middle = start + 1 + dimension
        direction = unit(tuple(numbers[start + 1 : middle]), "bad_note", "a shared sighting")
        offset = tuple(numbers[middle : start + ray_size])
        if math.hypot(*offset) > FARTHEST_M:
            raise _unreadable()
        rays.append(Ray(numbers[start], direction, offset))
    bundle = everything[rays_end:].reshape(-1, dimension) if bundle_size else None
    stamp, sees_you, disputed, hops = numbers[2:6]
    return Note(stamp, velocity, bool(sees_you), bool(disputed), int(hops), tuple(rays), bundle)


def _unreadable() -> Refusal:
    return Refusal("bad_note", "a note that cannot be read; give all robots the same fleet file")
