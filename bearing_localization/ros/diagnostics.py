"""Statuses for /diagnostics, and a log that does not repeat itself."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from bearing_localization.io.strict_json import to_json

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
PREFIX = "bearing_localization: "
LOCALIZER_SUFFIX = " localizer"
_LOG_PERIOD_S = 30.0


def status(
    name: str, hardware: str, level: bytes, message: str, values: Mapping[str, Any]
) -> DiagnosticStatus:
    """Text stays as it is, and any other value is written as JSON."""
    pairs = [
        KeyValue(key=key, value=value if isinstance(value, str) else to_json(value))
        for key, value in values.items()
    ]
    return DiagnosticStatus(
        name=PREFIX + name, hardware_id=hardware, level=level, message=message, values=pairs
    )


def unheard_by(report: DiagnosticStatus) -> list[str] | None:
    """The neighbours that a localizer cannot hear, or None if the status is no localizer's."""
    if report.name != PREFIX + report.hardware_id + LOCALIZER_SUFFIX:
        return None
    try:
        names = json.loads(next(pair.value for pair in report.values if pair.key == "unheard"))
        return [name for name in names if isinstance(name, str)]
    except (StopIteration, ValueError, TypeError, RecursionError):
        return None


class ProblemLog:
    """Logs each kind of problem when it appears, and then seldom."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._logged_at: dict[str, float] = {}

    def write(self, problems: Mapping[str, str]) -> None:
        now = time.monotonic()
        for kind, detail in problems.items():
            if kind not in self._logged_at or now - self._logged_at[kind] > _LOG_PERIOD_S:
                self._logged_at[kind] = now
                self._logger.warning(detail)
