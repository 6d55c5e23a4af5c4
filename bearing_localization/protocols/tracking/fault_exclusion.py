"""Fault exclusion: a group does without an anchor that it has found to be wrong.

Robots that lean on each other can spread an anchor's error until no single ray misses. One that
corrected itself alone would be pulled back by the rest, so it tells them, and all let go at once.
"""

from __future__ import annotations

import math

from bearing_localization.protocols.neighbourhood import Neighbourhood
from bearing_localization.protocols.notes import Exclusion, key_of
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.times import MEMORY_S, MOMENT_S
from bearing_localization.sensing.briefing import Briefing

_SUSPICION_S = MEMORY_S / 3


class FaultExclusion:
    def __init__(self, briefing: Briefing) -> None:
        self._excluded_until: dict[str, float] = {}
        self._anchors = {key_of(name): name for name in briefing.fixed_anchors}
        self._own: tuple[float, Exclusion] | None = None
        self._unheeded = 0.0
        self._let_go_at = -math.inf
        self._suspicion = -math.inf, 0.0

    def suspect(self, now: float, pull: float) -> None:
        """An anchor that is still in use may have drawn this robot so far."""
        self._suspicion = now, max(pull / 2, self.doubt(now))

    def doubt(self, now: float) -> float:
        """In metres. It fades, unless audits renew it."""
        time, metres = self._suspicion
        return metres * math.exp((time - now) / _SUSPICION_S) * (now - time < MEMORY_S)

    def excluded(self, now: float) -> list[str]:
        return sorted(anchor for anchor, time in self._excluded_until.items() if time > now)

    def to_tell(self, now: float) -> Exclusion | None:
        return self._own[1] if self._own and now - self._own[0] < MOMENT_S else None

    def exclude(self, now: float, anchor: str, pull: float) -> None:
        """`pull` is how far the anchor has drawn this robot, in metres."""
        self._own = now, Exclusion(key_of(anchor), pull)
        self.do_without(now, anchor, pull)

    def take_pull(self, now: float, neighbourhood: Neighbourhood) -> float:
        """How far newly excluded anchors may have drawn this robot."""
        for neighbour in neighbourhood.members.values():
            told = neighbour.note.exclusion if neighbour.note else None
            if told and now - neighbour.noted_at < MOMENT_S and told.anchor in self._anchors:
                self.do_without(now, self._anchors[told.anchor], abs(told.pull))
        pull, self._unheeded = self._unheeded, 0.0
        return pull

    def without_excluded(self, now: float, observations: list[Observation]) -> list[Observation]:
        """For a moment that includes all peers, whose poses are still drawn by the anchor."""
        if not self._excluded_until:
            return observations
        return [
            each
            for each in observations
            if self._excluded_until.get(each.line.other, -math.inf) < now
            and not (each.end.is_peer and now - self._let_go_at < MOMENT_S)
        ]

    def do_without(self, now: float, anchor: str, pull: float) -> None:
        if self._excluded_until.get(anchor, -math.inf) < now:
            self._unheeded = max(self._unheeded, pull)
            self._let_go_at, self._suspicion = now, (-math.inf, 0.0)
        self._excluded_until[anchor] = now + MEMORY_S
