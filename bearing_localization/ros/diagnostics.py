"""Statuses for /diagnostics, and a log that does not repeat itself."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from bearing_localization.io.strict_json import to_json

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
PREFIX = "bearing_localization: "
LOCALIZER_SUFFIX = " localizer"
ERRORS = ("duplicate_name", "tf_clash")
"""The kinds of problem that make a published position unsafe to use."""
_LOG_PERIOD_S = 30.0
_LONGEST_LINE = 400


class LocalizerStatus(NamedTuple):
    unheard: list[str]
    errors: dict[str, str]
    note_version: int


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


def scoped(statuses: list[DiagnosticStatus], namespace: str) -> list[DiagnosticStatus]:
    """All fleets share /diagnostics, so one under a parent namespace carries that in its names."""
    if namespace:
        for each in statuses:
            each.name = prefix_of(namespace) + each.name.removeprefix(PREFIX)
    return statuses


def prefix_of(namespace: str) -> str:
    return PREFIX + f"{namespace}/".removeprefix("/")


def read_localizer(report: DiagnosticStatus, namespace: str) -> LocalizerStatus | None:
    """None if the status is of no localizer of this fleet."""
    if report.name != prefix_of(namespace) + report.hardware_id + LOCALIZER_SUFFIX:
        return None
    values = {pair.key: pair.value for pair in report.values}
    try:
        names, errors = json.loads(values["unheard"]), json.loads(values.get("errors", "{}"))
        # Releases that do not tell their version differ in their other keys.
        version = int(values.get("note_version", 2 if "learned" in values else 1))
        return LocalizerStatus(
            [name for name in names if isinstance(name, str)],
            {kind: str(errors[kind])[:_LONGEST_LINE] for kind in ERRORS if kind in errors},
            version,
        )
    except (KeyError, ValueError, TypeError, RecursionError):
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
                if kind in ERRORS:
                    self._logger.error(detail)
                else:
                    self._logger.warning(detail)
