"""The joints that move on tf, and where they put a sensor at the time of its reading."""

from __future__ import annotations

import math
from bisect import bisect_left
from operator import itemgetter
from typing import NamedTuple

from bearing_localization.fleet.readings import Joint
from bearing_localization.geometry.rotations import IDENTITY, slerp
from bearing_localization.sensing.faults import Refusal, quoted
from bearing_localization.sensing.frames import Frame, Frames
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S
from bearing_localization.sensing.static_tree import (
    LONGEST_NAME,
    Placement,
    chained,
    refuse_cycle,
    two_parents,
)
from bearing_localization.sensing.validation import unit

_MOST_JOINTS, _MOST_SAMPLES, _DEEPEST = 2000, 4000, 64
_stamp_of = itemgetter(0)


class Missing(NamedTuple):
    """A joint that tf does not have for the time that was asked."""

    joint: Joint
    may_come: bool
    """False just before its history began."""


class MovingJoints:
    """tf is busy, so only joints that carry a sensor have a history, from when that is known."""

    def __init__(self, frames: Frames, keep_s: float) -> None:
        self._frames, self._keep_s = frames, keep_s
        self._latest: dict[str, tuple[float, Joint]] = {}
        self._histories: dict[str, list[tuple[float, Joint]]] = {}
        self._disputed_at: dict[str, float] = {}

    def add(self, stamp: float, joint: Joint) -> None:
        """Raises `Refusal`."""
        sample, child = (stamp, joint), joint.child
        before = self._latest.get(child)
        if before is None or before[1].parent != joint.parent:
            self._link(stamp, joint, before)
        self._latest[child] = sample
        if (history := self._histories.get(child)) is not None:
            history.insert(bisect_left(history, stamp, key=_stamp_of), sample)
            if len(history) > _MOST_SAMPLES or stamp - history[0][0] > 2 * self._keep_s:
                old = bisect_left(history, stamp - self._keep_s, key=_stamp_of)
                del history[: max(old, len(history) - _MOST_SAMPLES // 2)]

    def frame_at(self, name: str, stamp: float) -> Frame | Missing | None:
        """None where they do not join that frame to the body."""
        if (way := self._way_to_body(name)) is None:
            return None
        body, hops = way
        for child, _ in hops:
            self._histories.setdefault(child, [self._latest[child]])
        placement: Placement = IDENTITY, (0.0, 0.0, 0.0)
        for child, rigid in hops:
            if (moving := self._between(child, stamp)) is None:
                is_past = 0 < self._histories[child][0][0] - stamp < ODOMETRY_TIMEOUT_S
                return Missing(self._latest[child][1], may_come=not is_past)
            placement = chained(moving, chained(rigid, placement))
        return Frame(True, *chained(body[1:], placement))

    def _way_to_body(self, name: str) -> tuple[Frame, list[tuple[str, Placement]]] | None:
        """Only from child to parent, so that no way leads through odometry or another robot."""
        name, hops = name.removeprefix("/"), []
        for _ in range(_DEEPEST):
            joined = self._frames.rigidly_joined(name)
            if (hop := next((each for each in joined if each[0] in self._latest), None)) is None:
                break
            hops.append(hop)
            name = self._latest[hop[0]][1].parent
            if frame := self._frames.find(name):
                return (frame, hops) if frame.on_body else None
        return None

    def _between(self, child: str, stamp: float) -> Placement | None:
        history = self._histories[child]
        place = bisect_left(history, stamp, key=_stamp_of)
        if place == len(history) or stamp < history[0][0]:
            return None
        (end, after), (start, before) = history[place], history[max(place - 1, 0)]
        if end == stamp:
            start, before = end, after
        is_disputed = abs(stamp - self._disputed_at.get(child, math.inf)) < ODOMETRY_TIMEOUT_S
        if is_disputed or end - start > ODOMETRY_TIMEOUT_S:
            return None
        share = (stamp - start) / (end - start or 1.0)
        first, last = (unit(each.rotation, "bad_tf", "a rotation") for each in (before, after))
        offsets = zip(before.offset, after.offset, strict=True)
        return slerp(first, last, share), tuple([a + share * (b - a) for a, b in offsets])

    def _link(self, stamp: float, joint: Joint, before: tuple[float, Joint] | None) -> None:
        if before and stamp - before[0] < ODOMETRY_TIMEOUT_S:
            self._disputed_at[joint.child] = stamp
            raise two_parents(before[1], joint)
        refuse_cycle(joint, lambda name: self._latest[name][1] if name in self._latest else None)
        if len(self._latest) >= _MOST_JOINTS:
            fresh = stamp - self._keep_s
            self._latest = {n: each for n, each in self._latest.items() if each[0] > fresh}
            self._histories = {n: h for n, h in self._histories.items() if n in self._latest}
            self._disputed_at.clear()
        if len(self._latest) >= _MOST_JOINTS or len(joint.parent + joint.child) > 2 * LONGEST_NAME:
            name = quoted(joint.child)
            raise Refusal("bad_tf", f"{name}, as tf has too many frames, or too long a name")
        self._histories.pop(joint.child, None)
