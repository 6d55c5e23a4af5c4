"""A robot's state, and the reason for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bearing_localization.fleet.readings import Estimate
from bearing_localization.monitor.watched import Watched
from bearing_localization.monitor.window import Standing
from bearing_localization.sensing.briefing import Briefing

# With odometry, a sighting keeps a robot localized for this long, and coasting for that long.
_SUPPORT_S, _WINDOW_S = 10.0, 30.0
_PINNED = "its position is pinned down"
_UNTIED = "its sightings do not tie it to the anchors"
_MOST_NAMES = 5


class RobotReview(NamedTuple):
    state: str
    """`localized`, `coasting`, `lost` or `inconsistent`."""
    reason: str
    estimate: Estimate | None
    error_bound: float | None
    """How far the published estimate can be from the truth, in metres."""
    rests_on: Sequence[str] = ()
    """The sources that cannot be checked, and that the bound takes to be right."""

    @property
    def is_error(self) -> bool:
        return self.state in ("lost", "inconsistent")


def by_moment(
    now: float, briefing: Briefing, robot: Watched, is_free: bool, bound: float | None
) -> RobotReview:
    if not robot.track:
        state, reason = "lost", _why_no_fix(now, robot, _UNTIED if is_free else "")
    elif is_free:
        state, reason = _unsupported(now, briefing, robot, robot.supported_at)
    else:
        state, reason = "localized", _PINNED
    return RobotReview(state, reason, robot.estimate, bound)


def by_window(now: float, briefing: Briefing, robot: Watched, standing: Standing) -> RobotReview:
    bound, rests_on, _ = standing.protection or (None, [], None)
    if not robot.track:
        state, reason = "lost", _why_no_fix(now, robot, "")
    elif standing.is_contradicted:
        state, reason = "inconsistent", "most of its sightings contradict its fix: stop it"
    elif standing.is_pinned and now - standing.supported_at <= _SUPPORT_S:
        state, reason = "localized", _PINNED
    else:
        since = max(standing.supported_at + _WINDOW_S * standing.is_pinned, robot.supported_at)
        state, reason = _unsupported(now, briefing, robot, since)
    if rests_on:
        reason += f"; its bound rests on {', '.join(rests_on[:_MOST_NAMES])}"
    return RobotReview(state, reason, robot.estimate, bound, rests_on)


def is_supported(now: float, standing: Standing) -> bool:
    return standing.is_pinned and now - standing.supported_at <= _WINDOW_S


def loose_robots(now: float, standings: Mapping[str, Standing], free: list[str]) -> list[str]:
    """Those that neither the window nor the moment pins down."""
    return [n for n in free if n not in standings or not is_supported(now, standings[n])]


def window_verdict(standings: Mapping[str, Standing], loose: list[str]) -> str:
    """A robot with no fix is not in the window's fit, which so cannot speak against it."""
    if not loose:
        return "localizable"
    is_judged = any(name in standings and standings[name].has_fix for name in loose)
    return "not_localizable" if is_judged else "uncertain"


def _why_no_fix(now: float, robot: Watched, otherwise: str) -> str:
    digest = robot.fresh_digest(now)
    return "; ".join(filter(None, [otherwise or "no fix yet", digest and digest.cause]))


def _unsupported(now: float, briefing: Briefing, robot: Watched, since: float) -> tuple[str, str]:
    if now - since > briefing.settings.coast_timeout_s:
        return "lost", _UNTIED
    source = "its last fix" if robot.velocity is None else "odometry"
    return "coasting", f"too few sightings at the moment, so it relies on {source}"
