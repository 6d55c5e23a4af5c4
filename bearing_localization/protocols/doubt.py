"""Tells a wrong sighting from a wrong position, by how many neighbours object and for how long."""

from __future__ import annotations

from typing import NamedTuple

_MEMORY_S = 3.0
_REJECTIONS_TO_OBJECT = 2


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

    def record(self, now: float, neighbour: str, miss: float) -> None:
        before = self._records.get(neighbour)
        rejections = 0 if miss == 0 else 1 + (before.rejections if before else 0)
        self._records[neighbour] = _Record(now, rejections, miss)

    def review(self, now: float) -> None:
        """Silence settles nothing, so records age only against the newest."""
        if not self._records:
            return
        newest = max(record.time for record in self._records.values())
        records = {n: r for n, r in self._records.items() if newest - r.time <= _MEMORY_S}
        self._records = records
        self.objectors = {n for n, r in records.items() if r.rejections >= _REJECTIONS_TO_OBJECT}
        self.supporters = {n for n, r in records.items() if r.rejections == 0}
        if not self.objectors or len(self.objectors) < len(self.supporters):
            self.since, self.lasted, self.miss = None, 0.0, 0.0
            return
        self.since = now if self.since is None else self.since
        self.lasted = max(records[name].time for name in self.objectors) - self.since
        self.miss = max(records[name].miss for name in self.objectors)
