"""What a localizer tells the monitor once a second, in place of its raw sensors.

Packed, it is a line of JSON and then a row of 32-bit floats for each ray: the number of its
target, its age, its direction and its offset.
"""

from __future__ import annotations

import json
import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.fleet.suspects import PARTS, Suspect
from bearing_localization.sensing.faults import Faults, Refusal
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.squares import Square, averaged

PERIOD_S = 1.0
MOST_BYTES = 2800
_MOST_KEPT_RAYS = 2000
_MOST_NAME_BYTES = 600
_MOST_FAULTS = 2
_MOST_RANGINGS, _MOST_VIEWS = 6, 30
_LONGEST_LINE = 250
_LARGEST = 1e12


class Insight(NamedTuple):
    """What `tracking` believes of its heading, and has learned of its sensors."""

    yaw: float
    """From the frame of the robot's orientation to the global one. Infinite if unknown."""
    yaw_variance: float
    compass_variance: float
    """Of that yaw being zero. Infinite without a compass that it believes."""
    scatter_variance: float
    bias_variance: float
    bias_s: float
    """For how long a bias lasts."""
    drift_variance: float
    """What odometry, or else the unknown motion, adds to each axis in a second."""
    turned_variance: float
    """What has been added to the yaw's variance so far; only its growth has a meaning."""


class Ranging(NamedTuple):
    """What a tag's corners say, in the global frame as the robot believes it."""

    target: str
    age: float
    offset: Vector
    """As that of a ray."""
    gap: Vector
    """From the sensor to the tag, in 3-D."""
    range_variance: float
    yaw: float
    """What `Insight.yaw` should be, by the tag's facing."""
    yaw_variance: float
    """Infinite where the facing is not known."""


class Digest(NamedTuple):
    stamp: float
    targets: list[str]
    rays: np.ndarray
    """The rows of the packed form, oldest first, in the global frame as the robot believes it."""
    velocity: Vector | None
    """By odometry, while that runs."""
    travel: Vector
    """The sum of that velocity so far."""
    insight: Insight | None
    suspects: list[Suspect]
    """The faults that the robot has found in itself."""
    cause: str
    """Why it has no fix, if that is known."""
    faults: list[tuple[str, int, str]]
    """Of its sensors since the last digest: the kind, how many, and the latest detail."""
    rangings: Sequence[Ranging] = ()
    is_unsure: bool = False
    """Whether its own set-up may be why its sightings miss."""

    def latest_rays(self) -> dict[str, Ray]:
        d = len(self.travel)
        latest = {row[0]: row for row in self.rays.tolist()}
        return {
            self.targets[int(row[0])]: Ray(
                self.stamp - row[1], tuple(row[2 : 2 + d]), tuple(row[2 + d :])
            )
            for row in latest.values()
        }


class Digester:
    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._seen: deque[tuple[str, Ray, np.ndarray]] = deque(maxlen=_MOST_KEPT_RAYS)
        self._squares: dict[str, tuple[Ray, np.ndarray, deque[Square]]] = {}
        self._travel = np.zeros(dimension)
        self._odometer: Vector | None = None
        self._told: Counter[str] = Counter()

    def add(self, rays: list[tuple[str, Ray]], rotation: np.ndarray) -> None:
        """With the rotation from their frame to the global one."""
        for target, ray in rays:
            if ray.square:
                views = self._squares.pop(target, (ray, rotation, deque(maxlen=_MOST_VIEWS)))[2]
                views.append(ray.square)
                if len(self._squares) < _MOST_KEPT_RAYS:
                    self._squares[target] = ray, rotation, views
            if not (ray.square and ray.square.is_steep(self._dimension)):
                self._seen.append(
                    (target, ray._replace(square=None) if ray.square else ray, rotation)
                )

    def _rangings(self, now: float) -> list[Ranging]:
        """Of the tags that looked largest."""
        seen = sorted(self._squares.items(), key=lambda item: -item[1][2][-1].apparent_size)
        self._squares, rangings, d = {}, [], self._dimension
        for target, (ray, rotation, views) in seen[:_MOST_RANGINGS]:
            gap, *rest = averaged(views).resection
            offset, gap = rotation @ ray.offset, np.append(rotation @ gap[:d], gap[d:])
            rangings.append(Ranging(target, now - ray.stamp, tuple(offset), tuple(gap), *rest))
        return rangings

    def travel(self, odometer: Vector, rotation: np.ndarray | None) -> Vector:
        if rotation is not None:
            self._travel += rotation @ np.subtract(odometer, self._odometer or odometer)
        self._odometer = odometer
        return tuple(self._travel.tolist())

    def new_faults(self, faults: Faults) -> list[tuple[str, int, str]]:
        """Those that do not fit in wait for the next digest."""
        news = [
            (kind, faults.counts[kind] - self._told[kind], detail)
            for kind, detail in faults.details().items()
            if faults.counts[kind] > self._told[kind]
        ]
        news = sorted(news, key=lambda fault: -fault[1])[:_MOST_FAULTS]
        self._told.update({kind: count for kind, count, _ in news})
        return news

    def filled(self, digest: Digest) -> Digest:
        """With as many of the new rays as there is room for, shared evenly among the targets."""
        by_target: dict[str, list[tuple[Ray, np.ndarray]]] = {}
        for target, ray, rotation in self._seen:
            by_target.setdefault(target, []).append((ray, rotation))
        self._seen.clear()
        targets = sorted(by_target, key=lambda target: -len(by_target[target]))
        targets = targets[
            : np.count_nonzero(np.cumsum([len(t) + 3 for t in targets]) < _MOST_NAME_BYTES)
        ]
        digest, d = (
            digest._replace(targets=targets, rangings=self._rangings(digest.stamp)),
            self._dimension,
        )
        room = max(MOST_BYTES - len(_header(digest)), 0) // (4 * (2 + 2 * d))
        each, rows, rotations = max(room // max(len(targets), 1), 1), [], []
        for number, target in enumerate(targets[:room]):
            seen = by_target[target]
            for ray, rotation in seen[:: -math.ceil(len(seen) / each)][::-1]:
                rows.append((number, digest.stamp - ray.stamp, *ray.direction, *ray.offset))
                rotations.append(rotation.T)
        rays = np.array(rows).reshape(-1, 2 + 2 * d)
        if rows:
            rays[:, 2:] = (rays[:, 2:].reshape(-1, 2, d) @ rotations).reshape(-1, 2 * d)
        return digest._replace(rays=rays)


def pack(digest: Digest) -> bytes:
    return _header(digest) + digest.rays.astype("<f4").tobytes()


def unpack(data: bytes, dimension: int) -> Digest:
    try:
        header, _, rows = data[: 2 * MOST_BYTES].partition(b"\n")
        stamp, targets, velocity, travel, insight, suspects, cause, faults, *rangings = json.loads(
            header
        )
        is_unsure = rangings[:1] == [True]
        rays = np.frombuffer(rows, "<f4").reshape(-1, 2 + 2 * dimension)
        _require((abs(rays) < _LARGEST).all())
        digest = Digest(
            _numbers([stamp], 1)[0],
            [_line(target) for target in targets],
            rays.astype(float),
            velocity if velocity is None else _numbers(velocity, dimension),
            _numbers(travel, dimension),
            insight if insight is None else _insight(insight),
            [Suspect(*map(_line, suspect)) for suspect in suspects],
            _line(cause),
            [(_line(kind), int(*_numbers([n], 1)), _line(detail)) for kind, n, detail in faults],
            [_ranging(fields, dimension) for fields in rangings[is_unsure:]],
            is_unsure,
        )
        _require(np.isin(digest.rays[:, 0], range(len(targets))).all())
        _require(all(suspect.part in PARTS for suspect in digest.suspects))
        _require(np.allclose(np.linalg.norm(digest.rays[:, 2:-dimension], axis=1), 1, atol=1e-3))
    except (ValueError, TypeError, OverflowError, RecursionError):
        cure = "run the same release and fleet file on all robots"
        raise Refusal("bad_digest", f"a digest that cannot be read; {cure}") from None
    return digest


def _header(digest: Digest) -> bytes:
    stamp, targets, _, velocity, travel, insight, suspects, cause, faults, rangings, _ = digest
    rounded = insight and _rounded(insight)
    lines = [[text[:_LONGEST_LINE] for text in suspect] for suspect in suspects]
    news = [(kind, count, detail[:_LONGEST_LINE]) for kind, count, detail in faults]
    fields: list[Any] = [
        stamp,
        targets,
        velocity,
        travel,
        rounded,
        lines,
        cause[:_LONGEST_LINE],
        news,
    ]
    fields += [True] * digest.is_unsure
    fields += [[r.target, *_rounded([r.age, *r.offset, *r.gap, *r[4:]])] for r in rangings]
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"


def _rounded(numbers: Sequence[float]) -> list[float]:
    return [float(f"{number:.6g}") for number in numbers]


def _ranging(fields: Any, d: int) -> Ranging:
    target, *finite, yaw_variance = fields
    age, *vectors, range_variance, yaw = _numbers(finite, d + 6)
    _require(range_variance > 0 and float(yaw_variance) > 0 and any(vectors[d:]))
    offset, gap = tuple(vectors[:d]), tuple(vectors[d:])
    return Ranging(_line(target), age, offset, gap, range_variance, yaw, float(yaw_variance))


def _insight(values: Any) -> Insight:
    insight = Insight(*map(float, values))
    finite = insight._replace(yaw=0.0, compass_variance=0.0)
    _require(min(_numbers(finite, len(finite))) >= 0 and insight.compass_variance > 0)
    _require(insight.yaw == math.inf or abs(insight.yaw) < _LARGEST)
    return insight


def _numbers(values: Any, count: int) -> Vector:
    numbers = tuple(map(float, values))
    _require(len(numbers) == count and all(abs(number) < _LARGEST for number in numbers))
    return numbers


def _line(text: Any) -> str:
    _require(isinstance(text, str) and text.isprintable())
    return str(text[:_LONGEST_LINE])


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError
