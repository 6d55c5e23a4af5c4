"""What an ordinary ROS params file is addressed to."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import yaml


def mentions(path: Path, node: str) -> bool:
    """Whether a params file has a section for the node, with ROS's `*` and `**` wildcards."""

    def matches(section: Any, prefix: str) -> bool:
        if not isinstance(section, dict):
            return False
        if "ros__parameters" in section:
            wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
            parts = (
                wildcards.get(part, f"/{re.escape(part)}") for part in prefix.split("/") if part
            )
            if re.fullmatch("".join(parts), node):
                return True
        return any(matches(section[key], f"{prefix}/{key}") for key in section)

    try:
        documents = yaml.load_all(path.read_bytes(), Loader=yaml.BaseLoader)
        return any(matches(document, "") for document in documents)
    except (OSError, yaml.YAMLError):
        return True  # ROS has read it, and has the last word.
