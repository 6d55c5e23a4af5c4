"""Which nodes a fleet needs. Launch files, `up` and `demo` all ask here; it needs no ROS."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.names import require_ros_name
from bearing_localization.sim.standing import random_starts, sightings_of

MONITOR = "monitor"


class NodePlan(NamedTuple):
    executable: str
    """Also the node's name."""
    namespace: str
    parameters: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.namespace.rstrip('/')}/{self.executable}"


def plan_nodes(
    fleet: Fleet,
    fleet_path: Path,
    only: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    starts: Mapping[str, Iterable[float]] | None = None,
    sensor: Mapping[str, Any] | None = None,
) -> list[NodePlan]:
    """A localizer for each robot and the monitor, or `only` those named.

    Every node reads `fleet_path`, and gets `settings`.
    With `sensor`, a `bearing_sensor` with those parameters is added.
    """
    shared = {"fleet": str(fleet_path.resolve()), **(settings or {})}
    if only is None and not fleet.network.followers:
        raise InputError(f"{fleet_path} names no robot to localize: add `followers: [r1, r2]`")
    plans, parent = [], fleet.wiring.namespace or "/"
    for name in dict.fromkeys(fleet.robots if only is None else only):
        if name == MONITOR and name not in fleet.robots:
            continue
        _check_robot(name, fleet.network.names, fleet.network.followers, fleet_path)
        parameters = dict(shared)
        if starts and name in starts:
            parameters["initial_position"] = [float(x) for x in starts[name]]
        plans.append(NodePlan("localizer", fleet.topics_of(name).namespace, parameters))
    if only is None or MONITOR in only:
        plans.append(NodePlan(MONITOR, parent, shared))
    if sensor is not None:
        plans.append(NodePlan("bearing_sensor", parent, {**shared, **sensor}))
    return plans


def _check_robot(name: str, names: Sequence[str], followers: Sequence[str], path: Path) -> None:
    """A file that lists no followers leaves the names open."""
    require_ros_name(name)
    if followers and name not in names:
        raise InputError(f"{path} has no robot {name}: use one of {', '.join(followers[:10])}")


def plan_demo(fleet: Fleet, fleet_path: Path) -> list[NodePlan]:
    """The whole fleet from a random start, with a sensor that repeats the file's sightings."""
    sightings_of(fleet.network)  # Refuses a fleet without any, before a node is started.
    settings: dict[str, Any] = {"protocol": fleet.settings.protocol}
    if fleet.network.is_plan:
        settings["bearing_max_error_deg"] = 0.0
    sensor = {"sighting_rate_hz": max(fleet.settings.rate_hz / 2, 1.0)}
    return plan_nodes(fleet, fleet_path, None, settings, random_starts(fleet, seed=None), sensor)
