"""What a robot remembers of one neighbour, all in its own clock."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from bearing_localization.core.readings import Estimate
from bearing_localization.protocols.notes import MOST_RAYS, Note
from bearing_localization.sensing.remote_clock import RemoteClock
from bearing_localization.sensing.sensors import Ray

# An older stamp means "overtaken in transit" for this long, and after that "its clock went back".
_REORDERING_S = 0.5
_PAST_ESTIMATES = 64


class Neighbour:
    def __init__(self, name: str, now: float, fixed_position: np.ndarray | None) -> None:
        self.name = name
        self.fixed_position = fixed_position
        """Set for an anchor that stands still, which need never be heard."""
        self.met_at = now
        self.own_ray: Ray | None = None
        self.shared_ray: Ray | None = None
        self.seen_at = self.watched_at = self.disputed_at = -math.inf
        self.estimates: deque[Estimate] = deque(maxlen=_PAST_ESTIMATES)
        self.heard_at = -math.inf
        self.note: Note | None = None
        self.noted_at = -math.inf
        self.note_time = -math.inf
        self.clock = RemoteClock()
        self._unshared: deque[Ray] = deque(maxlen=MOST_RAYS)
        self._estimate_stamp = -math.inf
        self._shared_stamps: deque[float] = deque(maxlen=4 * MOST_RAYS)

    def see(self, now: float, ray: Ray) -> None:
        self.seen_at = now
        self._unshared.append(ray)
        if self.own_ray is None or ray.stamp >= self.own_ray.stamp:
            self.own_ray = ray

    def rays_to_share(self) -> tuple[Ray, ...]:
        """With nothing new, the held sighting goes out again, in case it was lost."""
        rays = () if self.own_ray is None else tuple(self._unshared) or (self.own_ray,)
        self._unshared.clear()
        return rays

    def hear(self, now: float, estimate: Estimate) -> None:
        if estimate.stamp < self._estimate_stamp and now - self.heard_at < _REORDERING_S:
            return
        self._estimate_stamp, self.heard_at = estimate.stamp, now
        stamp = self.clock.convert(now, estimate.stamp)
        self.estimates.append(Estimate(stamp, *estimate[1:]))

    def read(self, now: float, note: Note) -> list[Ray]:
        """Keep the note, and return those of its sightings that are new, from our end."""
        stamp = self.clock.convert(now, note.stamp)
        if (
            self.note is None
            or note.stamp >= self.note.stamp
            or now - self.noted_at > _REORDERING_S
        ):
            self.note, self.noted_at, self.note_time = note, now, stamp
        if note.sees_you:
            self.watched_at = now
        rays = []
        for ray in note.rays:
            if ray.stamp not in self._shared_stamps:
                self._shared_stamps.append(ray.stamp)
                rays.append(ray.reversed(min(stamp - (note.stamp - ray.stamp), now)))
        for ray in rays:
            if self.shared_ray is None or ray.stamp >= self.shared_ray.stamp:
                self.shared_ray = ray
        return rays

    def position_at(self, time: float, estimate: Estimate) -> np.ndarray:
        if self.note is None or not any(self.note.velocity):
            return estimate.position
        return estimate.position + np.multiply(self.note.velocity, time - estimate.stamp)

    def estimate_before(self, time: float) -> Estimate:
        """Made before `time` if possible, and so untouched by a sighting made then."""
        return next((e for e in reversed(self.estimates) if e.stamp < time), self.estimates[0])
