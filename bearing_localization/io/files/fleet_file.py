"""Read and write fleet files."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, fields, replace
from pathlib import Path

import numpy as np
import yaml

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet, Tag
from bearing_localization.fleet.names import is_ros_topic, keyword
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.settings import Settings, default_max_error
from bearing_localization.io.files.angles import (
    ANGLE_KEYS,
    ANGLE_LIMITS,
    angle_problem,
    directions_of,
)
from bearing_localization.io.files.csv_network import read_network_csv
from bearing_localization.io.files.equipment import EQUIPMENT, EquipmentReader, written_equipment
from bearing_localization.io.files.tag_maps import MappedTag, read_tag_map
from bearing_localization.io.files.text import (
    error_at,
    shown,
    to_number,
)
from bearing_localization.io.files.yaml_tree import Node, read_tree, tree_of
from bearing_localization.io.files.yaml_values import Values

MAX_DIMENSION = 100

_STRUCTURE = (
    "anchors",
    "dimension",
    "followers",
    "truth",
    "edges",
    "bearings",
    "observing_anchors",
    "moving_anchors",
    *EQUIPMENT,
)


def load_fleet(
    path: str | os.PathLike[str],
    anchors: str | os.PathLike[str] | None = None,
    *,
    live: bool = False,
) -> Fleet:
    """Read a YAML fleet file, or a CSV file of bearings with a CSV file of `anchors`.

    `live` also refuses the names and dimensions that cannot run over ROS.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if anchors is not None:
        if suffix in (".yaml", ".yml"):
            raise InputError(f"{path} is a fleet file, with its own anchors: leave out --anchors")
        return Fleet(read_network_csv(path, Path(anchors), live))
    if suffix in (".csv", ".tsv"):
        raise InputError(f"{path} holds only bearings: add --anchors FILE, with columns name,x,y")
    return _FleetReader(path, live).fleet(read_tree(path))


def unsurveyed_fleet(path: Path, text: str) -> Fleet:
    """Its anchors may be missing, and its `tags` may name those that are."""
    fleet = _FleetReader(path, True, is_partial=True).fleet(tree_of(path, text))
    if not fleet.network.followers:
        raise InputError(f"{path} names no robot that drives: add `followers: [r1]`")
    return fleet


def write_fleet(fleet: Fleet, path: str | os.PathLike[str]) -> None:
    """Write a file that `load_fleet` reads back, with only the settings that it needs."""
    network, names = fleet.network, fleet.network.names
    settings, defaults = asdict(fleet.settings), asdict(Settings())
    defaults["bearing_max_error_deg"] = default_max_error(fleet.settings.bearing_sigma_deg)
    measured = zip(network.sightings.tolist(), network.directions.tolist(), strict=True)
    structure = {
        "anchors": {name: position.tolist() for name, position in network.anchors.items()},
        "followers": list(network.followers),
        "observing_anchors": list(fleet.observing_anchors),
        "moving_anchors": dict(fleet.moving_anchors),
        **written_equipment(fleet),
        "truth": {name: position.tolist() for name, position in network.truth.items()},
        "edges": [[names[a], names[b]] for a, b in network.planned.tolist()],
        "bearings": [{"from": names[a], "to": names[b], "direction": d} for (a, b), d in measured],
    }
    content = {key: value for key, value in settings.items() if value != defaults[key]}
    content.update({key: value for key, value in structure.items() if value})
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True)
    Path(path).write_text(text, encoding="utf-8")


class _FleetReader(Values):
    def __init__(self, path: Path, live: bool, is_partial: bool = False) -> None:
        super().__init__(path, live)
        self._is_partial = is_partial
        self._dimension = 0
        self._anchors: dict[str, list[float]] = {}

    def fleet(self, root: Node | None) -> Fleet:
        if root is None:
            raise error_at(self._path, 1, "the file is empty: give at least `anchors`")
        given = self.record(root, (*_STRUCTURE, *(entry.name for entry in fields(Settings))))
        part = {key: given.pop(key, root._replace(value="")) for key in _STRUCTURE}
        settings = self.settings(given, root)
        equipment = EquipmentReader(self._path, self._live, self._is_partial)
        dimension = self._given_dimension(part["dimension"])
        mapped: dict[str, Tag] = {}
        if map_name := self.text(part["anchors"]):
            self._dimension = dimension or 2
            tag_map = self._tag_map(part["anchors"], map_name)
            self._anchors, mapped = equipment.of_tag_map(tag_map, part["tags"], self._dimension)
        else:
            self._anchors = {name: self._vector(node) for name, node in self.named(part["anchors"])}
        if not (self._anchors or self._is_partial):
            cure = "add `anchors: {a: [0, 0]}`, or let `survey` find them"
            raise self.error(part["anchors"], f"there are no anchors: {cure}")
        if dimension and self._dimension not in (0, dimension):
            problem = (
                f"dimension is {dimension}, but the anchors have {self._dimension} coordinates"
            )
            raise self.error(part["dimension"], f"{problem}: make them agree")
        self._dimension = self._dimension or dimension or 2
        network = Network.build(
            self._anchors,
            [self._bearing(node) for node in self.items(part["bearings"])],
            followers=[self._follower(node) for node in self.items(part["followers"])],
            truth={name: self._truth(name, node) for name, node in self.named(part["truth"])},
            edges=[self._edge(node) for node in self.items(part["edges"])],
            dimension=self._dimension,
        )
        observing = [self._anchor(node) for node in self.items(part["observing_anchors"])]
        moving = self.entries(part["moving_anchors"], "name: pose_topic")
        fleet = Fleet(
            network,
            settings,
            observing_anchors=tuple(dict.fromkeys(observing)),
            moving_anchors={self._anchor(key): self._pose_topic(node) for key, node in moving},
        )
        fleet = equipment.equipped(fleet, part)
        return replace(fleet, tags={**fleet.tags, **mapped}).with_settings()

    def _given_dimension(self, node: Node) -> int:
        if node.value == "":
            return 0
        text = keyword(self.text(node)).removesuffix("d").removesuffix("-")
        if (number := to_number(text)) not in (2, 3):
            raise self.error(node, f"dimension is {shown(self.text(node))}: use 2 or 3")
        return int(number)

    def _tag_map(self, node: Node, name: str) -> list[MappedTag]:
        path = self._path.parent / os.path.expanduser(name)
        if not os.path.isfile(path):
            cure = "give a tag map's file, or write each entry like `name: [x, y]`"
            raise self.error(node, f"there is no file {shown(name)} beside this one: {cure}")
        return read_tag_map(path)

    def _bearing(self, node: Node) -> tuple[str, str, list[float]]:
        given = self.record(node, ("from", "to", "direction", *ANGLE_KEYS))
        has_angles = any(key in given for key in ANGLE_KEYS)
        if has_angles and self._dimension > 3:
            raise self.error(node, f"angles cannot point in {self._dimension}-D: give `direction`")
        measures = ANGLE_KEYS[: self._dimension - 1] if has_angles else ("direction",)
        for key in given.keys() - {"from", "to", *measures}:
            reason = "with angles" if key == "direction" else "with anchors in 2-D"
            raise self.error(node, f"`{key}` does not go {reason}: remove it")
        for key in ("from", "to", *measures):
            if key not in given:
                raise self.error(node, f"this bearing has no `{key}`: add it")
        observer, target = self._pair(given["from"], given["to"])
        if has_angles:
            angles = [self._angle(which, given[key]) for which, key in enumerate(measures)]
            return observer, target, directions_of(np.array([angles]))[0].tolist()
        direction = self._vector(given["direction"])
        length = math.hypot(*direction)
        if not length:
            problem = f"the direction from {observer} to {target} is zero: give it a length"
            raise self.error(given["direction"], problem)
        return observer, target, [coordinate / length for coordinate in direction]

    def _angle(self, which: int, node: Node) -> float:
        text = node.value if isinstance(node.value, str) else "a list or a map"
        if not abs(angle := to_number(text)) <= ANGLE_LIMITS[which]:
            raise self.error(node, angle_problem(which, text))
        return angle

    def _edge(self, node: Node) -> tuple[str, str]:
        if not isinstance(node.value, list) or len(node.value) != 2:
            raise self.error(node, "an edge is two names: write it like `- [observer, target]`")
        return self._pair(*node.value)

    def _pair(self, observer: Node, target: Node) -> tuple[str, str]:
        pair = self.name(observer), self.name(target)
        if pair[0] == pair[1]:
            raise self.error(target, f"{pair[0]} cannot see itself: name another target")
        return pair

    def _follower(self, node: Node) -> str:
        name = self.name(node)
        if name in self._anchors:
            raise self.error(node, f"{name} is both an anchor and a follower: keep one")
        return name

    def _truth(self, name: str, node: Node) -> list[float]:
        position = self._vector(node)
        if self._anchors.get(name, position) != position:
            raise self.error(node, f"{name} has another position under `anchors`: keep one")
        return position

    def _anchor(self, node: Node) -> str:
        name = self.name(node)
        if name not in self._anchors:
            raise self.error(node, f"{name} is not an anchor: add it under `anchors`")
        return name

    def _pose_topic(self, node: Node) -> str:
        if not is_ros_topic(topic := self.text(node)):
            raise self.error(node, "this is not a topic: write it like `rtk_pose` or `/gps/pose`")
        return topic

    def _vector(self, node: Node) -> list[float]:
        vector = self.numbers(node)
        size = len(vector)
        if self._dimension and size != self._dimension:
            problem = f"{size} coordinates, but the first anchor has {self._dimension}"
            raise self.error(node, f"{problem}: use the same number everywhere")
        most = 3 if self._live else MAX_DIMENSION
        if not 2 <= size <= most:
            fleet = "a fleet over ROS" if self._live else "a fleet"
            raise self.error(node, f"{size} coordinates: {fleet} needs from 2 to {most}")
        self._dimension = size
        return vector
