"""A fleet of real nodes on this host, with a listener, for `demo` and `replay --live`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from bearing_localization.bringup.isolation import MOST_PROCESSES, on_this_host
from bearing_localization.bringup.plan import NodePlan
from bearing_localization.bringup.processes import NodeProcesses
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Estimate, VerdictSample
from bearing_localization.io.messages import estimate_from
from bearing_localization.ros import topics
from bearing_localization.ros.inbox import Inbox
from bearing_localization.ros.review_statuses import read_review
from bearing_localization.ros.runtime import ros_session
from bearing_localization.ros.stopping import StopRequest

_READING_PERIOD_S = 0.05

News = tuple[str, Estimate] | VerdictSample


class LocalRun:
    def __init__(
        self, node: Node, fleet: Fleet, processes: NodeProcesses | None, stop: StopRequest
    ) -> None:
        self.node = node
        self.report: dict[str, Any] = {}
        """The values of the monitor's latest `localizability` status."""
        self.estimates: dict[str, Estimate] = {}
        """Each robot's latest."""
        self._processes, self._stop = processes, stop
        self._dimension = fleet.network.dimension
        self._namespace = fleet.wiring.namespace
        self._news: list[News] = []
        self._inbox = inbox = Inbox(node)
        for name in fleet.robots:
            handler = partial(self._on_estimate, name)
            topic = fleet.topics_of(name).estimate
            inbox.open(PoseWithCovarianceStamped, topic, topics.reliable(100), handler)
        inbox.open(DiagnosticArray, topics.DIAGNOSTICS, topics.BURSTS, self._on_diagnostics)

    def listen(self, duration_s: float) -> list[News]:
        """What the nodes publish in that time. Raises if one of them ends, or on Ctrl-C."""
        deadline = time.monotonic() + duration_s
        while True:
            time.sleep(min(max(deadline - time.monotonic(), 0.0), _READING_PERIOD_S))
            now = time.monotonic()
            for _, handler, message in self._inbox.take():
                handler(now, message)
            if self._stop.is_set:
                raise KeyboardInterrupt
            if now >= deadline:
                break
        if self._processes is not None and (ended := self._processes.newly_ended()):
            raise ChildProcessError(f"{ended[0]}; its messages are above")
        news, self._news = self._news, []
        return news

    def _on_estimate(self, name: str, _: float, message: PoseWithCovarianceStamped) -> None:
        self.estimates[name] = estimate_from(message, self._dimension)
        self._news.append((name, self.estimates[name]))

    def _on_diagnostics(self, _: float, message: DiagnosticArray) -> None:
        if review := read_review(message, self._namespace):
            self.report, sample = review
            self._news.append(sample)


@contextmanager
def local_run(fleet: Fleet, plans: list[NodePlan], log_level: str) -> Iterator[LocalRun]:
    with (
        StopRequest() as stop,
        on_this_host(),
        NodeProcesses(plans, len(plans) > MOST_PROCESSES, log_level) as processes,
        _listener(fleet, processes, stop) as run,
    ):
        yield run


@contextmanager
def listening_to(fleet: Fleet) -> Iterator[LocalRun]:
    """Where something else starts the nodes."""
    with StopRequest() as stop, _listener(fleet, None, stop) as run:
        yield run


@contextmanager
def _listener(
    fleet: Fleet, processes: NodeProcesses | None, stop: StopRequest
) -> Iterator[LocalRun]:
    with ros_session([]):
        node = Node("bearing_localization_listener")
        try:
            yield LocalRun(node, fleet, processes, stop)
        finally:
            node.destroy_node()
