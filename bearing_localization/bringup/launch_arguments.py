"""The launch files' arguments. They come as text, and are checked before anything starts."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from pathlib import Path

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import parent_from
from bearing_localization.fleet.settings import PROTOCOLS
from bearing_localization.io.files.text import to_number

DESCRIPTIONS = {
    "fleet": "The fleet file.",
    "name": "The robot that runs here.",
    "protocol": f"Overrides the fleet file: {', '.join(PROTOCOLS)}.",
    "params_file": "A ROS params file, which overrides the fleet file.",
    "use_sim_time": "Follow /clock.",
    "record": "Record a bag into this new folder.",
    "rviz": "Show the monitor's markers in RViz.",
    "bag": "The bag to play, or several with commas between them.",
    "rate": "How many times faster than real time the bag plays.",
    "world": "The SDF world; `warehouse`, which has cameras; or `none` if you start Gazebo.",
    "bridge": "A ros_gz_bridge config file, or `none` if you start the bridge yourself.",
    "gui": "Open Gazebo's window; in the warehouse RViz too, unless you give `rviz`.",
}
NAMESPACE = "ros_namespace"


class Arguments:
    """An argument that is empty, or that the launch file does not have, is not given."""

    def __init__(self, texts: Mapping[str, str], left_out: Collection[str] = ()) -> None:
        """The texts of those `left_out` are their defaults."""
        self._texts, self._left_out = texts, left_out

    @property
    def namespace(self) -> str:
        """What `PushRosNamespace` has pushed; empty at the root."""
        return parent_from(self.text(NAMESPACE), NAMESPACE)

    def text(self, name: str) -> str:
        return self._texts.get(name, "")

    def is_chosen(self, name: str) -> bool:
        return bool(self.text(name)) and name not in self._left_out

    def flag(self, name: str) -> bool:
        text = self.text(name).lower()
        if text not in ("true", "1", "false", "0", ""):
            raise InputError(f"{name} is {self.text(name)!r}: use true or false")
        return text in ("true", "1")

    def number(self, name: str, low: float, high: float) -> float:
        if not low <= (number := to_number(self.text(name))) <= high:
            raise InputError(f"{name} is {self.text(name)!r}: use a number from {low} to {high}")
        return number

    def path(self, name: str) -> Path:
        """Absolute, so that no program takes it for an option. Shells leave `~` after `:=`."""
        if not (text := self.text(name)):
            raise InputError(f"{name} is empty: give a path, as in {name}:=PATH")
        return Path(os.path.expanduser(text)).absolute()

    def existing(self, name: str, default: Path | None = None) -> Path:
        if default and not self.text(name):
            return default
        if not (path := self.path(name)).exists():
            raise InputError(f"{path} does not exist: check the argument {name}")
        return path

    def all_existing(self, name: str) -> list[Path]:
        """One path, or a list with commas or else spaces between them."""
        if os.path.exists(self.path(name)):
            return [self.path(name)]
        text = self.text(name).removeprefix("[").removesuffix("]")
        parts = text.split("," if "," in text else None) or [""]
        singles = [Arguments({name: part.strip(" '\"")}) for part in parts]
        if "," not in text and not singles[0].path(name).exists():
            singles = [self]  # A mistyped path with a space in it is no list.
        return [single.existing(name) for single in singles]
