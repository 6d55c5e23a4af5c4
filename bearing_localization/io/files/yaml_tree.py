"""YAML as a tree of text, lists and maps, each with its line.

Scalars stay text, so the reader decides what they mean: `007` and `no` can be names, and `1e-5`
a number. Building from events lets the limits stop a file before it costs time or memory.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from bearing_localization.io.files.text import error_at, read_text, shown

MAX_MEGABYTES = 16
MAX_DEPTH = 20
MAX_VALUES = 2_000_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Node(NamedTuple):
    value: str | list[Node] | dict[str, tuple[Node, Node]]
    """A map holds the node of each key beside that of its value."""
    line: int
    start: int
    """The offset in the file, in characters."""


def read_tree(path: Path) -> Node | None:
    """The file's one document; None if it has none."""
    return tree_of(path, read_text(path, MAX_MEGABYTES))


def as_yaml(text: str) -> str:
    """Without tabs, and without the fences of a snippet that was copied from Markdown."""
    return re.sub(r"(?m)^```\w*$", "", text.expandtabs())


def tree_of(path: Path, text: str) -> Node | None:
    text = as_yaml(text)
    try:
        return _Builder(path, yaml.parse(text, _Loader)).document()
    except yaml.MarkedYAMLError as error:
        unclosed = "flow" in (error.context or "") or "quoted" in (error.context or "")
        mark = error.context_mark if unclosed else error.problem_mark
        fix = "check the brackets, commas and quotes" if unclosed else "check indents and colons"
        line = mark.line + 1 if mark else 1
        raise error_at(path, line, f"this is not YAML ({error.problem}): {fix}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        raise error_at(path, line, "there is a control character: remove it") from None


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self._path = path
        self._events = events
        self._values = 0
        self._labelled: dict[str, tuple[Node, int]] = {}

    def document(self) -> Node | None:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if node.value == "":
                    continue
                if root:
                    raise error_at(self._path, node.line, "a second document begins: remove `---`")
                root = node
        return root

    def _node(self, event: Any, depth: int) -> Node:
        mark, values_before = event.start_mark, self._values
        line = mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._labelled:
                raise error_at(self._path, line, f"*{event.anchor} is unknown: define it above")
            node, size = self._labelled[event.anchor]
            self._count(size, line)
            return node
        self._count(1, line)
        if depth > MAX_DEPTH:
            raise error_at(self._path, line, f"nesting is over {MAX_DEPTH} deep: check brackets")
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, line, mark.index)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(self._children(depth), line, mark.index)
        else:
            node = Node(self._entries(self._children(depth)), line, mark.index)
        if event.anchor:
            self._labelled[event.anchor] = node, self._values - values_before
        return node

    def _count(self, values: int, line: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            problem = f"there are over {MAX_VALUES:,} values, with aliases expanded: use CSV files"
            raise error_at(self._path, line, problem)

    def _children(self, depth: int) -> list[Node]:
        children = []
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                break
            children.append(self._node(event, depth + 1))
        return children

    def _entries(self, children: list[Node]) -> dict[str, tuple[Node, Node]]:
        entries: dict[str, tuple[Node, Node]] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise error_at(self._path, key.line, "a key is a list or a map: use a name")
            name = key.value.strip()
            if name in entries:
                problem = f"{shown(name)} is already on line {entries[name][0].line}: keep one"
                raise error_at(self._path, key.line, problem)
            entries[name] = key, value
        if "<<" in entries and isinstance(merged := entries["<<"][1].value, dict):
            del entries["<<"]
            return merged | entries
        return entries
