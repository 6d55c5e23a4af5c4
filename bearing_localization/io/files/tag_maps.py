"""The tag maps of WPILib, TagSLAM, Ubiquity's `fiducials` and Clover, in our axes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.fleet import size_problem
from bearing_localization.fleet.names import keyword
from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.rotations import IDENTITY, compose, from_rpy, rotate
from bearing_localization.io.files.text import (
    MAX_COORDINATE,
    coordinate_problem,
    error_at,
    read_text,
    shown,
    to_number,
)
from bearing_localization.io.files.yaml_tree import MAX_MEGABYTES, Node, tree_of
from bearing_localization.io.files.yaml_values import Values

# Ours, in those of a tag with x to the right, y up the print, and z out of its face.
_OUR_AXES = (-0.5, -0.5, -0.5, 0.5)
_CLOVER_COLUMNS, _FIDUCIALS_COLUMNS = range(4, 9), 9
_FORMATS = "give a tag map of WPILib, TagSLAM, fiducials or Clover"


class MappedTag(NamedTuple):
    label: str
    position: Vector
    rotation: Vector
    size_m: float | None
    line: int


def read_tag_map(path: Path) -> list[MappedTag]:
    """The content tells the format."""
    text = read_text(path, MAX_MEGABYTES)
    is_tree = re.search(r"^[^#\n]*[:{]", text, re.MULTILINE)
    root = tree_of(path, text) if is_tree else None
    tags = list(_Tree(path, False).tags(root) if root else _rows(path, text))
    if not tags:
        raise error_at(path, 1, f"there is no tag with a pose: {_FORMATS}")
    lines: dict[str, int] = {}
    for tag in tags:
        if tag.label in lines:
            problem = f"tag {tag.label} is already on line {lines[tag.label]}: keep one"
            raise error_at(path, tag.line, problem)
        if tag.size_m is not None and (wrong := size_problem("the size", tag.size_m)):
            raise error_at(path, tag.line, wrong)
        lines[tag.label] = tag.line
    return tags


def _rows(path: Path, text: str) -> Iterator[MappedTag]:
    """A row of `fiducials` has nine columns or more. One of Clover may leave out its last four."""
    rows = [(n, line.partition("#")[0].split()) for n, line in enumerate(text.split("\n"), 1)]
    rows = [(line, cells) for line, cells in rows if cells]
    is_fiducials = bool(rows) and len(rows[0][1]) >= _FIDUCIALS_COLUMNS
    for line, cells in rows:
        if not (
            len(cells) >= _FIDUCIALS_COLUMNS if is_fiducials else len(cells) in _CLOVER_COLUMNS
        ):
            raise error_at(path, line, f"this row has {len(cells)} columns: {_FORMATS}")
        label = _label(path, line, cells[0])
        numbers = [_number(path, line, cell) for cell in cells[1:8]] + [0.0] * 4
        if is_fiducials:
            rotation = from_rpy(*map(math.radians, numbers[3:6]))
            yield MappedTag(label, tuple(numbers[:3]), compose(rotation, _OUR_AXES), None, line)
        else:
            rotation = compose(from_rpy(*numbers[6:3:-1]), _OUR_AXES)
            yield MappedTag(label, tuple(numbers[1:4]), rotation, numbers[0], line)


class _Tree(Values):
    def tags(self, root: Node) -> Iterator[MappedTag]:
        if bodies := self._child(root, "bodies"):
            for item in self.items(bodies):
                for _, body in self.entries(item, "name: {tags: []}"):
                    yield from self._of_tagslam(body)
        else:
            tags = self._child(root, "field-tags") or self._child(root, "tags")
            yield from map(self._of_wpilib, self.items(tags) if tags else ())

    def _of_wpilib(self, tag: Node) -> MappedTag:
        pose = self._need(tag, "pose")
        quaternion = self._need(self._need(pose, "rotation"), "quaternion")
        rotation = np.array(self._axes(quaternion, "xyzw"))
        if not abs((length := np.linalg.norm(rotation)) - 1) < 0.05:
            raise self.error(quaternion, f"this quaternion's length is {length:.3g}: make it 1")
        position = self._axes(self._need(pose, "translation"), "xyz")
        return MappedTag(
            self._id(tag), position, tuple((rotation / length).tolist()), None, tag.line
        )

    def _of_tagslam(self, body: Node) -> Iterator[MappedTag]:
        """A body that moves, or that TagSLAM is yet to place, is not part of the map."""
        pose, is_static = self._child(body, "pose"), self._child(body, "is_static")
        if not pose or (is_static and not self.flag("is_static", is_static)):
            return
        (origin, turn), tags = self._pose(pose), self._child(body, "tags")
        for tag in self.items(tags) if tags else ():
            if own := self._child(tag, "pose"):
                place, rotation = self._pose(own)
                size = self._child(tag, "size") or self._child(body, "default_tag_size")
                yield MappedTag(
                    self._id(tag),
                    tuple(np.add(origin, rotate(turn, place)).tolist()),
                    compose(compose(turn, rotation), _OUR_AXES),
                    (self._scalar(size) or None) if size else None,
                    tag.line,
                )

    def _pose(self, pose: Node) -> tuple[Vector, Vector]:
        place = self._child(pose, "center") or self._need(pose, "position")
        vector = self._axes(self._child(pose, "rotvec") or self._need(pose, "rotation"), "xyz")
        angle = math.hypot(*vector)
        rotation = (*(x / (angle or 1) * math.sin(angle / 2) for x in vector), math.cos(angle / 2))
        return self._axes(place, "xyz"), rotation if angle else IDENTITY

    def _id(self, tag: Node) -> str:
        node = self._need(tag, "id")
        return _label(self._path, node.line, self.text(node))

    def _axes(self, node: Node, names: str) -> Vector:
        return tuple(self._scalar(self._need(node, name)) for name in names)

    def _scalar(self, node: Node) -> float:
        return _number(self._path, node.line, self.text(node))

    def _child(self, node: Node, name: str) -> Node | None:
        entries = self.entries(node, f"{name}: ...")
        return next((value for key, value in entries if keyword(str(key.value)) == name), None)

    def _need(self, node: Node, name: str) -> Node:
        if child := self._child(node, name):
            return child
        raise self.error(node, f"`{name}` is missing here: add it")


def _label(path: Path, line: int, text: str) -> str:
    if not ((number := to_number(text)) >= 0 and number.is_integer()):
        raise error_at(path, line, f"{shown(text)} is no tag's id: {_FORMATS}")
    return str(int(number))


def _number(path: Path, line: int, text: str) -> float:
    if not abs(number := to_number(text)) <= MAX_COORDINATE:
        raise error_at(path, line, coordinate_problem(text))
    return number
