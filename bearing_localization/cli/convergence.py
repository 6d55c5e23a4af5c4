"""What `demo` and `simulate` share: how near a standing fleet is to the central answer."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bearing_localization.analysis.check import check
from bearing_localization.cli.output import FINE, NOT_LOCALIZABLE, print_json, print_table
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Estimate
from bearing_localization.sensing.briefing import Briefing

logger = logging.getLogger(__name__)

# At rest, a robot moves less than this share of the anchors' span in that many rounds.
_RESTING_SHARE, _RESTING_ROUNDS = 1e-5, 100


class Goal:
    """The linear solution, for the followers that have one. No robot is told of it."""

    def __init__(self, fleet: Fleet) -> None:
        self.network = network = fleet.network
        network.require_compass(
            "a simulated standing fleet", "set `compass: true`, or `check` the plan"
        )
        # A plan's bearings are exact, whatever error its sensors are declared to have.
        exact = fleet.with_settings(bearing_max_error_deg=0.0).network
        self.report = check(exact if network.is_plan else network, suggest=False)
        solution = self.report.linear_positions
        self._positions = {n: p for n in network.followers if (p := solution[n]) is not None}
        self.briefing = Briefing.of(fleet)
        self._is_filter = fleet.settings.protocol == "tracking"
        self._may_rest_apart = bool(self.report.unlocalizable) or (
            self._is_filter and not network.is_plan
        )
        self._earlier: dict[str, Estimate] = {}

    def is_reached(self, estimates: Mapping[str, Estimate], tolerance: float) -> bool:
        """Call it as the estimates come.

        Robots with no answer may tug at the rest, and where bearings disagree a filter weighs
        them in its own way. There, coming to rest counts too.
        """
        distance = self.distance(estimates)
        if distance <= tolerance and (self._positions or not self._may_rest_apart):
            return True
        return self._may_rest_apart and distance < np.inf and self._is_at_rest(estimates)

    def _is_at_rest(self, estimates: Mapping[str, Estimate]) -> bool:
        earlier = self._earlier = self._earlier or dict(estimates)
        waited = min(estimates[name].stamp - earlier[name].stamp for name in earlier)
        if waited * self.briefing.settings.rate_hz < _RESTING_ROUNDS:
            return False
        self._earlier = dict(estimates)
        return all(self._has_stayed(earlier[name], estimates[name]) for name in self._positions)

    def _has_stayed(self, earlier: Estimate, latest: Estimate) -> bool:
        # A filter never quite stands still.
        jitter = 0.1 * math.sqrt(latest.covariance.trace()) if self._is_filter else 0.0
        moved = math.dist(earlier.position, latest.position)
        is_still = moved < _RESTING_SHARE * self.briefing.span + jitter
        return is_still and self.briefing.has_fix(latest.covariance)

    def distance(self, estimates: Mapping[str, Estimate]) -> float:
        """Of the robot that is farthest from it."""
        if not estimates.keys() >= set(self.network.followers):
            return np.inf
        return max(_distances(estimates, self._positions).values(), default=0.0)

    def print_outcome(
        self, estimates: Mapping[str, Estimate], facts: dict[str, Any], summary: str, as_json: bool
    ) -> int:
        """A robot that cannot be localized gets no position: it is wherever its start put it."""
        network, free = self.network, self.report.unlocalizable
        known = {name: estimates[name] for name in self._positions if name in estimates}
        positions = {
            name: known[name].position if name in known else None for name in network.followers
        }
        errors = _distances(known, network.truth)
        sigmas = {name: np.sqrt(estimate.covariance.trace()) for name, estimate in known.items()}
        if free:
            logger.warning(
                "the network is not shown to be localizable: where %s end up depends on the start; "
                "`check` suggests repairs",
                ", ".join(map(ascii, free[:10])) + (" and others" if len(free) > 10 else ""),
            )
        facts = {"verdict": self.report.verdict, **facts}
        if as_json:
            print_json(
                {
                    "positions": {**network.anchors, **positions},
                    "sigmas": sigmas,
                    "max_error": max(errors.values(), default=None),
                    "unlocalizable": free,
                    **facts,
                }
            )
        else:
            print_table(
                ["robot", "position (m)", "sigma (m)", "error (m)"],
                (
                    [
                        name,
                        "depends on the start" if position is None else _coordinates(position),
                        f"{sigmas[name]:.2g}" if name in sigmas else "",
                        f"{errors[name]:.2g}" if name in errors else "",
                    ]
                    for name, position in positions.items()
                ),
            )
            print(f"\n{facts['verdict'].replace('_', ' ').capitalize()}. {summary}")
        return FINE if facts["verdict"] == "localizable" else NOT_LOCALIZABLE


def _distances(
    estimates: Mapping[str, Estimate], places: Mapping[str, np.ndarray]
) -> dict[str, float]:
    shared = (name for name in places if name in estimates)
    return {name: float(np.linalg.norm(estimates[name].position - places[name])) for name in shared}


def _coordinates(position: np.ndarray) -> str:
    return " ".join(f"{round(x, 3) + 0.0:8.3f}" for x in position)
