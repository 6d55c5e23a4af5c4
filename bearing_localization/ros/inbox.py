"""Subscriptions that are read when the node is ready, not each time a message comes.

A round then costs at most the depth of its queues, so a flood cannot hold up a timer or fill
the memory, as it does in an events executor's own queue. It also saves a wake-up for each message.
"""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from bearing_localization.ros import topics

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

Handler = Callable[[float, Any], None]
"""Takes the time and a message."""


class Inbox:
    """If the node is spun, its `subscriptions` must leave out those that are in here."""

    def __init__(self, node: Node) -> None:
        self.flooded: set[str] = set()
        """Topics whose deep queue was found full."""
        self.timeless: set[Handler] = set()
        """Handlers of what holds at any time, and may never be sent again."""
        self._node = node
        self._handlers: dict[Subscription, Handler] = {}

    def __contains__(self, subscription: Subscription) -> bool:
        return subscription in self._handlers

    def open(
        self, kind: type, topic: str, qos: QoSProfile, handler: Handler, raw: bool = False
    ) -> Subscription:
        # An unread message would keep waking an executor that waits for the subscription's events.
        no_events = SubscriptionEventCallbacks(use_default_callbacks=False)
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, qos, event_callbacks=no_events, raw=raw
        )
        self._handlers[subscription] = handler
        return subscription

    def close(self, subscription: Subscription) -> None:
        self.timeless.discard(self._handlers.pop(subscription))
        self._node.destroy_subscription(subscription)

    def close_all(self) -> None:
        for subscription in list(self._handlers):
            self.close(subscription)

    def take(self) -> list[tuple[int, Handler, Any]]:
        """What has come, in the order of arrival: when, for whom, and the message."""
        mail = []
        for subscription, handler in self._handlers.items():
            handle, kind, qos = subscription.handle, subscription.msg_type, subscription.qos_profile
            with handle:
                for _ in range(qos.depth):
                    if (taken := handle.take_message(kind, subscription.raw)) is None:
                        break
                    mail.append((taken[1]["received_timestamp"], handler, taken[0]))
                else:
                    if qos is topics.BURSTS:
                        self.flooded.add(subscription.topic_name)
        mail.sort(key=itemgetter(0))
        return mail
