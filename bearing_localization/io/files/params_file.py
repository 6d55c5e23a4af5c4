"""What an ordinary ROS params file is addressed to."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

from bearing_localization.fleet.settings import Settings
from bearing_localization.io.files.equipment import EQUIPMENT

_NODES = ("localizer", "monitor", "bearing_sensor")
_KEYS = {
    *("fleet", "anchors", "followers", "observing_anchors", "moving_anchors", *EQUIPMENT),
    *("initial_position", "publish_tf", *(entry.name for entry in fields(Settings))),
}
_WILDCARDS = {"**": "(/[^/]+)*", "*": "/[^/]+"}


def mentions(path: Path, node: str) -> bool:
    """Whether a params file has a section for the node, with ROS's `*` and `**` wildcards."""
    if (sections := _read(path)) is None:
        return True  # ROS will read it, and has the last word.
    patterns = ("".join(_WILDCARDS.get(p, f"/{re.escape(p)}") for p in to) for to, _ in sections)
    return any(re.fullmatch(pattern, node) for pattern in patterns)


def is_foreign(path: Path) -> bool:
    """Whether it is a params file of other packages alone, and not ours under a wrong name."""
    sections = _read(path) or []
    for address, keys in sections:
        name, keys = "".join(address[-1:]), keys - {"use_sim_time"}
        if name in _NODES or (keys & _KEYS if name in _WILDCARDS else keys and keys <= _KEYS):
            return False
    return any(not _WILDCARDS.keys() & address[-1:] for address, _ in sections)


def _read(path: Path) -> list[tuple[list[str], set[str]]] | None:
    """The parts of each section's node name, and the first parts of its parameters' names."""
    try:
        documents = yaml.load_all(path.read_bytes(), Loader=yaml.BaseLoader)
        return [section for document in documents for section in _sections(document, [])]
    except (OSError, yaml.YAMLError, RecursionError):
        return None


def _sections(tree: Any, address: list[str]) -> Iterator[tuple[list[str], set[str]]]:
    for key, inner in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield address, {name.partition(".")[0] for name in inner if isinstance(inner, dict)}
        else:
            yield from _sections(inner, [*address, *filter(None, key.split("/"))])
