"""What a robot remembers of one neighbour, all in its own clock."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from bearing_localization.fleet.readings import Estimate
from bearing_localization.protocols.notes import MOST_RAYS, Note, Snapshot, View
from bearing_localization.sensing.remote_clock import RemoteClock
from bearing_localization.sensing.sightings import Ray

# An older stamp means "overtaken in transit" for this long, and after that "its clock went back".
_REORDERING_S = 0.5
_REMEMBERED = 64
# A neighbour whose notes never come is taken at its published estimate, after this wait.
_NOTE_WAIT_S = 1.0
_SAME_HEADING_S = 1.0
_SAME_ACCELERATION_S = 1.0


class Neighbour:
    def __init__(self, name: str, now: float, fixed_position: np.ndarray | None) -> None:
        self.name = name
        self.fixed_position = fixed_position
        """Set for an anchor that stands still, which need never be heard."""
        self.met_at = now
        self.own_ray: Ray | None = None
        self.shared_ray: Ray | None = None
        self.seen_at = self.watched_at = self.disputed_at = -math.inf
        self.estimates: deque[Estimate] = deque(maxlen=_REMEMBERED)
        self.heard_at = -math.inf
        self.copies_estimate = False
        """Whether its notes bring its estimate, so that its topic is not needed."""
        self.awaited_since = math.inf
        """When it was first seen after its latest note."""
        self.note: Note | None = None
        self.noted_at = -math.inf
        self.note_time = -math.inf
        self.view: View | None = None
        self.viewed_at = -math.inf
        self._notes: deque[tuple[float, Note]] = deque(maxlen=_REMEMBERED)
        self.clock = RemoteClock()
        self._unshared: deque[Ray] = deque(maxlen=MOST_RAYS)
        self._estimate_stamp = -math.inf
        self._shared_stamps: deque[float] = deque(maxlen=4 * MOST_RAYS)

    def see(self, now: float, ray: Ray) -> None:
        self.seen_at, self.awaited_since = now, min(self.awaited_since, now)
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
        stamp, self.awaited_since = self.clock.convert(now, note.stamp), math.inf
        if (
            self.note is None
            or note.stamp >= self.note.stamp
            or now - self.noted_at > _REORDERING_S
        ):
            self.note, self.noted_at, self.note_time = note, now, stamp
            self._notes.append((stamp - (note.pose.age if note.pose else 0.0), note))
            if view := note.view:
                shift = stamp - note.stamp
                snapshots = {
                    key: Snapshot(ray._replace(stamp=ray.stamp + shift), samples)
                    for key, (ray, samples) in view.snapshots.items()
                }
                self.view, self.viewed_at = view._replace(snapshots=snapshots), stamp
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

    def sends_no_notes(self, now: float) -> bool:
        return self.note is None and now - self.met_at > _NOTE_WAIT_S

    def estimate_near(self, time: float) -> Estimate:
        return min(self.estimates, key=lambda estimate: abs(estimate.stamp - time))

    def estimate_at(self, time: float) -> Estimate | None:
        """None unless one is close enough to tell which way the neighbour faced."""
        nearest = self.estimate_near(time) if self.estimates else None
        return nearest if nearest and abs(nearest.stamp - time) < _SAME_HEADING_S else None

    def note_near(self, time: float) -> tuple[float, Note]:
        """With the time of its pose, in our clock."""
        nearest = self._notes[-1]
        for entry in reversed(self._notes):
            if abs(entry[0] - time) > abs(nearest[0] - time):
                break
            if entry[0] != nearest[0]:
                nearest = entry
        return nearest

    def bend(self, time: float, note: Note, span: float) -> np.ndarray | float:
        """How far it leaves a straight course `span` after the pose of `note_near`.

        Its acceleration is taken over at least as long, so that noise is not amplified.
        """
        for then, earlier in reversed(self._notes):
            if time - then >= _SAME_ACCELERATION_S:
                break
            if earlier.pose and 0.9 * abs(span) <= time - then:
                return np.subtract(note.velocity, earlier.velocity) * span**2 / (2 * (time - then))
        return 0.0
