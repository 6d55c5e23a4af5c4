"""What ROS accepts as a name."""

from __future__ import annotations

import re
import unicodedata

from bearing_localization.fleet.errors import InputError

_ROS_NAME = re.compile(r"(?!.*__)[A-Za-z][A-Za-z0-9_]{0,62}")


def keyword(text: str) -> str:
    """One of a few fixed words, in whatever case or width it was typed."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def is_ros_name(name: str) -> bool:
    """Whether `/NAME` is a legal namespace that ROS tools do not hide."""
    return _ROS_NAME.fullmatch(name) is not None


def is_ros_topic(topic: str) -> bool:
    return all(map(is_ros_name, topic.removeprefix("/").split("/")))


def require_ros_name(name: str) -> None:
    if not is_ros_name(name):
        raise InputError(f"{name!r} is no ROS name: use a letter, then letters, digits and _")


def parent_from(text: str, argument: str) -> str:
    """A namespace as a user gives it, with a slash in front; empty for the root."""
    if (inner := text.strip("/")) and not is_ros_topic(inner):
        raise InputError(f"{argument} is {text!r}: use a namespace such as /site_a")
    return inner and f"/{inner}"


def some_of(names: list[str], most: int = 12) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")
