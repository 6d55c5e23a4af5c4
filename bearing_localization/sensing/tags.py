"""Where a tag that sits off a robot's centre is, as far as that robot's heading is known."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.geometry.rotations import IDENTITY, compose, rotate
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.squares import Square

# A tag that may be anywhere on a circle has this share of the squared radius on each axis.
_ON_A_CIRCLE = 0.5
_MOST_FACING_VARIANCE = math.radians(15) ** 2
# How fast a robot may turn between its estimate and a sighting of it, in rad/s.
_TURN_RATE = 0.5


def lever_of(
    briefing: Briefing, carrier: str, tag: Vector, estimate: Estimate | None
) -> tuple[Vector, float]:
    """From the carrier's centre to the tag, in the global frame; and its variance on each axis."""
    if carrier in briefing.fixed_anchors:
        return turned(briefing, tag, briefing.stances.get(carrier, IDENTITY)), 0.0
    doubt = _yaw_variance(briefing, carrier, estimate)
    orientation = estimate.orientation if estimate and doubt < _ON_A_CIRCLE else None
    return turned(briefing, tag, orientation), doubt * (tag[0] ** 2 + tag[1] ** 2)


def faced(
    briefing: Briefing, carrier: str, square: Square, stamp: float, estimate: Estimate | None
) -> tuple[Square, float]:
    """A square on a robot, with its facing in the global frame; and the variance of that."""
    doubt = _yaw_variance(briefing, carrier, estimate)
    if not (square.facing and estimate and estimate.orientation and doubt < _MOST_FACING_VARIANCE):
        return replace(square, facing=None), 0.0
    facing = compose(estimate.orientation, square.facing)
    return replace(square, facing=facing), doubt + (_TURN_RATE * (stamp - estimate.stamp)) ** 2


def turned(briefing: Briefing, tag: Vector, orientation: Vector | None) -> Vector:
    """With no orientation, only its height is known."""
    lever = (0.0, 0.0, tag[2]) if orientation is None else rotate(orientation, tag)
    return lever[: briefing.dimension]


def to_centre(briefing: Briefing, target: str, ray: Ray, estimate: Estimate | None) -> Ray:
    """A ray in the global frame, moved to end at its target's centre."""
    return ray.moved_back(lever_of(briefing, target, ray.tag, estimate)[0]) if ray.tag else ray


def with_tag_doubt(briefing: Briefing, carrier: str, estimate: Estimate) -> Estimate:
    """Until a follower knows its heading, others locate its tags and not its centre."""
    radius = 0.0 if briefing.is_anchor(carrier) else briefing.tag_radii.get(carrier, 0.0)
    if not radius or _yaw_variance(briefing, carrier, estimate) < _ON_A_CIRCLE:
        return estimate
    level = np.diag([1.0, 1.0, 0.0][: briefing.dimension])
    return estimate._replace(covariance=estimate.covariance + _ON_A_CIRCLE * radius**2 * level)


def _yaw_variance(briefing: Briefing, carrier: str, estimate: Estimate | None) -> float:
    if not (
        estimate and estimate.orientation and abs(math.hypot(*estimate.orientation) - 1) < 1e-3
    ):
        return _ON_A_CIRCLE
    if estimate.pose_covariance is not None:
        return min(float(estimate.pose_covariance[5, 5]), _ON_A_CIRCLE)
    estimates_it = briefing.settings.protocol == "tracking" and not briefing.is_anchor(carrier)
    has_compass = briefing.for_robot(carrier).settings.compass
    return 0.0 if has_compass and not estimates_it else _ON_A_CIRCLE
