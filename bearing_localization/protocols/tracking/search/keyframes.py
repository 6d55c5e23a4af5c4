"""A long but small memory of rays: each line's rays of about a second count as one keyframe."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning
from bearing_localization.protocols.tracking.model.observations import Line, Observation
from bearing_localization.protocols.tracking.model.times import MOMENT_S
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.squares import averaged

_MOST_IN_A_KEYFRAME = 32
_MOST_KEYFRAMES = 24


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
        self._closed: deque[_Burst] = deque(maxlen=_MOST_KEYFRAMES)

    def add(self, observation: Observation, present: DeadReckoning) -> None:
        if observation.end.is_doubted:
            return
        burst = self._open.pop(observation.line, None)
        if burst and abs(observation.ray.stamp - burst.began) < MOMENT_S:
            burst.entries[_MOST_IN_A_KEYFRAME - 1 :] = [(observation, present)]
        else:
            if burst:
                self._closed.append(burst)
            burst = _Burst(observation, present)
        self._open[observation.line] = burst
        if len(self._open) > _MOST_KEYFRAMES:
            del self._open[next(iter(self._open))]

    def since(self, time: float, has_odometry: bool) -> list[Keyframe]:
        """Without odometry to tie older rays to the present, only each line's latest."""
        latest = [burst for burst in self._open.values() if burst.entries[-1][0].ray.stamp >= time]
        if not has_odometry:
            return [_latest(burst.entries) for burst in latest]
        earlier = [burst.keyframe for burst in self._closed if burst.began >= time]
        return earlier + [_median([e for e in g.entries if e[0].ray.stamp >= time]) for g in latest]

    def of_late(self, line: Line, now: float) -> tuple[Keyframe, Observation] | None:
        """The line's rays of the last moment or two as one, and the latest of them."""
        if line not in self._open:
            return None
        before = next((each.entries for each in reversed(self._closed) if each.line == line), [])
        entries = [
            e for e in before + self._open[line].entries if now - e[0].ray.stamp < 2 * MOMENT_S
        ]
        return (_median(entries), entries[-1][0]) if entries else None


def _latest(entries: list[tuple[Observation, DeadReckoning]]) -> Keyframe:
    last, then = entries[-1]
    if last.ray.square:
        square = averaged([each.ray.square for each, _ in entries if each.ray.square])
        last = last._replace(ray=last.ray._replace(square=square))
    return Keyframe(last, 1, then)


def _median(entries: list[tuple[Observation, DeadReckoning]]) -> Keyframe:
    """All that changes steadily has its median at the same time, and outliers have no say."""
    if entries[-1][0].ray.square:
        return _latest(entries)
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
