"""Names a suspect once the evidence has lasted, and keeps the name for a while."""

from __future__ import annotations

from bearing_localization.fleet.suspects import Suspect

_PATIENCE_S, _MEMORY_S = 1.5, 5.0
# One line of sight may miss for a while for many reasons, and what a robot learns takes time to
# settle.
_LONG_PATIENCE_S = {"sightings": 7.5, "heading": 3.5, "timing": 7.5}
_LONGEST_PAUSE_S = 1.5


class Accusations:
    def __init__(self) -> None:
        self._spans: dict[tuple[str, str], tuple[float, float]] = {}
        self._named: dict[tuple[str, str], tuple[float, Suspect]] = {}
        self._reviewed_at = 0.0

    def review(self, now: float, suspects: list[Suspect]) -> list[Suspect]:
        since = min(now - _LONGEST_PAUSE_S, self._reviewed_at)
        spans = {key: span for key, span in self._spans.items() if span[1] >= since}
        named = {key: entry for key, entry in self._named.items() if now - entry[0] < _MEMORY_S}
        for suspect in suspects:
            key = suspect.name, suspect.part
            since = spans.get(key, (now, now))[0]
            spans[key] = since, now
            if key in named or now - since > _LONG_PATIENCE_S.get(suspect.part, _PATIENCE_S):
                named[key] = now, suspect
        self._spans, self._named, self._reviewed_at = spans, named, now
        return [named[key][1] for key in sorted(named)]
