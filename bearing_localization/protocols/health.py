"""A robot's own account of how it is doing, with the likely cause of each problem."""

from __future__ import annotations

import math
from typing import NamedTuple

from bearing_localization.fleet.readings import Estimate
from bearing_localization.protocols.anchor import MovingAnchor
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import quoted
from bearing_localization.sensing.remote_clock import clock_problems

SILENCE_S = 3.0
# Kinds of problem that keep a robot from a fix. Each may explain those after it.
_CAUSES = (
    *(
        "unknown_frame",
        "no_transform",
        "other_odometry",
        "shared_tf",
        "no_orientation",
        "needs_compass",
        "too_old",
        "illegal_target",
    ),
    *("no_camera_info", "uncalibrated", "unknown_lens"),
    *("wrong_set_up", "silent_neighbour", "no_fix", "bad_bearing", "bad_pixel", "no_bearings"),
)


class Health(NamedTuple):
    has_fix: bool
    sigma: float
    """The root of the covariance's trace, in metres."""
    neighbours: list[str]
    unheard: list[str]
    """Neighbours that are seen but not heard."""
    problems: dict[str, str]
    """One line for each kind of present problem."""
    counts: dict[str, int]
    """How often each kind of fault has happened."""
    learned: dict[str, float]
    """What the protocol has found out about the sensors."""


def assess(
    context: Context, estimator: Estimator, estimate: Estimate | None, started_at: float, now: float
) -> Health:
    name, neighbourhood = context.name, context.neighbourhood
    in_touch = list(neighbourhood.in_touch(now))
    unheard = [
        neighbour
        for neighbour in in_touch
        if not context.briefing.is_anchor(name)
        and not (neighbourhood.is_located(now, neighbour) or neighbour.copies_estimate)
        and now - neighbour.met_at > SILENCE_S
    ]
    for neighbour in in_touch:
        if estimate is not None and _shares_spot(context.briefing, estimate, neighbour):
            detail = f"{name} and {neighbour.name} are in one spot, where a bearing has no meaning"
            context.faults.record(now, "same_spot", f"{detail}; are they one robot with two names?")
    problems = context.faults.recent(now) | context.sensors.problems() | estimator.problems()
    if unheard:
        problems["silent_neighbour"] = "; ".join(_why_unheard(context, n) for n in unheard[:5])
    problems.update(clock_problems({neighbour.name: neighbour.clock for neighbour in in_touch}))
    has_fix = estimate is not None and context.briefing.has_fix(estimate.covariance)
    contradiction = problems.pop("no_fix", None)
    if now - started_at > SILENCE_S:
        problems.update(_silent_sensors(context, estimator, now, is_seen=bool(in_touch)))
        if not has_fix and in_touch and not context.briefing.is_anchor(name):
            problems["no_fix"] = _why_no_fix(context, contradiction, len(in_touch))
            if context.sensors.sightings.upward_frame:
                problems.pop("wrong_set_up", None)  # That is known to be the mistake.
    return Health(
        has_fix,
        math.inf if estimate is None else math.sqrt(estimate.covariance.trace()),
        sorted(neighbour.name for neighbour in in_touch),
        sorted(neighbour.name for neighbour in unheard),
        problems,
        dict(context.faults.counts),
        estimator.learned(),
    )


def likely_cause(health: Health) -> str:
    """Of having no fix."""
    return next((health.problems[kind] for kind in _CAUSES if kind in health.problems), "")


def _why_no_fix(context: Context, contradiction: str | None, targets: int) -> str:
    if frame := context.sensors.sightings.upward_frame:
        return (
            f"the directions in {quoted(frame)} point along z, as optical ones do: if they are, "
            "give them the camera's optical frame, such as camera_optical_frame"
        )
    return contradiction or (
        f"its {targets} target{'s' * (targets > 1)} leave{'s' * (targets == 1)} its position open: "
        "move the robot, or bring more anchors or located robots into view"
    )


def _shares_spot(briefing: Briefing, estimate: Estimate, neighbour: Neighbour) -> bool:
    if neighbour.fixed_position is not None:
        return briefing.in_one_spot(estimate, estimate._replace(position=neighbour.fixed_position))
    return bool(neighbour.estimates) and briefing.in_one_spot(estimate, neighbour.estimates[-1])


def _why_unheard(context: Context, neighbour: Neighbour) -> str:
    name = neighbour.name
    topic = context.briefing.wiring.of(name).estimate
    if neighbour.disputed_at > -math.inf and neighbour.estimates:
        return f"{topic} is not used, as two robots have that name"
    if neighbour.estimates:
        return f"{topic} has gone silent: its localizer or the network is down"
    if name not in context.briefing.roster:
        return f"{topic} was never heard, and the fleet does not list {name}: a wrong name?"
    return f"{topic} was never heard: start its localizer, with this ROS_DOMAIN_ID"


def _silent_sensors(
    context: Context, estimator: Estimator, now: float, is_seen: bool
) -> dict[str, str]:
    name, sensors = context.name, context.sensors
    problems, topics = {}, sensors.topics
    sources = topics.sightings
    if sensors.sightings.last_at is not None:
        if (silence := now - sensors.sightings.last_at) > SILENCE_S:
            cause = "no target is in view, or the sensor has stopped"
            problems["no_bearings"] = f"nothing on {sources} for {silence:.0f} s: {cause}"
    elif sensors.sightings.has_images:
        cause = "bring one into view, and check the detector's tag family"
        problems["no_bearings"] = f"no listed tag has been seen on {sources}: {cause}"
    elif sources:
        cause = "is the sensor running, and publishing TransformStamped on this topic?"
        if is_seen:
            cause = "only other robots' sightings locate it; if it has a sensor, check the topic"
        elif topics.cameras:
            cause = "is the detector running, and does it get images?"
        problems["no_bearings"] = f"nothing has come on {sources}: {cause}"
    if sensors.odometer.has_run and now - sensors.odometer.latest_stamp > SILENCE_S:
        source = f"the odometry on {topics.tf}" if sensors.has_tf_odometry else topics.odom
        problems["no_odometry"] = f"{source} has gone silent: check its driver"
    if isinstance(estimator, MovingAnchor) and (
        estimator.pose is None or now - estimator.pose.stamp > SILENCE_S
    ):
        problems["no_pose"] = (
            f"no pose for the moving anchor {name}: check its topic under moving_anchors, "
            "which must carry PoseWithCovarianceStamped"
        )
    return problems
