"""The rigid joints that have come on tf_static."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator

from bearing_localization.fleet.readings import Joint, Vector
from bearing_localization.geometry.rotations import IDENTITY, compose, invert, is_same, rotate
from bearing_localization.sensing.faults import Refusal, quoted

_MOST_JOINTS = 20_000
LONGEST_NAME = 255
_SAME_PLACE_M = 1e-3

Placement = tuple[Vector, Vector]
"""A frame's rotation and offset in another."""


class StaticTree:
    """Robots that share a topic may give one frame name different places. It is then not used."""

    def __init__(self) -> None:
        self.disputed: set[str] = set()
        self._own: dict[str, Joint] = {}
        self._shared: dict[str, Joint] = {}
        self._links: dict[str, list[tuple[str, Placement]]] | None = None

    def add(self, joint: Joint, is_own: bool) -> None:
        """As in tf2, a frame's latest parent counts. Raises `Refusal` for a tree that is broken."""
        joints = self._own if is_own else self._shared
        if len(joints) >= _MOST_JOINTS or len(joint.parent + joint.child) > 2 * LONGEST_NAME:
            return
        before = joints.get(joint.child, joint)
        if is_own:
            refuse_cycle(joint, joints.get)
            self.disputed.discard(joint.child)
        elif joint.child not in self._own and _differ(before, joint):
            self.disputed.add(joint.child)
        joints[joint.child], self._links = joint, None
        if is_own and before.parent != joint.parent:
            raise two_parents(before, joint)

    def around(self, start: str, beyond: str = "") -> Iterator[tuple[str, Placement]]:
        """The frames that are joined to `start`, nearest first, each with `start`'s place in it.

        No way leads through the frame `beyond`.
        """
        if self._links is None:
            self._links = self._linked()
        waiting: deque[tuple[str, Placement]] = deque([(start, (IDENTITY, (0.0, 0.0, 0.0)))])
        met = {start, beyond}
        while waiting:
            name, placement = waiting.popleft()
            yield name, placement
            for other, step in self._links.get(name, ()):
                if other not in met:
                    met.add(other)
                    waiting.append((other, chained(step, placement)))

    def _linked(self) -> dict[str, list[tuple[str, Placement]]]:
        links: dict[str, list[tuple[str, Placement]]] = {}
        for parent, child, rotation, offset in (self._shared | self._own).values():
            if child not in self.disputed:
                back = invert(rotation), rotate(invert(rotation), tuple([-x for x in offset]))
                links.setdefault(child, []).insert(0, (parent, (rotation, offset)))
                links.setdefault(parent, []).append((child, back))
        return links


def refuse_cycle(joint: Joint, joint_above: Callable[[str], Joint | None]) -> None:
    above: Joint | None = joint
    while above and above.parent != joint.child:
        above = joint_above(above.parent)
    if above:
        cause = f"those above {quoted(joint.child)} form a cycle"
        raise Refusal("bad_tf", f"a transform, as {cause}; stop one of their publishers")


def two_parents(one: Joint, other: Joint) -> Refusal:
    cause = f"{quoted(one.child)} has two parents, {quoted(one.parent)} and {quoted(other.parent)}"
    return Refusal("bad_tf", f"a transform, as {cause}; stop one of their publishers")


def chained(outer: Placement, inner: Placement) -> Placement:
    offset = zip(outer[1], rotate(outer[0], inner[1]), strict=True)
    return compose(outer[0], inner[0]), tuple([a + b for a, b in offset])


def is_same_place(one: Placement, other: Placement) -> bool:
    return is_same(one[0], other[0]) and math.dist(one[1], other[1]) < _SAME_PLACE_M


def _differ(one: Joint, other: Joint) -> bool:
    return one.parent != other.parent or not is_same_place(one[2:], other[2:])
