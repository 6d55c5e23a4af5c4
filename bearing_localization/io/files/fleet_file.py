"""Read and write fleet files."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Collection, Iterator
from dataclasses import asdict, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from bearing_localization.core.errors import InputError
from bearing_localization.core.fleet import Fleet, Mount, is_ros_topic
from bearing_localization.core.network import Network
from bearing_localization.core.settings import SENSOR_SETTINGS, Settings, default_max_error
from bearing_localization.io.files.angles import (
    ANGLE_KEYS,
    ANGLE_LIMITS,
    angle_problem,
    directions_of,
)
from bearing_localization.io.files.csv_network import read_network_csv
from bearing_localization.io.files.text import (
    MAX_COORDINATE,
    coordinate_problem,
    error_at,
    name_problem,
    shown,
    to_number,
)
from bearing_localization.io.files.yaml_tree import Node, read_tree

MAX_DIMENSION = 100

_STRUCTURE = (
    "anchors",
    "followers",
    "truth",
    "edges",
    "bearings",
    "observing_anchors",
    "moving_anchors",
    "mounts",
    "robots",
)
_DERIVED_FRAMES = ("_optical", "_optical_frame", "_ned")
_NOTHING = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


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
    root = read_tree(path)
    if root is None:
        raise error_at(path, 1, "the file is empty: give at least `anchors`")
    return _FleetReader(path, live).fleet(root)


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
        "mounts": {
            frame: {key: list(map(float, triple)) for key, triple in asdict(mount).items()}
            for frame, mount in fleet.mounts.items()
        },
        "robots": {name: dict(own) for name, own in fleet.own_settings.items()},
        "truth": {name: position.tolist() for name, position in network.truth.items()},
        "edges": [[names[a], names[b]] for a, b in network.planned.tolist()],
        "bearings": [{"from": names[a], "to": names[b], "direction": d} for (a, b), d in measured],
    }
    content = {key: value for key, value in settings.items() if value != defaults[key]}
    content.update({key: value for key, value in structure.items() if value})
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, allow_unicode=True)
    Path(path).write_text(text, encoding="utf-8")


class _FleetReader:
    def __init__(self, path: Path, live: bool) -> None:
        self._path = path
        self._live = live
        self._dimension = 0
        self._anchors: dict[str, list[float]] = {}

    def fleet(self, root: Node) -> Fleet:
        given = self._record(root, (*_STRUCTURE, *(entry.name for entry in fields(Settings))))
        part = {key: given.pop(key, root._replace(value="")) for key in _STRUCTURE}
        settings = self._settings(given, root)
        self._anchors = {name: self._vector(node) for name, node in self._named(part["anchors"])}
        if not self._anchors:
            raise self._error(part["anchors"], "there are no anchors: add `anchors: {a: [0, 0]}`")
        network = Network.build(
            self._anchors,
            [self._bearing(node) for node in self._items(part["bearings"])],
            followers=[self._follower(node) for node in self._items(part["followers"])],
            truth={name: self._truth(name, node) for name, node in self._named(part["truth"])},
            edges=[self._edge(node) for node in self._items(part["edges"])],
        )
        observing = [self._anchor(node) for node in self._items(part["observing_anchors"])]
        moving = self._entries(part["moving_anchors"], "name: pose_topic")
        mounts = self._entries(part["mounts"], "frame: {xyz: [0, 0, 0], rpy_deg: [0, 0, 0]}")
        robots = self._entries(part["robots"], "name: {compass: true}")
        return Fleet(
            network,
            settings,
            {self._mount_frame(key): self._mount(node) for key, node in mounts},
            tuple(dict.fromkeys(observing)),
            {self._anchor(key): self._topic(node) for key, node in moving},
            {self._robot(key, network): self._own_settings(node) for key, node in robots},
        ).with_settings()

    def _robot(self, key: Node, network: Network) -> str:
        name = self._name(key)
        if network.followers and name not in network.names:
            raise self._error(key, f"{name} is not in the fleet: add it under `followers`")
        return name

    def _own_settings(self, node: Node) -> dict[str, Any]:
        given = self._record(node, SENSOR_SETTINGS)
        settings = self._settings(given, node)
        return {key: getattr(settings, key) for key in given}

    def _settings(self, given: dict[str, Node], root: Node) -> Settings:
        defaults = asdict(Settings())
        values = {key: self._setting(key, node, defaults[key]) for key, node in given.items()}
        sigma = values.get("bearing_sigma_deg")
        if isinstance(sigma, float) and sigma >= 0:
            values.setdefault("bearing_max_error_deg", default_max_error(sigma))
        try:
            return Settings(**values)
        except InputError as error:
            raise self._error(given.get(str(error).split()[0], root), str(error)) from None

    def _setting(self, key: str, node: Node, default: Any) -> Any:
        """The value in its default's type; text that is not of that type is left for `Settings`."""
        if not isinstance(node.value, str) or node.value in _NOTHING:
            raise self._error(node, f"{key} needs one value: write it like `{key}: {default}`")
        text = node.value.strip()
        if isinstance(default, bool):
            return _BOOLEANS.get(text.lower(), text)
        if isinstance(default, int | float) and not math.isnan(number := to_number(text)):
            return int(number) if isinstance(default, int) and number.is_integer() else number
        return text

    def _bearing(self, node: Node) -> tuple[str, str, list[float]]:
        given = self._record(node, ("from", "to", "direction", *ANGLE_KEYS))
        has_angles = any(key in given for key in ANGLE_KEYS)
        if has_angles and self._dimension > 3:
            raise self._error(node, f"angles cannot point in {self._dimension}-D: give `direction`")
        measures = ANGLE_KEYS[: self._dimension - 1] if has_angles else ("direction",)
        for key in given.keys() - {"from", "to", *measures}:
            reason = "with angles" if key == "direction" else "with anchors in 2-D"
            raise self._error(node, f"`{key}` does not go {reason}: remove it")
        for key in ("from", "to", *measures):
            if key not in given:
                raise self._error(node, f"this bearing has no `{key}`: add it")
        observer, target = self._pair(given["from"], given["to"])
        if has_angles:
            angles = [self._angle(which, given[key]) for which, key in enumerate(measures)]
            return observer, target, directions_of(np.array([angles]))[0].tolist()
        direction = self._vector(given["direction"])
        length = math.hypot(*direction)
        if not length:
            problem = f"the direction from {observer} to {target} is zero: give it a length"
            raise self._error(given["direction"], problem)
        return observer, target, [coordinate / length for coordinate in direction]

    def _angle(self, which: int, node: Node) -> float:
        text = node.value if isinstance(node.value, str) else "a list or a map"
        if not abs(angle := to_number(text)) <= ANGLE_LIMITS[which]:
            raise self._error(node, angle_problem(which, text))
        return angle

    def _edge(self, node: Node) -> tuple[str, str]:
        if not isinstance(node.value, list) or len(node.value) != 2:
            raise self._error(node, "an edge is two names: write it like `- [observer, target]`")
        return self._pair(*node.value)

    def _pair(self, observer: Node, target: Node) -> tuple[str, str]:
        pair = self._name(observer), self._name(target)
        if pair[0] == pair[1]:
            raise self._error(target, f"{pair[0]} cannot see itself: name another target")
        return pair

    def _follower(self, node: Node) -> str:
        name = self._name(node)
        if name in self._anchors:
            raise self._error(node, f"{name} is both an anchor and a follower: keep one")
        return name

    def _truth(self, name: str, node: Node) -> list[float]:
        position = self._vector(node)
        if self._anchors.get(name, position) != position:
            raise self._error(node, f"{name} has another position under `anchors`: keep one")
        return position

    def _anchor(self, node: Node) -> str:
        name = self._name(node)
        if name not in self._anchors:
            raise self._error(node, f"{name} is not an anchor: add it under `anchors`")
        return name

    def _topic(self, node: Node) -> str:
        topic = node.value if isinstance(node.value, str) and node.value not in _NOTHING else ""
        if not is_ros_topic(topic):
            raise self._error(node, "this is not a topic: write it like `rtk_pose` or `/gps/pose`")
        return topic

    def _mount_frame(self, key: Node) -> str:
        frame = str(key.value).strip().removeprefix("/")
        if problem := name_problem(frame, live=False):
            raise self._error(key, problem)
        for suffix in _DERIVED_FRAMES:
            if frame.endswith(suffix):
                problem = f"{frame} is derived from its mount: name the mount without `{suffix}`"
                raise self._error(key, f"{problem}, with x pointing where the sensor looks")
        return frame

    def _mount(self, node: Node) -> Mount:
        triples: dict[str, Any] = {}
        for key, value in self._record(node, ("xyz", "rpy_deg")).items():
            triples[key] = tuple(self._numbers(value))
            if len(triples[key]) != 3:
                raise self._error(value, f"{key} needs three numbers: write it like [0, 0, 0]")
        return Mount(**triples)

    def _vector(self, node: Node) -> list[float]:
        vector = self._numbers(node)
        size = len(vector)
        if self._dimension and size != self._dimension:
            problem = f"{size} coordinates, but the first anchor has {self._dimension}"
            raise self._error(node, f"{problem}: use the same number everywhere")
        most = 3 if self._live else MAX_DIMENSION
        if not 2 <= size <= most:
            fleet = "a fleet over ROS" if self._live else "a fleet"
            raise self._error(node, f"{size} coordinates: {fleet} needs from 2 to {most}")
        self._dimension = size
        return vector

    def _numbers(self, node: Node) -> list[float]:
        items = node.value
        if not isinstance(items, list) or not all(isinstance(item.value, str) for item in items):
            raise self._error(node, "a list of numbers belongs here: write it like [1.5, -2]")
        numbers = [to_number(str(item.value)) for item in items]
        for item, number in zip(items, numbers, strict=True):
            if not abs(number) <= MAX_COORDINATE:
                raise self._error(item, coordinate_problem(str(item.value)))
        if _may_have_decimal_commas(items):
            problem = "these may be decimal commas: use points, and a space after each comma"
            raise self._error(node, problem)
        return numbers

    def _name(self, node: Node) -> str:
        if not isinstance(node.value, str):
            raise self._error(node, "a name belongs here, not a list or a map: check the brackets")
        name = node.value.strip()
        if problem := name_problem(name, self._live):
            raise self._error(node, problem)
        return name

    def _items(self, node: Node) -> list[Node]:
        if node.value in _NOTHING:
            return []
        if not isinstance(node.value, list):
            raise self._error(node, "a list belongs here: use [a, b], or start each line with `- `")
        return node.value

    def _entries(self, node: Node, form: str) -> Collection[tuple[Node, Node]]:
        if node.value in _NOTHING:
            return ()
        if not isinstance(node.value, dict):
            raise self._error(node, f"a map belongs here: write each entry like `{form}`")
        return node.value.values()

    def _named(self, node: Node) -> Iterator[tuple[str, Node]]:
        return ((self._name(key), value) for key, value in self._entries(node, "name: [x, y]"))

    def _record(self, node: Node, keys: tuple[str, ...]) -> dict[str, Node]:
        """A map that may hold only `keys`."""
        record = {}
        for key, value in self._entries(node, f"{keys[0]}: ..."):
            word = str(key.value).strip()
            if word not in keys:
                close = difflib.get_close_matches(word.lower(), keys, n=1)
                fix = f"did you mean `{close[0]}`?" if close else f"use one of {', '.join(keys)}"
                raise self._error(key, f"{shown(word)} is not a key here: {fix}")
            record[word] = value
        return record

    def _error(self, node: Node, problem: str) -> InputError:
        return error_at(self._path, node.line, problem)


def _may_have_decimal_commas(items: list[Node]) -> bool:
    """Whether a list is spaced like [1,5, 2,5], which YAML reads as four numbers."""
    if any("." in item.value for item in items):
        return False
    tight = {b.start - a.start == len(a.value) + 1 for a, b in pairwise(items)}
    return len(tight) == 2
