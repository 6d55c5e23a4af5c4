"""The same answer as `projection` in far fewer rounds, by Peaceman-Rachford splitting (ADMM).

Each edge holds a `pull`: the point toward which it draws this robot. The robot moves to the best
fit of its pulls, and sends each neighbour that edge's pull mirrored in the new position. No part of
this can amplify an error, so lost and late messages slow it down but do not excite it, as they do
momentum.
"""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.protocols.estimator import Context
from bearing_localization.protocols.linear.base import Edges, LinearProtocol
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.sensing.sightings import Ray

# An edge's stiffness, against 1 for an anchor's. It has no unit, and anything from 0.1 to 0.2
# does about as well on random networks.
_PENALTY = 0.16
# Just below 1, so that errors which bounce between robots die out.
_RELAXATION = 0.95
# Holds the position in a direction that no edge constrains. It does not change the answer.
_INERTIA = 0.03
_AVERAGING_S = 1.0
# A sighting this far from the average starts a new one.
_MOVED_SIGMAS = 5.0


class Accelerated(LinearProtocol):
    def __init__(self, context: Context, start: np.ndarray, covariance: np.ndarray) -> None:
        super().__init__(context, start, covariance)
        self._rows: dict[str, int] = {}
        self._pulls = np.empty((0, *self._bundle.shape))
        """Relative to the bundle, so that they move with the robot."""
        self._used_notes: dict[str, object] = {}

    def prepare(self, target: str, ray: Ray) -> Ray:
        """Averages the sightings of a target, as this protocol would follow each one's noise."""
        neighbour = self._context.neighbourhood.members.get(target)
        mean = neighbour and neighbour.own_ray
        if (
            not mean
            or mean.tag != ray.tag
            or any(self._context.sensors.odometer.velocity(ray.stamp))
        ):
            return ray
        if (
            math.dist(mean.direction, ray.direction)
            > _MOVED_SIGMAS * self._context.briefing.bearing_sigma
        ):
            return ray
        share = -math.expm1(-max(ray.stamp - mean.stamp, 0.0) / _AVERAGING_S)
        direction = _blend(mean.direction, ray.direction, share)
        length = math.hypot(*direction)
        if not length:
            return ray
        direction = tuple([component / length for component in direction])
        return Ray(ray.stamp, direction, _blend(mean.offset, ray.offset, share), ray.tag)

    def _bundle_for(self, neighbour: str) -> np.ndarray:
        row = self._rows.get(neighbour)
        return self._bundle if row is None else self._bundle - self._pulls[row]

    def _correct(self, edges: Edges) -> None:
        self._match_rows(edges.neighbours)
        weights = np.array([self._weights(neighbour) for neighbour in edges.neighbours])
        stiffness, keep, take = weights.T[:, :, None, None]
        pulls = (keep * self._pulls + take * (edges.goals - self._bundle)) @ edges.projectors
        normal = (stiffness * edges.projectors).sum(axis=0) + _INERTIA * self._identity
        change = ((stiffness * pulls).sum(axis=0) + edges.force) @ np.linalg.inv(normal)
        self._pulls = (pulls - change) @ edges.projectors
        self._shift(change)

    def _weights(self, neighbour: Neighbour) -> tuple[float, float, float]:
        """The edge's stiffness, and how its old pull and the neighbour's message make the new."""
        note = neighbour.note
        if neighbour.fixed_position is not None or note is None or note.bundle is None:
            return 1.0, 0.0, 1.0
        if self._used_notes.get(neighbour.name) is note:
            return _PENALTY, 1.0, 0.0
        self._used_notes[neighbour.name] = note
        share = _RELAXATION / (2 + _PENALTY)
        return _PENALTY, 1 - _RELAXATION - _PENALTY * share, 2 * share

    def _match_rows(self, neighbours: list[Neighbour]) -> None:
        names = [neighbour.name for neighbour in neighbours]
        if names == list(self._rows):
            return
        slack = np.zeros_like(self._bundle)
        self._pulls = np.array(
            [self._pulls[self._rows[name]] if name in self._rows else slack for name in names]
        )
        self._rows = {name: row for row, name in enumerate(names)}
        self._used_notes = {name: self._used_notes.get(name) for name in names}


def _blend(old: Vector, new: Vector, share: float) -> Vector:
    return tuple([a + share * (b - a) for a, b in zip(old, new, strict=True)])
