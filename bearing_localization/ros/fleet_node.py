"""What the localizer and the monitor share: parameters, time, and diagnostics once a second."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.subscription import Subscription

from bearing_localization.io.messages import estimate_from
from bearing_localization.ros import topics
from bearing_localization.ros.diagnostics import ProblemLog, scoped
from bearing_localization.ros.fleet_parameters import fleet_from
from bearing_localization.ros.inbox import Handler, Inbox
from bearing_localization.ros.outgoing import stamp_of
from bearing_localization.ros.parameters import Parameters
from bearing_localization.sensing.sensors import CLOCK_TOLERANCE_S

REPORT_PERIOD_S = 1.0
READING_PERIOD_S = 0.1
"""The inbox is read at least this often, so that a message's wait is not taken for clock skew."""
_STALLED_REPORTS = 3


class FleetNode(Node):
    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.inbox = Inbox(self)
        self.given = Parameters(self)
        self.fleet = fleet_from(self.given, self.get_fully_qualified_name())
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._problem_log = ProblemLog(self)
        self._setup_problems: dict[str, str] = {}
        self._read_at = 0.0
        self._reported_at = -1
        self._stalled_reports = 0

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """Those that the executor serves."""
        return (each for each in super().subscriptions if each not in self.inbox)

    def statuses(self, now: float, problems: dict[str, str]) -> list[DiagnosticStatus]:
        """This second's diagnostics. Adds the node's own problems to `problems`."""
        raise NotImplementedError

    def start_reporting(self) -> None:
        """Call it last, once all parameters are declared."""
        self._setup_problems = self.given.problems(sys.argv)
        self._problem_log.write(self._setup_problems)
        self._diagnostics = self.create_publisher(
            DiagnosticArray, topics.DIAGNOSTICS, topics.reliable(10)
        )
        # On the steady clock, so that a node whose /clock is missing can still say so.
        self.create_timer(REPORT_PERIOD_S, self._report, clock=self._steady_clock)

    def repeat(self, period_s: float, action: Callable[[], object]) -> None:
        """A timer on the system clock would stall for as long as that clock is set back."""
        is_simulated = self.get_parameter("use_sim_time").value
        self.create_timer(period_s, action, clock=None if is_simulated else self._steady_clock)

    def read_inbox(self) -> int:
        """Handle what has come, and return the time in nanoseconds."""
        mail = self.inbox.take()
        nanoseconds = self.get_clock().now().nanoseconds
        now = nanoseconds * 1e-9
        # What waited while a bag looped would be taken for the start of the bag.
        has_jumped = now < self._read_at - CLOCK_TOLERANCE_S
        for _, handler, message in mail:
            if not has_jumped or handler in self.inbox.timeless:
                handler(now, message)
        self._read_at = now
        return nanoseconds

    def subscribe_to_pose(self, topic: str, take: Handler) -> Subscription:
        dimension = self.fleet.network.dimension
        return self.inbox.open(
            PoseWithCovarianceStamped,
            topic,
            topics.LATEST,
            lambda now, message: take(now, estimate_from(message, dimension)),
        )

    def _report(self) -> None:
        nanoseconds = self.read_inbox()
        problems = {**self._clock_problems(nanoseconds), **self._setup_problems}
        if flooded := self.inbox.flooded:
            problems["flood"] = (
                f"{min(flooded)} comes faster than it is read, so some of it is dropped: "
                "publish less, or free some CPU"
            )
            flooded.clear()
        statuses = self.statuses(nanoseconds * 1e-9, problems)
        message = DiagnosticArray(status=scoped(statuses, self.fleet.wiring.namespace))
        message.header.stamp = stamp_of(nanoseconds)
        self._diagnostics.publish(message)
        self._problem_log.write(problems)

    def _clock_problems(self, now: int) -> Mapping[str, str]:
        self._stalled_reports = self._stalled_reports + 1 if now == self._reported_at else 1
        self._reported_at = now
        if self._stalled_reports < _STALLED_REPORTS:
            return {}
        if now == 0:
            cure = "start the simulator, play the bag with --clock, or unset use_sim_time"
            return {"no_clock": f"use_sim_time is set, but nothing has come on /clock: {cure}"}
        return {"clock_paused": "/clock stands still: the simulator or the bag is paused"}
