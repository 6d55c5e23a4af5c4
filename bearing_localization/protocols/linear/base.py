"""What `projection` and `accelerated` share: both solve the bearing Laplacian's equations."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.protocols.linear import probes
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.neighbourhood import MOST_STRANGERS
from bearing_localization.protocols.notes import Note
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sensing.tags import to_centre, turned
from bearing_localization.sensing.validation import check_not_diverged

# The true range may exceed the estimated one by this many standard deviations.
_RANGE_MARGIN = 3.0
# Least squares spreads a bad bearing's miss over several edges, so each shows only a part.
_MISS_FACTOR = 2.0
# The variance of real bearings may be this many times what is declared.
_NOISE_MARGIN = 2.0


class Edges(NamedTuple):
    """One row for each usable neighbour. The protocol seeks P (goal − own bundle) = 0."""

    neighbours: list[Neighbour]
    projectors: np.ndarray
    goals: np.ndarray
    """The neighbours' bundles, less each ray's offset and its drawn errors."""
    positions: np.ndarray
    """The neighbours' published positions, less each ray's offset."""
    force: np.ndarray
    """A further push on the probes, in the units of P (goal − own bundle)."""


class LinearProtocol(Estimator):
    def __init__(self, context: Context, start: np.ndarray, covariance: np.ndarray) -> None:
        super().__init__(context)
        self._hops = 0
        """How many sightings away the nearest anchor, or robot with a fix of its own, is."""
        self._bundle = probes.bundle_from(context.name, start, covariance)
        self._rng = probes.generator(f"{context.name} drift")
        self._identity = np.eye(len(start))
        self._floor = context.briefing.least_variance * self._identity
        self._cut_off = len(context.briefing.roster) + MOST_STRANGERS
        self._time: float | None = None
        self._travel: Vector = ()
        self._edge_names: list[str] = []
        self._edge_draws = np.empty(0)
        self._shrinkage_draws = probes.draws("shrinkage", 1)[:, 0]

    @abstractmethod
    def _correct(self, edges: Edges) -> None:
        """Move the bundle toward agreement with the edges."""

    def _shift(self, change: np.ndarray) -> None:
        self._bundle = self._bundle + change

    def _may_be_moving(self) -> bool:
        """Without odometry, a robot is taken to stand still while sightings could show a move."""
        return self._hops == self._cut_off or self._context.sensors.odometer.has_run

    def update(self, now: float) -> Estimate:
        neighbourhood = self._context.neighbourhood
        neighbourhood.take_new_rays()
        usable = [n for n in neighbourhood.members.values() if self._is_usable(now, n)]
        # In a group that has lost the anchors, the counts chase each other up to the limit.
        nearest = min((n.note.hops if n.note else 0 for n in usable), default=self._cut_off)
        self._hops = min(max(nearest, 0) + 1, self._cut_off)
        self._follow_odometry(now)
        if usable:
            self._correct(self._edges(now, usable))
        covariance = probes.covariance_of(self._bundle) + self._floor
        check_not_diverged(self._bundle[0], covariance)
        return self._estimate(now, self._bundle[0], covariance)

    def complete(self, note: Note, neighbour: Neighbour) -> Note:
        return note._replace(hops=self._hops, bundle=self._bundle_for(neighbour.name))

    def _bundle_for(self, neighbour: str) -> np.ndarray:
        return self._bundle

    def _is_usable(self, now: float, neighbour: Neighbour) -> bool:
        if neighbour.own_ray is None and neighbour.shared_ray is None:
            return False
        if neighbour.fixed_position is not None:
            return True
        return self._context.neighbourhood.is_located(now, neighbour) and (
            neighbour.note is not None or neighbour.sends_no_notes(now)
        )

    def _follow_odometry(self, now: float) -> None:
        briefing, sensors = self._context.briefing, self._context.sensors
        travel = sensors.odometer.travel(now)
        if self._time is not None:
            if sensors.odometer.is_running(now) or not self._may_be_moving():
                variance = max(briefing.odom_sigma**2, sensors.odometry.declared_variance)
            else:
                variance = briefing.speed_sigma**2
            sigma = math.sqrt(2 * VELOCITY_MEMORY_S * variance * max(now - self._time, 0.0))
            change = self._rng.normal(0.0, sigma, self._bundle.shape)
            change[0] = [after - before for after, before in zip(travel, self._travel, strict=True)]
            self._shift(change)
        self._time, self._travel = now, travel

    def _edges(self, now: float, neighbours: list[Neighbour]) -> Edges:
        rays = [self._fused_ray(now, neighbour) for neighbour in neighbours]
        directions, offsets, sigmas = map(np.array, zip(*rays, strict=True))
        directions /= np.sqrt((directions * directions).sum(axis=1, keepdims=True))
        goals = np.zeros((len(neighbours), *self._bundle.shape))
        positions = np.empty_like(offsets)
        for row, neighbour in enumerate(neighbours):
            self._fill(now, neighbour, goals[row], positions[row])
        goals[:, 0] -= offsets
        positions -= offsets
        along = ((goals - self._bundle) @ directions[:, :, None])[:, :, 0]
        errors = self._lateral_errors(now, neighbours, directions, sigmas, along[:, 1:], positions)
        goals += errors[:, None, None] * self._draws_for(neighbours)
        projectors = self._identity - directions[:, :, None] * directions[:, None, :]
        force = self._shrinkage(along, sigmas) @ directions
        return Edges(neighbours, projectors, goals, positions, force)

    def _fill(
        self, now: float, neighbour: Neighbour, bundle: np.ndarray, position: np.ndarray
    ) -> None:
        if neighbour.fixed_position is not None:
            bundle[0] = position[:] = neighbour.fixed_position
            return
        estimate, note = neighbour.estimates[-1], neighbour.note
        position[:] = neighbour.position_at(now, estimate)
        if note is None or note.bundle is None:
            bundle[:] = probes.bundle_from(neighbour.name, position, estimate.covariance)
        else:
            bundle[:] = note.bundle
            if any(note.velocity):
                bundle[0] += np.multiply(note.velocity, now - neighbour.note_time)

    def _fused_ray(self, now: float, neighbour: Neighbour) -> tuple[Vector, Vector, float]:
        """One direction for both ends keeps the bearing Laplacian symmetric. With offset and σ."""
        own, shared, briefing = neighbour.own_ray, neighbour.shared_ray, self._context.briefing
        sigmas = briefing.bearing_sigma, briefing.bearing_sigma_of(neighbour.name)
        if own is not None and shared is not None:
            theirs = sigmas[0] ** 2 / (sigmas[0] ** 2 + sigmas[1] ** 2)

            def mean(mine: Vector, other: Vector) -> Vector:
                return tuple([a + theirs * (b - a) for a, b in zip(mine, other, strict=True)])

            direction = mean(own.direction, shared.direction)
            # Two sightings that point opposite ways have no mean, but nearly the same projector.
            if math.hypot(*direction) > 0.05:
                offsets = (self._offset_now(now, neighbour, ray) for ray in (own, shared))
                return direction, mean(*offsets), sigmas[0] + theirs * (sigmas[1] - sigmas[0])
        ray = own or shared
        assert ray is not None
        return ray.direction, self._offset_now(now, neighbour, ray), sigmas[own is None]

    def _offset_now(self, now: float, neighbour: Neighbour, ray: Ray) -> Vector:
        """A held ray stays where it was made, while both of its ends move on."""
        offset, odometer = ray.offset, self._context.sensors.odometer
        if ray.tag:
            offset = self._offset_between_centres(neighbour, ray)
        if odometer.has_run:
            moves = zip(offset, odometer.travel(ray.stamp), self._travel, strict=True)
            offset = tuple([x + before - after for x, before, after in moves])
        if neighbour.note is not None and any(neighbour.note.velocity):
            velocity, age = neighbour.note.velocity, now - ray.stamp
            offset = tuple([x + v * age for x, v in zip(offset, velocity, strict=True)])
        return offset

    def _offset_between_centres(self, neighbour: Neighbour, ray: Ray) -> Vector:
        briefing = self._context.briefing
        if ray is neighbour.own_ray:
            return to_centre(briefing, neighbour.name, ray, neighbour.estimate_at(ray.stamp)).offset
        lever = turned(briefing, ray.tag, self._context.sensors.orientation(ray.stamp))
        return tuple([x + y for x, y in zip(ray.offset, lever, strict=True)])

    def _lateral_errors(
        self,
        now: float,
        neighbours: list[Neighbour],
        directions: np.ndarray,
        sigmas: np.ndarray,
        along: np.ndarray,
        positions: np.ndarray,
    ) -> np.ndarray:
        """How far sideways each ray may miss, in metres. `along` holds the probes of its range."""
        briefing = self._context.briefing
        variances = ((along * along).sum(axis=1) / probes.PROBES).tolist()
        gaps = (positions - self._bundle[0]).tolist()
        heading_variance = min(self._context.sensors.sightings.heading_variance, 1.0)
        sigmas = np.sqrt(sigmas**2 + heading_variance)
        farthest = briefing.no_fix_sigma
        errors = []
        for neighbour, direction, gap, variance, sigma in zip(
            neighbours, directions.tolist(), gaps, variances, sigmas.tolist(), strict=True
        ):
            ahead = sum(map(float.__mul__, direction, gap))
            length, margin = math.hypot(*gap), _RANGE_MARGIN * math.sqrt(variance)
            miss = math.sqrt(max(length**2 - max(ahead, 0.0) ** 2, 0.0))
            if ahead < -margin:
                self._context.faults.record(
                    now,
                    "target_behind",
                    f"{neighbour.name} ends up behind the sensor; check the sign and frame",
                )
            errors.append(max(sigma * min(length + margin, farthest), _MISS_FACTOR * miss))
        return np.array(errors)

    def _shrinkage(self, along: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
        """For each probe and edge, the force with which bearing noise draws the ends together.

        Noise shortens every edge, in proportion to its true length. That looks like information,
        and in time would give a confident position to a robot that nothing pins down. With this
        force, probes shrink only if the network is stiffer than its noise.
        """
        briefing = self._context.briefing
        variance = (briefing.dimension - 1) * sigmas[:, None] ** 2
        # A range's error counts only up to a size that already means "no fix".
        limit = 4 * briefing.lost_sigma
        unknown = _NOISE_MARGIN * np.minimum(np.maximum(along, -limit), limit)
        force = variance * (along[:, :1] * self._shrinkage_draws - unknown)
        force[:, 0] = 0.0
        return force.T

    def _draws_for(self, neighbours: list[Neighbour]) -> np.ndarray:
        names = [neighbour.name for neighbour in neighbours]
        if names != self._edge_names:
            own, dimension = self._context.name, len(self._identity)
            self._edge_names = names
            self._edge_draws = np.array([probes.edge_draws(own, name, dimension) for name in names])
        return self._edge_draws
