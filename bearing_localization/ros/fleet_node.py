"""What the localizer and the monitor share: parameters, time, and diagnostics once a second."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Imu

from bearing_localization.io.messages import bearing_from, imu_from, odometry_from
from bearing_localization.protocols.monitor import PERIOD_S
from bearing_localization.ros import topics
from bearing_localization.ros.diagnostics import ProblemLog
from bearing_localization.ros.parameters import Parameters

_STALLED_REPORTS = 3


class FleetNode(Node):
    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **options)
        self.given = Parameters(self)
        self.fleet = self.given.fleet()
        self._problem_log = ProblemLog(self)
        self._setup_problems: dict[str, str] = {}
        self._last_report_time = -1.0
        self._stalled_reports = 0

    def now(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9

    def statuses(self, problems: dict[str, str]) -> list[DiagnosticStatus]:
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
        self.create_timer(PERIOD_S, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def subscribe_to_sensors(self, prefix: str, sense: Callable[[Any], None]) -> None:
        self.create_subscription(
            TransformStamped, f"{prefix}bearings", lambda m: sense(bearing_from(m)), topics.BURSTS
        )
        self.create_subscription(Imu, f"{prefix}imu", lambda m: sense(imu_from(m)), topics.STREAM)
        self.create_subscription(
            Odometry, f"{prefix}odom", lambda m: self.on_odometry(m, sense), topics.STREAM
        )

    def on_odometry(self, message: Odometry, sense: Callable[[Any], None]) -> None:
        sense(odometry_from(message))

    def _report(self) -> None:
        problems = {**self._clock_problems(), **self._setup_problems}
        message = DiagnosticArray(status=self.statuses(problems))
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        self._problem_log.write(problems)

    def _clock_problems(self) -> Mapping[str, str]:
        now = self.now()
        self._stalled_reports = self._stalled_reports + 1 if now == self._last_report_time else 1
        self._last_report_time = now
        if self._stalled_reports < _STALLED_REPORTS:
            return {}
        if now == 0:
            cure = "start the simulator, play the bag with --clock, or unset use_sim_time"
            return {"no_clock": f"use_sim_time is set, but nothing has come on /clock: {cure}"}
        return {"clock_paused": "/clock stands still: the simulator or the bag is paused"}
