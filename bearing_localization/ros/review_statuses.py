"""The monitor's review as diagnostics, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from bearing_localization.fleet.names import some_of
from bearing_localization.fleet.readings import VerdictSample
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.io.messages import seconds
from bearing_localization.monitor.monitor import Review
from bearing_localization.monitor.states import RobotReview
from bearing_localization.ros.diagnostics import ERROR, ERRORS, OK, WARN, prefix_of, status

_FLEET = "localizability"
_LEVELS = {"localized": OK, "coasting": WARN, "lost": ERROR, "inconsistent": ERROR}


def statuses_of(
    review: Review, problems: Mapping[str, str], faults: Mapping[str, int]
) -> list[DiagnosticStatus]:
    """The fleet's status first, then one for each robot."""
    report = review.report
    by_state = {
        state: [name for name, robot in review.robots.items() if robot.state == state]
        for state in ("coasting", "lost", "inconsistent")
    }
    verdict, loose = review.window_verdict or report.verdict, review.loose
    details = [*dict.fromkeys(suspect.detail for suspect in report.suspects), *problems.values()]
    level = OK if verdict == "localizable" and not details and not by_state["lost"] else WARN
    if set(by_state["lost"]) & set(loose) or by_state["inconsistent"] or problems.keys() & ERRORS:
        level = ERROR
    parts = [verdict.replace("_", " ")]
    named = {"not pinned down": loose, **by_state}
    parts += [f"{label}: {some_of(names)}" for label, names in named.items() if names]
    if review.window_verdict is None and report.epsilon >= (report.lambda_min or 0.0) > 0:
        parts.append("the paper's bound does not apply, as epsilon is not below lambda_min")
    values = {**report.as_dict(), "window_verdict": verdict, **by_state, "faults": faults}
    values["problems"] = problems
    robots = [_robot_status(name, robot) for name, robot in review.robots.items()]
    return [status(_FLEET, "fleet", level, "; ".join([*parts, *details]), values), *robots]


def read_review(
    message: DiagnosticArray, namespace: str
) -> tuple[dict[str, Any], VerdictSample] | None:
    """The fleet's values, and what a replay keeps of them, if the message is the monitor's."""
    if not message.status or message.status[0].name != prefix_of(namespace) + _FLEET:
        return None
    fleet, *robots = message.status
    values = {
        pair.key: pair.value if pair.key.endswith("verdict") else json.loads(pair.value)
        for pair in fleet.values
    }
    errors = {r.hardware_id: f"{r.hardware_id} is {r.message}" for r in robots if r.level == ERROR}
    return values, VerdictSample(
        seconds(message.header.stamp),
        values["window_verdict"],
        {robot.hardware_id: robot.values[0].value for robot in robots},
        {robot.hardware_id: json.loads(robot.values[1].value) for robot in robots},
        [Suspect(**suspect) for suspect in values["suspects"]],
        values["problems"] | errors,
    )


def _robot_status(name: str, robot: RobotReview) -> DiagnosticStatus:
    values = {"state": robot.state, "error_bound_m": robot.error_bound, "rests_on": robot.rests_on}
    return status(name, name, _LEVELS[robot.state], f"{robot.state}: {robot.reason}", values)
