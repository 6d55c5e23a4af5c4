"""A fleet: a network, its settings, and what its robots carry."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bearing_localization.core.errors import InputError
from bearing_localization.core.network import Network
from bearing_localization.core.settings import Settings

_SPAN_OF_ONE_ANCHOR_M = 10.0
_ROS_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,62}")


def is_ros_name(name: str) -> bool:
    """Whether `/NAME` is a legal namespace that ROS tools do not hide."""
    return _ROS_NAME.fullmatch(name) is not None


def is_ros_topic(topic: str) -> bool:
    return all(map(is_ros_name, topic.removeprefix("/").split("/")))


def require_ros_name(name: str) -> None:
    if not is_ros_name(name):
        raise InputError(f"{name!r} is no ROS name: use a letter, then letters, digits and _")


@dataclass(frozen=True)
class Mount:
    """Where a sensor sits on the body, and where its x axis points."""

    xyz: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)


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

    @property
    def span(self) -> float:
        """The diagonal of the box around the anchors: the fleet's unit of length."""
        corners = self.network.anchor_positions
        return math.dist(corners.min(axis=0), corners.max(axis=0)) or _SPAN_OF_ONE_ANCHOR_M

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
        active.update(network.followers, self.observing_anchors, self.moving_anchors)
        return tuple(name for name in network.names if name in active)

    @property
    def pose_topics(self) -> dict[str, str]:
        """In full, by moving anchor. A relative name lies in the anchor's namespace."""
        return {
            name: topic if topic.startswith("/") else f"/{name}/{topic}"
            for name, topic in self.moving_anchors.items()
        }

    def with_settings(self, **changes: Any) -> Fleet:
        """Also tells the network those that it is judged by."""
        fleet = replace(self, settings=replace(self.settings, **changes))
        settings = fleet.settings
        network = replace(
            self.network,
            bearing_sigma_deg=settings.bearing_sigma_deg,
            bearing_max_error_deg=settings.bearing_max_error_deg,
            share_bearings=settings.share_bearings,
            anchor_sigma_m=settings.anchor_sigma_m,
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
