"""Tells a wrong sighting from a wrong position, by how many neighbours object and for how long."""

from __future__ import annotations

from typing import NamedTuple

_MEMORY_S = 3.0
_REJECTIONS_TO_OBJECT = 2
# Any two rays cross, so it takes a third to confirm a position.
_WITNESSES_TO_CONFIRM = 3
# How long doubt must last to overturn a position.
_PATIENCE_WITH_SEVERAL_S, _PATIENCE_WITH_ONE_S, _PATIENCE_IF_CONFIRMED_S = 0.5, 4.0, 60.0


class _Record(NamedTuple):
    time: float
    rejections: int
    miss: float


class Doubt:
    def __init__(self) -> None:
        self.since: float | None = None
        """When objectors became as many as supporters, if they are."""
        self.lasted = 0.0
        """From then until the latest objection, in seconds."""
        self.objectors: set[str] = set()
        self.supporters: set[str] = set()
        self.miss = 0.0
        """How far the objectors' rays miss, in metres."""
        self._records: dict[str, _Record] = {}
        self._witnesses: set[str] = set()

    def record(self, now: float, neighbour: str, miss: float) -> None:
        before = self._records.get(neighbour)
        rejections = 0 if miss == 0 else 1 + (before.rejections if before else 0)
        self._records[neighbour] = _Record(now, rejections, miss)

    def patience(self, objectors: int) -> float:
        """One target may bear a wrong name for long, while several rarely tell the same lie."""
        if objectors > 1:
            return _PATIENCE_WITH_SEVERAL_S
        is_confirmed = len(self._witnesses) >= _WITNESSES_TO_CONFIRM
        return _PATIENCE_IF_CONFIRMED_S if is_confirmed else _PATIENCE_WITH_ONE_S

    def review(self, now: float) -> None:
        """Silence settles nothing, so records age only against the newest."""
        if not self._records:
            return
        newest = max(record.time for record in self._records.values())
        # While doubt lasts, objections add up, as a narrow camera sees one target at a time.
        standing = self.objectors if self.since is not None and not self.supporters else set()
        records = {
            name: record
            for name, record in self._records.items()
            if newest - record.time <= _MEMORY_S or name in standing
        }
        self._records = records
        self.objectors = {n for n, r in records.items() if r.rejections >= _REJECTIONS_TO_OBJECT}
        self.supporters = {n for n, r in records.items() if r.rejections == 0}
        if not self.objectors or len(self.objectors) < len(self.supporters):
            self.since, self.lasted, self.miss = None, 0.0, 0.0
            if len(self._witnesses) < _WITNESSES_TO_CONFIRM:
                self._witnesses |= self.supporters
            return
        self.since = now if self.since is None else self.since
        self.lasted = max(records[name].time for name in self.objectors) - self.since
        self.miss = max(records[name].miss for name in self.objectors)
