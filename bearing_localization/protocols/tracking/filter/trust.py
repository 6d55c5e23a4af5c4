"""Tells a wrong sighting from a wrong pose, by which lines of sight object, and for how long."""

from __future__ import annotations

import math
from typing import NamedTuple

from bearing_localization.protocols.tracking.model.observations import Line
from bearing_localization.protocols.tracking.model.times import ECHO_S

_MISSES_TO_OBJECT = 2
# An objector is heard again once a few of its rays have fitted well. One that has long been wrong
# needs many, as a moved anchor fits for a while whenever it has moved along the line of sight.
_FITS_TO_RETURN, _FITS_PER_MISS, _MOST_MISSES = 3, 0.5, 400
_MOST_RECORDS = 256


class Record(NamedTuple):
    time: float
    """Of the line's latest ray."""
    misses: int = 0
    since: float = math.inf
    """When the first of the misses came."""
    metres: float = 0.0
    fits: int = 0
    """How many rays have fitted of late."""


class Trust:
    def __init__(self) -> None:
        self.began_at = math.inf
        """When the first ray was heard."""
        self.records: dict[Line, Record] = {}
        self.objectors: set[Line] = set()
        self.supporters: set[Line] = set()
        self.doubted_since: float | None = None
        """When the objectors came to outweigh the supporters, if they do."""
        self.doubted_for = 0.0
        """From then until the latest objection, in seconds."""
        self.miss = 0.0
        """In doubt, how far the objectors' rays miss, in metres."""
        self._is_past_refuted = False

    @property
    def accusers(self) -> set[str]:
        return {line.other for line in self.objectors}

    def is_outvoted(self, line: Line) -> bool:
        """Such a line is not used, even where it happens to fit, as a moved anchor may."""
        return line in self.objectors and self.doubted_since is None

    def is_known(self, now: float, line: Line) -> bool:
        """Whether it fitted a moment ago, or has missed for longer than a reflection lasts."""
        return line in self.supporters or (
            line in self.objectors and now - self.records[line].since > ECHO_S
        )

    def hear(self, now: float, line: Line, fits: bool, metres: float) -> None:
        self.began_at = min(self.began_at, now)
        record = self.records.pop(line, None) or Record(now)
        needed = max(_FITS_TO_RETURN, _FITS_PER_MISS * record.misses)
        if not fits:
            misses, fitted = min(record.misses + 1, _MOST_MISSES), record.fits - _FITS_TO_RETURN
            record = Record(now, misses, min(record.since, now), metres, max(fitted, 0))
        elif self.is_outvoted(line) and record.fits + 1 < needed:
            record = record._replace(time=now, fits=record.fits + 1)
        else:
            record = Record(now)
        self.records[line] = record
        if len(self.records) > _MOST_RECORDS:
            del self.records[next(iter(self.records))]

    def review(self, now: float) -> None:
        """Call it after rays were heard: silence settles nothing."""
        # While doubt lasts, objections add up, as a narrow camera sees one target at a time.
        standing = self.objectors if self.doubted_since is not None and not self.supporters else ()
        recent = {
            line: record
            for line, record in self.records.items()
            if now - record.time <= ECHO_S or line in standing
        }
        self.objectors = {line for line in recent if recent[line].misses >= _MISSES_TO_OBJECT}
        self.supporters = {line for line in recent if not recent[line].misses}
        # Two lines that agree with the robot's past have that past as a third vote.
        support: float = len(self.supporters) + (len(self.supporters) > 1)
        # Once that past is refuted, some lines will fit by chance, and so count for half.
        self._is_past_refuted |= len(self.objectors) > len(self.supporters) + 1
        if self._is_past_refuted and len(self.objectors) > 1:
            support = len(self.supporters) / 2
        if not self.objectors or len(self.objectors) < support:
            self.doubted_since, self.doubted_for, self.miss = None, 0.0, 0.0
            self._is_past_refuted = False
            return
        self.doubted_since = now if self.doubted_since is None else self.doubted_since
        self.doubted_for = max(recent[line].time for line in self.objectors) - self.doubted_since
        self.miss = max(recent[line].metres for line in self.objectors)

    def longest_objection(self, now: float) -> float:
        return now - min((self.records[line].since for line in self.objectors), default=now)
