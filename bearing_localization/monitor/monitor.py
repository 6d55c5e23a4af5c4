"""The monitor's judgement of a fleet, with no ROS and no ground truth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bearing_localization.analysis.check import Judgement, Report, check, outline
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.names import some_of
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import VerdictSample
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.monitor.accusations import Accusations
from bearing_localization.monitor.listener import Listener
from bearing_localization.monitor.live_network import connected_to_anchors
from bearing_localization.monitor.states import (
    RobotReview,
    by_moment,
    by_window,
    is_supported,
    loose_robots,
    window_verdict,
)
from bearing_localization.monitor.window import Standing, Window
from bearing_localization.protocols.notes import VERSION as NOTE_VERSION
from bearing_localization.sensing.remote_clock import clock_problems

_SMALL_FLEET = 30
_REVIEWS_PER_SEARCH = 10


@dataclass(frozen=True)
class Review:
    report: Report
    """Of the moment, but for its suspects. Its error bounds are for the published estimates."""
    window_verdict: str | None
    """Only `tracking` ties sightings together over time."""
    loose: list[str]
    """The followers that neither the moment nor the window pins down."""
    robots: dict[str, RobotReview]
    sightings: list[tuple[str, str]]
    problems: dict[str, str]


class _Findings(NamedTuple):
    verdict: str
    loose: list[str]
    robots: dict[str, RobotReview]
    suspects: list[Suspect]
    problems: dict[str, str]


class Monitor(Listener):
    """No input makes it raise: what cannot be used is dropped, and shows in the review."""

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        self._reviews = 0
        self._searched: Report | None = None
        self._window: Window | None = None
        self._accusations = Accusations()

    def add_robot(self, name: str) -> bool:
        if is_added := super().add_robot(name):
            self._window = None
        return is_added

    def _forget(self) -> None:
        super()._forget()
        self._window, self._accusations = None, Accusations()

    def sample(self, now: float) -> VerdictSample:
        """What a replay keeps of a review. For `tracking` that costs far less."""
        network, _ = self._network(now)
        verdict, _, reviews, suspects, problems = self._judge(now, network, None)
        errors = {n: f"{n} is {r.state}: {r.reason}" for n, r in reviews.items() if r.is_error}
        states = {name: review.state for name, review in reviews.items()}
        bounds = {name: review.error_bound for name, review in reviews.items()}
        return VerdictSample(now, verdict, states, bounds, suspects, problems | errors)

    def review(self, now: float) -> Review:
        network, is_approximate = self._network(now)
        sightings = [(network.names[a], network.names[b]) for a, b in network.sightings.tolist()]
        self._find_shared_spots(now, sightings)
        report = self._check(network)
        verdict, loose, reviews, suspects, problems = self._judge(now, network, report)
        followers = [name for name in reviews if not self.briefing.is_anchor(name)]
        approximate = "the bounds are approximate, as sensors are offset or the fleet moves"
        report = replace(
            report,
            error_bounds={name: reviews[name].error_bound for name in followers},
            warnings=[*report.warnings, *[approximate] * is_approximate],
            suspects=suspects,
        )
        of_window = verdict if self._has_window() else None
        return Review(report, of_window, loose, reviews, sightings, problems)

    def _judge(self, now: float, network: Network, report: Report | None) -> _Findings:
        """By the window where there is one. `report` is of the moment, if it has been made."""
        if self._has_window():
            standings, suspects = self._pass_window(now)
            # The moment matters only for robots that the window leaves open.
            is_open = not (standings and all(is_supported(now, s) for s in standings.values()))
            free = (report or Judgement(network)).unlocalizable if report or is_open else []
            loose = loose_robots(now, standings, free)
            verdict, problems = window_verdict(standings, loose), self._problems(now, None)
        else:
            report, standings = report or check(network, suggest=False), {}
            loose = free = report.unlocalizable
            verdict, suspects = report.verdict, report.suspects
            problems = self._problems(now, report)
        reviews = self._reviews_of(network, set(free), report, standings)
        return _Findings(verdict, loose, reviews, self._accusations.review(now, suspects), problems)

    def _has_window(self) -> bool:
        return self.briefing.settings.protocol == "tracking" and any(
            robot.digest for name, robot in self.robots.items() if not self.briefing.is_anchor(name)
        )

    def _pass_window(self, now: float) -> tuple[dict[str, Standing], list[Suspect]]:
        self._window = self._window or Window(self.briefing, self.robots)
        try:
            with np.errstate(all="ignore"):
                return self._window.judge(now), self._window.suspects
        except (ArithmeticError, ValueError):
            self._window = None
            detail = "the monitor's fit diverged and starts again; check the digests' senders"
            self.faults.record(now, "diverged", detail)
            return {}, []

    def _problems(self, now: float, report: Report | None) -> dict[str, str]:
        clocks = {name: r.clock for name, r in self.robots.items() if not self._is_silent(name)}
        problems = {**self.faults.recent(now), **clock_problems(clocks)}
        if outdated := self._outdated():
            problems["old_release"] = (
                "an older release, which cannot exchange sightings with the newest, runs on "
                f"{some_of(outdated)}: upgrade it"
            )
        if report and report.warnings:
            problems["analysis"] = report.warnings[0]
        return problems

    def _outdated(self) -> list[str]:
        versions = {name: r.note_version for name, r in self.robots.items() if r.note_version}
        newest = max([NOTE_VERSION, *versions.values()])
        return [n for n in versions if versions[n] < newest and not self._is_silent(n)]

    def _check(self, network: Network) -> Report:
        """The search for repairs can take a second in a large fleet, so there it is seldom run."""
        self._reviews += 1
        is_small = len(self.robots) <= _SMALL_FLEET
        judge = outline if self._has_window() and not is_small else check
        if is_small or self._reviews % _REVIEWS_PER_SEARCH == 0:
            self._searched = judge(network)
            return self._searched
        report = judge(network, suggest=False)
        if not report.unlocalizable:
            return replace(report, suggestions={"edges": [], "anchors": []})
        if self._searched and self._searched.unlocalizable == report.unlocalizable:
            return replace(report, suggestions=self._searched.suggestions)
        return report

    def _reviews_of(
        self,
        network: Network,
        free: set[str],
        report: Report | None,
        standings: dict[str, Standing],
    ) -> dict[str, RobotReview]:
        """`free` are the robots that the sightings of the moment do not pin down."""
        connected, reviews, now = connected_to_anchors(network), {}, self._time
        for name, robot in self.robots.items():
            if name not in free or (robot.velocity is not None and name in connected):
                robot.supported_at = now
            bound = self._bound(name, report) if report else None
            is_missing = robot.estimate is None or self._is_silent(name)
            topic = self.briefing.wiring.of(name).estimate if is_missing else ""
            if robot.estimate is None:
                reason = f"{topic} was never heard: is its localizer running?"
                reviews[name] = RobotReview("lost", reason, None, bound)
            elif self._is_silent(name):
                reason = f"{topic} has gone silent: its localizer or the network is down"
                reviews[name] = RobotReview("lost", reason, robot.estimate, bound)
            elif name in standings and self.has_digest(name):
                reviews[name] = by_window(now, self.briefing, robot, standings[name])
            else:
                reviews[name] = by_moment(now, self.briefing, robot, name in free, bound)
        return reviews

    def _find_shared_spots(self, now: float, sightings: list[tuple[str, str]]) -> None:
        estimates = {name: robot.estimate for name, robot in self.robots.items()}
        for pair in sightings:
            one, other = map(estimates.get, pair)
            if one and other and self.briefing.in_one_spot(one, other):
                detail = f"{' and '.join(pair)} are in one spot; are they one robot with two names?"
                self.faults.record(now, "same_spot", detail)

    def _bound(self, name: str, report: Report) -> float | None:
        bound, solution = report.error_bounds.get(name), report.linear_positions.get(name)
        estimate = self.robots[name].estimate
        if bound is None or solution is None or estimate is None:
            return bound
        return bound + float(np.linalg.norm(estimate.position - solution))
