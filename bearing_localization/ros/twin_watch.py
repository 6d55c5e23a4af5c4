"""Notices a second localizer that runs under the same robot's name."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.subscription import Subscription

from bearing_localization.ros import topics
from bearing_localization.ros.inbox import Inbox

_ESTIMATES_KEPT = 400
# Counting publishers walks through every topic of the fleet, so only one check in so many does.
_CHECKS_FOR_EACH_COUNT = 4


class TwinWatch:
    """A second publisher may be a crashed run of this very node, so only its messages count."""

    def __init__(self, node: Node, inbox: Inbox, on_twin: Callable[[float], None]) -> None:
        self._node, self._inbox, self._on_twin = node, inbox, on_twin
        self._expected: deque[tuple[int, int, float]] = deque(maxlen=_ESTIMATES_KEPT)
        self._checks = itertools.count()
        self._echoes: Subscription | None = None

    def expect(self, own: PoseWithCovarianceStamped) -> None:
        self._expected.append(_mark(own))

    def check(self, topic: str) -> None:
        """Listen to the robot's own topic for as long as it has another publisher."""
        if next(self._checks) % _CHECKS_FOR_EACH_COUNT:
            return
        is_shared = self._node.count_publishers(topic) > 1
        if is_shared and self._echoes is None:
            kind = PoseWithCovarianceStamped
            self._echoes = self._inbox.open(kind, topic, topics.BURSTS, self._on_estimate)
        elif not is_shared and self._echoes is not None:
            self._inbox.close(self._echoes)
            self._echoes = None

    def _on_estimate(self, now: float, message: PoseWithCovarianceStamped) -> None:
        # Each is expected once: on a shared /clock, twins can send the very same message.
        try:
            self._expected.remove(_mark(message))
        except ValueError:
            self._on_twin(now)


def _mark(message: PoseWithCovarianceStamped) -> tuple[int, int, float]:
    return message.header.stamp.sec, message.header.stamp.nanosec, message.pose.pose.position.x
