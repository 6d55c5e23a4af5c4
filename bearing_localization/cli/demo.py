"""`demo`: simulated sensors, real localizers and the monitor, over DDS on this host."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bearing_localization.bringup.plan import plan_demo
from bearing_localization.cli.convergence import Goal
from bearing_localization.cli.options import add_protocol_flag, number, with_protocol
from bearing_localization.cli.output import NOT_LOCALIZABLE, add_json_flag
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.ros.executables import require_ros

logger = logging.getLogger(__name__)

_TOLERANCE_M = 1e-4
_PROGRESS_PERIOD_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, nargs="?", help="a fleet file (default: the cube)")
    add_protocol_flag(parser)
    add("--timeout", metavar="S", type=number(float, 1), default=90.0, help="give up after this")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    path = arguments.file or example_fleet("cube")
    fleet = with_protocol(load_fleet(path, live=True), arguments)
    plans, goal = plan_demo(fleet, path), Goal(fleet)
    require_ros()
    from bearing_localization.bringup.local_run import local_run

    _say(f"Starting {len(fleet.robots)} localizers, the monitor and simulated sensors")
    began, converged = time.monotonic(), False
    tolerance = _TOLERANCE_M * min(goal.briefing.span, 1.0)
    # Nodes that start early would warn that the others are silent.
    with local_run(fleet, plans, "error") as live:
        while not converged and time.monotonic() - began < arguments.timeout:
            live.listen(_PROGRESS_PERIOD_S)
            distance = goal.distance(estimates := dict(live.estimates))
            if 0 < distance < math.inf:
                elapsed, bar = time.monotonic() - began, _bar(distance)
                _say(f"{elapsed:5.1f} s  farthest from the answer: {distance:10.6f} m  {bar}")
            converged = goal.is_reached(estimates, tolerance) and _has_heard_all(live.report, goal)
        report = live.report
    if not report:
        raise TimeoutError("the monitor did not answer: raise --timeout, and let DDS use loopback")
    if not converged:
        logger.warning("not converged: raise --timeout, or try --protocol accelerated")
    facts = {key: report[key] for key in ("verdict", "lambda_min")} | {"converged": converged}
    lambda_min = "unknown" if report["lambda_min"] is None else f"{report['lambda_min']:.3f}"
    summary = f"The monitor found λ_min = {lambda_min}. That took {time.monotonic() - began:.1f} s."
    status = goal.print_outcome(estimates, facts, summary, arguments.json)
    return status if converged else NOT_LOCALIZABLE


def _has_heard_all(report: Mapping[str, Any], goal: Goal) -> bool:
    """Whether the monitor's analysis is that of the whole network."""
    return (
        bool(report)
        and set(report["unlocalizable"]) == set(goal.report.unlocalizable)
        and math.isclose(report["epsilon"], goal.report.epsilon, abs_tol=1e-9)
    )


def _bar(distance: float) -> str:
    """Four marks to a power of ten."""
    return "#" * min(max(round(4 * math.log10(distance / _TOLERANCE_M)), 0), 30)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
