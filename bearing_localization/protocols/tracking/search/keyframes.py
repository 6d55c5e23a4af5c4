"""A long but small memory of rays: each line's rays of about a second count as one keyframe."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning
from bearing_localization.protocols.tracking.model.observations import Line, Observation
from bearing_localization.sensing.sightings import Ray

_KEYFRAME_S = 1.0
_MOST_IN_A_KEYFRAME = 32
_MOST_KEYFRAMES = _MOST_LINES = 24


class Keyframe(NamedTuple):
    observation: Observation
    samples: int
    dead_reckoning: DeadReckoning


class _Burst:
    def __init__(self, first: Observation, present: DeadReckoning) -> None:
        self.line, self.began = first.line, first.ray.stamp
        self.entries = [(first, present)]

    @cached_property
    def keyframe(self) -> Keyframe:
        """Once no more rays are added."""
        return _median(self.entries)


class Keyframes:
    def __init__(self) -> None:
        self._open: dict[Line, _Burst] = {}
        self._closed: list[_Burst] = []

    def add(self, observation: Observation, present: DeadReckoning) -> None:
        if observation.end.is_doubted:
            return
        burst = self._open.pop(observation.line, None)
        if burst and abs(observation.ray.stamp - burst.began) < _KEYFRAME_S:
            burst.entries[_MOST_IN_A_KEYFRAME - 1 :] = [(observation, present)]
        else:
            if burst:
                self._close(burst)
            burst = _Burst(observation, present)
        self._open[observation.line] = burst
        if len(self._open) > _MOST_LINES:
            del self._open[next(iter(self._open))]

    def since(self, time: float, has_odometry: bool) -> list[Keyframe]:
        """Without odometry to tie older rays to the present, only each line's latest."""
        latest = [burst for burst in self._open.values() if burst.entries[-1][0].ray.stamp >= time]
        if not has_odometry:
            return [_median(burst.entries[-1:]) for burst in latest]
        earlier = [burst.keyframe for burst in self._closed if burst.began >= time]
        return earlier + [_median([e for e in g.entries if e[0].ray.stamp >= time]) for g in latest]

    def latest(self, line: Line) -> Observation:
        return self._open[line].entries[-1][0]

    def of_late(self, line: Line, now: float) -> Keyframe | None:
        """The line's rays of the last second or two."""
        if line not in self._open:
            return None
        before = next((each.entries for each in reversed(self._closed) if each.line == line), [])
        entries = [
            e for e in before + self._open[line].entries if now - e[0].ray.stamp < 2 * _KEYFRAME_S
        ]
        return _median(entries) if entries else None

    def _close(self, burst: _Burst) -> None:
        """Where there is no room, drop what is closest to another for its age."""
        if len(self._closed) == _MOST_KEYFRAMES:
            began: dict[Line, float] = {}
            crowded, least = 0, 1.0
            for number, each in enumerate(self._closed):
                gap = (each.began - began.get(each.line, -math.inf)) / (
                    abs(burst.began - each.began) + 1
                )
                began[each.line] = each.began
                if gap < least:
                    crowded, least = number, gap
            del self._closed[crowded]
        self._closed.append(burst)


def _median(entries: list[tuple[Observation, DeadReckoning]]) -> Keyframe:
    """All that changes steadily has its median at the same time, and outliers have no say."""
    middle, then = entries[len(entries) // 2]
    if len(entries) < 3:
        return Keyframe(middle, 1, then)
    rows = np.sort(
        [
            (e.ray.stamp, *e.ray.direction, *e.ray.offset, *e.travel, *e.end.position.tolist())
            for e, _ in entries
        ],
        axis=0,
    )
    median = (rows[len(rows) // 2] + rows[(len(rows) - 1) // 2]) / 2
    direction, offset, travel, position = median[1:].reshape(4, -1)
    direction = direction / (math.hypot(*direction) or 1.0)
    ray = Ray(float(median[0]), tuple(direction.tolist()), tuple(offset.tolist()))
    end = middle.end._replace(position=position)
    return Keyframe(
        middle._replace(ray=ray, end=end, travel=tuple(travel.tolist())), len(rows), then
    )
