"""All that a robot knows before it starts. Ground truth is not part of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bearing_localization.fleet.fleet import Fleet, Mount, Tag
from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.fleet.settings import Settings
from bearing_localization.fleet.wiring import FleetWiring
from bearing_localization.geometry.rotations import from_rpy

# A velocity error, or an unmeasured velocity, keeps its value for about this long.
VELOCITY_MEMORY_S = 2.0
_SMALL_FLEET_M = 4.0
_LEAST_SIGMA = 1e-5


@dataclass(frozen=True, eq=False)
class Briefing:
    """What a fleet's robots share, with each automatic setting worked out."""

    settings: Settings
    fixed_anchors: Mapping[str, np.ndarray]
    moving_anchors: Mapping[str, np.ndarray]
    roster: frozenset[str]
    mounts: Mapping[str, Mount]
    centre: np.ndarray
    span: float
    lost_sigma: float
    fleet_settings: Settings
    own_settings: Mapping[str, Mapping[str, Any]]
    tags: Mapping[str, Tag]
    stances: Mapping[str, Vector]
    """The orientations of fixed anchors with a sensor."""
    wiring: FleetWiring
    has_one_robot: bool

    @classmethod
    def of(cls, fleet: Fleet) -> Briefing:
        network = fleet.network
        anchors, moving = network.anchors.items(), fleet.moving_anchors
        return cls(
            fleet.settings,
            {name: position for name, position in anchors if name not in moving},
            {name: position for name, position in anchors if name in moving},
            frozenset(network.names),
            fleet.mounts,
            network.origin,
            fleet.span,
            fleet.lost_sigma,
            fleet.settings,
            fleet.own_settings,
            fleet.sized_tags,
            {name: from_rpy(*map(math.radians, rpy)) for name, rpy in fleet.stances.items()},
            fleet.wiring,
            len(fleet.robots) == 1 and bool(network.followers),
        )

    def for_robot(self, name: str) -> Briefing:
        """With that robot's own sensor settings."""
        own = self.own_settings.get(name, {})
        if not own and self.settings is self.fleet_settings:
            return self
        return replace(self, settings=replace(self.fleet_settings, **own))

    def is_anchor(self, name: str) -> bool:
        return name in self.fixed_anchors or name in self.moving_anchors

    @cached_property
    def dimension(self) -> int:
        return len(self.centre)

    @cached_property
    def tag_radii(self) -> dict[str, float]:
        """For each robot with a tag beside its z axis, how far the farthest is from it."""
        radii = sorted((math.hypot(*tag.xyz[:2]), tag.name) for tag in self.tags.values())
        return {name: radius for radius, name in radii if radius and name not in self.fixed_anchors}

    @cached_property
    def bearing_sigma(self) -> float:
        """In radians, and never quite zero, so that covariances stay positive."""
        return max(math.radians(self.settings.bearing_sigma_deg), _LEAST_SIGMA)

    def bearing_sigma_of(self, name: str) -> float:
        usual = self.fleet_settings.bearing_sigma_deg
        degrees = self.own_settings.get(name, {}).get("bearing_sigma_deg", usual)
        return max(math.radians(degrees), _LEAST_SIGMA)

    @cached_property
    def odom_sigma(self) -> float:
        return self.settings.odom_sigma_mps or 0.05 * min(1.0, self.span / _SMALL_FLEET_M)

    @cached_property
    def speed_sigma(self) -> float:
        return self.settings.speed_sigma_mps or min(1.0, self.span / _SMALL_FLEET_M)

    @cached_property
    def no_fix_sigma(self) -> float:
        """The standard deviation of a robot that knows nothing yet."""
        return 30.0 * max(self.span, self.lost_sigma, 1.0)

    @cached_property
    def least_variance(self) -> float:
        return (1e-5 * self.span) ** 2

    @cached_property
    def neighbour_timeout(self) -> float:
        return max(self.settings.neighbour_timeout_s, 10 / self.settings.rate_hz)

    def has_fix(self, covariance: np.ndarray) -> bool:
        return bool(covariance.trace() <= self.lost_sigma**2)

    def in_one_spot(self, one: Estimate, other: Estimate) -> bool:
        return (
            math.dist(one.position, other.position) < 1e-4 * self.span
            and self.has_fix(one.covariance)
            and self.has_fix(other.covariance)
        )


def drift_variance(velocity_sigma: float, duration: float) -> float:
    """How far a velocity error moves a position, squared, on each axis."""
    return velocity_sigma**2 * duration * min(duration, 2 * VELOCITY_MEMORY_S)
