"""`demo`: simulated sensors, real localizers and the monitor, over DDS on this host."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from pathlib import Path

from bearing_localization.cli.convergence import Goal
from bearing_localization.cli.options import add_protocol_flag, number, with_protocol
from bearing_localization.cli.output import add_json_flag
from bearing_localization.core.readings import Estimate, VerdictSample
from bearing_localization.io.fleet_file import load_fleet
from bearing_localization.io.installed import example_fleet
from bearing_localization.protocols.briefing import Briefing
from bearing_localization.ros.executables import require_ros
from bearing_localization.ros.plan import plan_demo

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
    plans, goal = plan_demo(path, fleet.settings.protocol), Goal(fleet)
    require_ros()
    from bearing_localization.ros.local_run import local_run

    _say(f"Starting {len(fleet.robots)} localizers, the monitor and simulated sensors")
    estimates: dict[str, Estimate] = {}
    began, converged, briefing = time.monotonic(), False, Briefing.of(fleet)
    with local_run(fleet, plans) as live:
        while not converged and (elapsed := time.monotonic() - began) < arguments.timeout:
            news = live.listen(_PROGRESS_PERIOD_S)
            estimates.update(item for item in news if not isinstance(item, VerdictSample))
            distance = goal.distance(estimates)
            if 0 < distance < math.inf:
                _say(
                    f"{elapsed:5.1f} s  farthest from the answer: {distance:10.6f} m  {_bar(distance)}"
                )
            # The monitor's analysis is complete once it has heard every sighting.
            converged = (
                distance < _TOLERANCE_M * min(briefing.span, 1.0)
                and live.report.get("unlocalizable") is not None
                and set(live.report["unlocalizable"]) == set(goal.report.unlocalizable)
                and math.isclose(live.report["epsilon"], goal.report.epsilon, abs_tol=1e-9)
            )
        report = live.report
    if not report:
        raise TimeoutError("the monitor did not answer: raise --timeout, and let DDS use loopback")
    if not converged:
        logger.warning("not converged: raise --timeout, or try --protocol accelerated")
    facts = {key: report[key] for key in ("verdict", "lambda_min")}
    lambda_min = "unknown" if report["lambda_min"] is None else f"{report['lambda_min']:.3f}"
    summary = f"The monitor found λ_min = {lambda_min}. That took {time.monotonic() - began:.1f} s."
    return goal.print_outcome(estimates, {**facts, "converged": converged}, summary, arguments.json)


def _bar(distance: float) -> str:
    """Four marks to a power of ten."""
    return "#" * min(max(round(4 * math.log10(distance / _TOLERANCE_M)), 0), 30)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
