"""`demo`: simulated sensors, real localizers and the monitor, over DDS on this host."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bearing_localization.bringup.plan import plan_demo
from bearing_localization.cli.convergence import Goal
from bearing_localization.cli.options import add_protocol_flag, number, with_protocol
from bearing_localization.cli.output import NOT_LOCALIZABLE, add_json_flag
from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import Estimate
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.files.installed import example_fleet
from bearing_localization.ros.executables import require_ros
from bearing_localization.sensing.briefing import Briefing

logger = logging.getLogger(__name__)

_TOLERANCE_M = 1e-4
_PROGRESS_PERIOD_S = 0.5
# At rest, a robot moves less than this share of the anchors' span in that many looks.
_RESTING, _RESTING_LOOKS = 1e-4, 5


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
    from bearing_localization.bringup.local_run import local_run

    _say(f"Starting {len(fleet.robots)} localizers, the monitor and simulated sensors")
    began, converged, progress = time.monotonic(), False, _Progress(fleet, goal)
    # Nodes that start early would warn that the others are silent.
    with local_run(fleet, plans, "error") as live:
        while not converged and time.monotonic() - began < arguments.timeout:
            live.listen(_PROGRESS_PERIOD_S)
            distance = progress.update(live.estimates)
            if 0 < distance < math.inf:
                elapsed, bar = time.monotonic() - began, _bar(distance)
                _say(f"{elapsed:5.1f} s  farthest from the answer: {distance:10.6f} m  {bar}")
            converged = progress.has_ended() and _has_heard_all(live.report, goal)
        report = live.report
    if not report:
        raise TimeoutError("the monitor did not answer: raise --timeout, and let DDS use loopback")
    if not converged:
        logger.warning("not converged: raise --timeout, or try --protocol accelerated")
    facts = {key: report[key] for key in ("verdict", "lambda_min")} | {"converged": converged}
    lambda_min = "unknown" if report["lambda_min"] is None else f"{report['lambda_min']:.3f}"
    summary = f"The monitor found λ_min = {lambda_min}. That took {time.monotonic() - began:.1f} s."
    status = goal.print_outcome(progress.estimates, facts, summary, arguments.json)
    return status if converged else NOT_LOCALIZABLE


class _Progress:
    def __init__(self, fleet: Fleet, goal: Goal) -> None:
        self.estimates: dict[str, Estimate] = {}
        self._goal, self._briefing = goal, Briefing.of(fleet)
        free = goal.report.unlocalizable
        self._pinned = [name for name in fleet.network.followers if name not in free]
        self._is_filter = fleet.settings.protocol == "tracking"
        # Where bearings disagree, a filter weighs them in its own way, and free robots may tug.
        self._may_rest_apart = not fleet.network.is_plan and (self._is_filter or bool(free))
        self._history: deque[dict[str, Estimate]] = deque(maxlen=_RESTING_LOOKS)

    def update(self, estimates: Mapping[str, Estimate]) -> float:
        """Returns the distance of the robot that is farthest from the answer."""
        self.estimates = dict(estimates)
        distance = self._goal.distance(self.estimates)
        if distance < math.inf:
            self._history.append(self.estimates)
        return distance

    def has_ended(self) -> bool:
        if self._goal.distance(self.estimates) < _TOLERANCE_M * min(self._briefing.span, 1.0):
            return True
        has_history = len(self._history) == _RESTING_LOOKS
        return self._may_rest_apart and has_history and all(map(self._rests, self._pinned))

    def _rests(self, name: str) -> bool:
        earlier, latest = self._history[0][name], self.estimates[name]
        moved = math.dist(earlier.position, latest.position)
        # A filter never quite stands still.
        jitter = 0.1 * math.sqrt(latest.covariance.trace()) if self._is_filter else 0.0
        is_still = moved < _RESTING * self._briefing.span + jitter
        return is_still and self._briefing.has_fix(latest.covariance)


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
