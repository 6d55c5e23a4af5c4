"""The keys of a fleet file that say what the robots carry, and on which topics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bearing_localization.fleet.fleet import Fleet, Mount, Tag, size_problem
from bearing_localization.fleet.settings import SENSOR_SETTINGS
from bearing_localization.fleet.wiring import (
    TOPIC_KEYS,
    Camera,
    FleetWiring,
    Wiring,
    topic_problem,
)
from bearing_localization.geometry.rotations import as_matrix, rpy_deg
from bearing_localization.io.files.tag_maps import MappedTag
from bearing_localization.io.files.text import name_problem
from bearing_localization.io.files.yaml_tree import Node
from bearing_localization.io.files.yaml_values import Values

EQUIPMENT = ("mounts", "topics", "cameras", "tags", "tag_size_m", "robots")
_OF_ONE_ROBOT = (*SENSOR_SETTINGS, "topics", "cameras", "rpy_deg")
_DERIVED_FRAMES = ("_optical", "_optical_frame", "_ned")


class EquipmentReader(Values):
    def __init__(self, path: Path, live: bool, is_partial: bool) -> None:
        super().__init__(path, live)
        self._is_partial = is_partial

    def of_tag_map(
        self, tag_map: list[MappedTag], listed: Node, dimension: int
    ) -> tuple[dict[str, list[float]], dict[str, Tag]]:
        """The anchors and their tags. What `tags` says of an id comes before the map's word."""
        own = {
            self._label(key): self._tag(node, None) for key, node in self.entries(listed, "7: a")
        }
        labels = {label.rpartition(":")[2]: label for label in own}
        anchors, tags = {}, {}
        for each in tag_map:
            label = labels.get(each.label, each.label)
            tag = own.get(label, Tag(f"tag{label}"))
            roll, pitch, yaw = tag.rpy_deg or rpy_deg(as_matrix(each.rotation))
            tags[label] = replace(tag, rpy_deg=(roll, pitch, yaw), size_m=tag.size_m or each.size_m)
            anchors[tag.name] = list(each.position[:dimension])
        return anchors, tags

    def equipped(self, fleet: Fleet, part: Mapping[str, Node]) -> Fleet:
        mounts = self.entries(part["mounts"], "frame: {xyz: [0, 0, 0], rpy_deg: [0, 0, 0]}")
        tags = self.entries(part["tags"], "7: mast_a")
        fleet = replace(
            fleet,
            mounts={self._mount_frame(key): self._mount(node) for key, node in mounts},
            tags={
                self._label(key): self._tag(node, None if self._is_partial else fleet)
                for key, node in tags
            },
            wiring=FleetWiring(self._wiring(part)),
            tag_size_m=self._size("tag_size_m", part["tag_size_m"]),
        )
        for key, node in self.entries(part["robots"], "name: {compass: true}"):
            fleet = self._with_robot(fleet, self._member(key, fleet), node)
        if problem := fleet.wiring_problem():
            written = [part[key] for key in ("topics", "cameras", "robots") if part[key].value]
            raise self.error([*written, part["topics"]][0], problem)
        return fleet

    def _with_robot(self, fleet: Fleet, name: str, node: Node) -> Fleet:
        given = self.record(node, _OF_ONE_ROBOT)
        if stance := given.get("rpy_deg"):
            if problem := fleet.stance_problem(name):
                raise self.error(stance, problem)
            fleet = replace(fleet, stances={**fleet.stances, name: self.triple("rpy_deg", stance)})
        if (wiring := self._wiring(given)) != Wiring():
            own = {**fleet.wiring.own, name: wiring}
            fleet = replace(fleet, wiring=replace(fleet.wiring, own=own))
        if nodes := {key: given[key] for key in given if key in SENSOR_SETTINGS}:
            settings = self.settings(nodes, node)
            values = {key: getattr(settings, key) for key in nodes}
            fleet = replace(fleet, own_settings={**fleet.own_settings, name: values})
        return fleet

    def _member(self, node: Node, fleet: Fleet | None) -> str:
        name = self.name(node)
        if fleet and (problem := fleet.member_problem(name)):
            raise self.error(node, problem)
        return name

    def _wiring(self, given: Mapping[str, Node]) -> Wiring:
        topics = self.record(given["topics"], TOPIC_KEYS) if "topics" in given else {}
        is_given = "cameras" in given and given["cameras"].value != ""
        cameras = tuple(map(self._camera, self.items(given["cameras"]))) if is_given else None
        return Wiring({key: self._topic(node) for key, node in topics.items()}, cameras)

    def _camera(self, node: Node) -> Camera:
        given = self.record(node, Camera._fields)
        if "detections" not in given:
            raise self.error(node, "this camera has no `detections`: add the detector's topic")
        return Camera(
            self._topic(given["detections"]),
            self._topic(given["camera_info"]) if "camera_info" in given else "",
            self.flag("rectified", given["rectified"]) if "rectified" in given else None,
        )

    def _topic(self, node: Node) -> str:
        if problem := topic_problem(topic := self.text(node)):
            raise self.error(node, problem)
        return topic

    def _label(self, key: Node) -> str:
        if problem := name_problem(label := str(key.value).strip(), live=False):
            raise self.error(key, problem)
        return label

    def _tag(self, node: Node, fleet: Fleet | None) -> Tag:
        if not isinstance(node.value, dict):
            return Tag(self._member(node, fleet))
        given = self.record(node, ("name", "xyz", "rpy_deg", "size_m"))
        if "name" not in given:
            raise self.error(
                node, "this tag has no `name`: add the robot or anchor that carries it"
            )
        return Tag(
            self._member(given["name"], fleet),
            self.triple("xyz", given["xyz"]) if "xyz" in given else (0.0, 0.0, 0.0),
            self.triple("rpy_deg", given["rpy_deg"]) if "rpy_deg" in given else None,
            self._size("size_m", given["size_m"]) if "size_m" in given else None,
        )

    def _size(self, key: str, node: Node) -> float | None:
        if node.value == "":
            return None
        size = self._setting(key, node, 0.16)
        if problem := size_problem(key, size):
            raise self.error(node, problem)
        return size

    def _mount_frame(self, key: Node) -> str:
        frame = str(key.value).strip().removeprefix("/")
        if problem := name_problem(frame, live=False):
            raise self.error(key, problem)
        for suffix in _DERIVED_FRAMES:
            if frame.endswith(suffix):
                problem = f"{frame} is derived from its mount: name the mount without `{suffix}`"
                raise self.error(key, f"{problem}, with x pointing where the sensor looks")
        return frame

    def _mount(self, node: Node) -> Mount:
        given = self.record(node, ("xyz", "rpy_deg"))
        return Mount(**{key: self.triple(key, value) for key, value in given.items()})


def written_equipment(fleet: Fleet) -> dict[str, Any]:
    """As `EquipmentReader` reads it back."""
    robots: dict[str, dict[str, Any]] = {}
    for name, settings in fleet.own_settings.items():
        robots[name] = dict(settings)
    for name, wiring in fleet.wiring.own.items():
        robots.setdefault(name, {}).update(_written_wiring(wiring))
    for name, stance in fleet.stances.items():
        robots.setdefault(name, {})["rpy_deg"] = _floats(stance)
    return {
        "mounts": {
            frame: {key: _floats(triple) for key, triple in asdict(mount).items()}
            for frame, mount in fleet.mounts.items()
        },
        **_written_wiring(fleet.wiring.common),
        "tag_size_m": fleet.tag_size_m,
        "tags": {label: _written_tag(tag) for label, tag in fleet.tags.items()},
        "robots": robots,
    }


def _written_tag(tag: Tag) -> dict[str, Any]:
    facing = tag.rpy_deg and _floats(tag.rpy_deg)
    written = {"name": tag.name, "xyz": _floats(tag.xyz), "rpy_deg": facing, "size_m": tag.size_m}
    return {key: value for key, value in written.items() if value}


def _written_wiring(wiring: Wiring) -> dict[str, Any]:
    written: dict[str, Any] = {"topics": dict(wiring.topics)} if wiring.topics else {}
    if wiring.cameras is not None:
        written["cameras"] = [
            {key: value for key, value in camera._asdict().items() if value not in ("", None)}
            for camera in wiring.cameras
        ]
    return written


def _floats(triple: tuple[float, ...]) -> list[float]:
    return list(map(float, triple))
