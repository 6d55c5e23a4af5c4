"""The monitor's review as diagnostics, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from bearing_localization.monitor.monitor import Review, RobotReview
from bearing_localization.ros.diagnostics import ERROR, OK, PREFIX, WARN, status

_FLEET = "localizability"
_LEVELS = {"localized": OK, "coasting": WARN, "lost": ERROR}
_MOST_NAMES = 12


def statuses_of(
    review: Review, problems: Mapping[str, str], faults: Mapping[str, int]
) -> list[DiagnosticStatus]:
    """The fleet's status first, then one for each robot."""
    report = review.report
    by_state = {
        state: [name for name, robot in review.robots.items() if robot.state == state]
        for state in ("coasting", "lost")
    }
    is_well = report.verdict == "localizable" and not problems and not by_state["lost"]
    level = OK if is_well else WARN
    if set(by_state["lost"]) & set(report.unlocalizable):
        level = ERROR
    parts = [report.verdict.replace("_", " ")]
    named = {"not pinned down": report.unlocalizable, **by_state}
    parts += [f"{label}: {_some(names)}" for label, names in named.items() if names]
    if report.lambda_min is not None and report.epsilon >= report.lambda_min > 0:
        parts.append("the paper's bound does not apply, as epsilon is not below lambda_min")
    message = "; ".join([*parts, *problems.values()])
    values = {**report.as_dict(), **by_state, "faults": faults}
    robots = [_robot_status(name, robot) for name, robot in review.robots.items()]
    return [status(_FLEET, "fleet", level, message, values), *robots]


def read_review(message: DiagnosticArray) -> tuple[dict[str, Any], dict[str, str]] | None:
    """The fleet's values and each robot's state, if the message is the monitor's."""
    if not message.status or message.status[0].name != PREFIX + _FLEET:
        return None
    fleet, *robots = message.status
    values = {p.key: p.value if p.key == "verdict" else json.loads(p.value) for p in fleet.values}
    return values, {robot.hardware_id: robot.values[0].value for robot in robots}


def _robot_status(name: str, robot: RobotReview) -> DiagnosticStatus:
    values = {"state": robot.state, "error_bound_m": robot.error_bound}
    return status(name, name, _LEVELS[robot.state], f"{robot.state}: {robot.reason}", values)


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
