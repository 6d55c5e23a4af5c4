"""A fleet: a network, its settings, and what its robots carry."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.settings import Settings
from bearing_localization.fleet.wiring import FleetWiring, Topics, Wiring

_SPAN_OF_ONE_ANCHOR_M = 10.0
_LARGEST_TAG_M = 4.0


@dataclass(frozen=True)
class Mount:
    """Where a sensor sits on the body, and where its x axis points."""

    xyz: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Tag:
    """What a detector's id stands for, and where it sits on that robot's body."""

    name: str
    xyz: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rpy_deg: tuple[float, float, float] | None = None
    """Which way it faces: in the global frame on a fixed anchor, and otherwise on the body."""
    size_m: float | None = None
    """Where it differs from the fleet's."""


def size_problem(key: str, size: object) -> str | None:
    if isinstance(size, bool) or not isinstance(size, int | float) or not 0 < size < math.inf:
        return f"{key} is {size!r}: give the side of the black square in metres, such as 0.16"
    if size > _LARGEST_TAG_M:
        return f"{key} is {size:g} m, which looks like millimetres: write {size / 1000:g}"
    return None


@dataclass(frozen=True, eq=False)
class Fleet:
    network: Network
    settings: Settings = field(default_factory=Settings)
    mounts: Mapping[str, Mount] = field(default_factory=dict)
    """By frame name: `camera` serves every robot, `r1/camera` serves r1 alone."""
    observing_anchors: tuple[str, ...] = ()
    """Anchors that carry a sensor, beyond those that `edges` or `bearings` show observing."""
    moving_anchors: Mapping[str, str] = field(default_factory=dict)
    """For each anchor that moves, the topic that gives its pose."""
    own_settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By robot, the sensor settings in which it differs from the fleet."""
    wiring: FleetWiring = field(default_factory=FleetWiring)
    tags: Mapping[str, Tag] = field(default_factory=dict)
    stances: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """For a fixed anchor with a sensor, its roll, pitch and yaw in degrees."""
    tag_size_m: float | None = None

    @property
    def sized_tags(self) -> dict[str, Tag]:
        """Each with its own size or else the fleet's, where there is one."""
        size = self.tag_size_m
        return {label: replace(tag, size_m=tag.size_m or size) for label, tag in self.tags.items()}

    @property
    def span(self) -> float:
        """The diagonal of the box around the anchors: the fleet's unit of length."""
        corners = self.network.anchor_positions
        span = len(corners) and math.dist(corners.min(axis=0), corners.max(axis=0))
        return span or _SPAN_OF_ONE_ANCHOR_M

    @property
    def lost_sigma(self) -> float:
        """Beyond this standard deviation, an estimate is no fix."""
        return self.settings.lost_sigma_m or self.span / 4

    def settings_of(self, robot: str) -> Settings:
        own = self.own_settings.get(robot)
        return replace(self.settings, **own) if own else self.settings

    @property
    def robots(self) -> tuple[str, ...]:
        """Everyone who runs a localizer. The remaining anchors are passive landmarks."""
        network = self.network
        observers = {*network.planned[:, 0].tolist(), *network.sightings[:, 0].tolist()}
        active = {network.names[number] for number in observers}
        active.update(network.followers, self.observing_anchors, self.moving_anchors, self.stances)
        active.update(name for name, own in self.wiring.own.items() if own.cameras)
        return tuple(name for name in network.names if name in active)

    def topics_of(self, robot: str) -> Topics:
        return self.wiring.of(robot, self.moving_anchors.get(robot, ""))

    def under(self, namespace: str) -> Fleet:
        return replace(self, wiring=replace(self.wiring, namespace=namespace.rstrip("/")))

    def member_problem(self, name: str) -> str | None:
        """A fleet that lists no followers leaves the names open."""
        if self.network.followers and name not in self.network.names:
            return f"{name} is not in the fleet: add it under `followers` or `anchors`"
        return None

    def stance_problem(self, name: str) -> str | None:
        if name not in self.network.anchors or name in self.moving_anchors:
            return (
                f"{name} is no fixed anchor, so it has no `rpy_deg`: turn its sensor under `mounts`"
            )
        return None

    def wiring_problem(self) -> str | None:
        if self.wiring.common == Wiring() and not self.wiring.own:
            return None
        names = dict.fromkeys([*self.robots, *self.wiring.own] or ["NAME"])
        return next(filter(None, (self.topics_of(name).problem() for name in names)), None)

    def with_settings(self, **changes: Any) -> Fleet:
        """Also tells the network those that it is judged by."""
        fleet = replace(self, settings=replace(self.settings, **changes))
        settings = fleet.settings
        network = replace(
            self.network,
            **settings.bearing_errors(self.network.names, self.own_settings),
            share_bearings=settings.share_bearings,
            anchor_sigma_m=settings.anchor_sigma_m,
            tags={
                tag.name: tag.rpy_deg is not None
                for tag in sorted(self.sized_tags.values(), key=lambda tag: tag.rpy_deg is not None)
                if tag.size_m and fleet.settings.protocol == "tracking"
            },
            without_compass=frozenset(
                name
                for name in (*self.network.followers, *self.moving_anchors)
                if not fleet.settings_of(name).compass
            ),
        )
        return replace(fleet, network=network)

    def require_protocol_to_suit(self) -> None:
        """Call it before a protocol runs."""
        protocol = self.settings.protocol
        if protocol != "tracking" and (self.network.without_compass or not self.settings.compass):
            raise InputError(f"{protocol} needs a compass on every robot: use protocol tracking")
