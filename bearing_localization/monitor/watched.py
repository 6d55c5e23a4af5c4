"""What the monitor has heard of one robot."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.protocols.digest import PERIOD_S, Digest
from bearing_localization.sensing.remote_clock import RemoteClock
from bearing_localization.sensing.sightings import Ray

DIGEST_TIMEOUT_S = 3.5 * PERIOD_S
_MOST_IN_TRACK = 1000


@dataclass
class Watched:
    """Stamps are in the monitor's clock, except that of `estimate`."""

    rays: dict[str, Ray] = field(default_factory=dict)
    velocity: Vector | None = None
    """By odometry, while that runs."""
    estimate: Estimate | None = None
    track: deque[Estimate] = field(default_factory=lambda: deque(maxlen=_MOST_IN_TRACK))
    """The recent estimates since it last had no fix."""
    digest: Digest | None = None
    unread: deque[Digest] = field(default_factory=lambda: deque(maxlen=3))
    clock: RemoteClock = field(default_factory=RemoteClock)
    heard_at: float = -math.inf
    unheard: frozenset[str] = frozenset()
    """The neighbours that it says it cannot hear."""
    note_version: int | None = None
    supported_at: float = -math.inf
    """When sightings last tied it to the anchors."""

    def fresh_digest(self, now: float) -> Digest | None:
        return self.digest if self.digest and now - self.digest.stamp < DIGEST_TIMEOUT_S else None

    def follow(self, estimate: Estimate, has_fix: bool) -> None:
        track = self.track
        if not has_fix or (track and estimate.stamp < track[-1].stamp):
            track.clear()
        if has_fix:
            track.append(estimate)
            while estimate.stamp - track[0].stamp > DIGEST_TIMEOUT_S:
                track.popleft()
