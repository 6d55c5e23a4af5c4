"""The nodes of a YAML file as names, numbers and settings, or one line that says what is wrong."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterator
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import keyword
from bearing_localization.fleet.settings import Settings, default_max_error
from bearing_localization.io.files.text import (
    MAX_COORDINATE,
    coordinate_problem,
    error_at,
    name_problem,
    shown,
    to_number,
)
from bearing_localization.io.files.yaml_tree import Node

_NOTHING = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Values:
    def __init__(self, path: Path, live: bool) -> None:
        self._path = path
        self._live = live

    def settings(self, given: dict[str, Node], root: Node) -> Settings:
        defaults = asdict(Settings())
        values = {key: self._setting(key, node, defaults[key]) for key, node in given.items()}
        sigma = values.get("bearing_sigma_deg")
        if isinstance(sigma, float) and sigma >= 0:
            values.setdefault("bearing_max_error_deg", default_max_error(sigma))
        try:
            return Settings(**values)
        except InputError as error:
            raise self.error(given.get(str(error).split()[0], root), str(error)) from None

    def _setting(self, key: str, node: Node, default: Any) -> Any:
        """The value in its default's type; text that is not of that type is left for `Settings`."""
        if default == "":
            if not isinstance(node.value, str):
                raise self.error(node, f"{key} needs one name: put it in quotes if it holds braces")
            return self.text(node)
        if not isinstance(node.value, str) or node.value in _NOTHING:
            raise self.error(node, f"{key} needs one value: write it like `{key}: {default}`")
        text = node.value.strip()
        if isinstance(default, bool):
            return _BOOLEANS.get(keyword(text), text)
        if isinstance(default, int | float) and not math.isnan(number := to_number(text)):
            return int(number) if isinstance(default, int) and number.is_integer() else number
        return text

    def flag(self, key: str, node: Node) -> bool:
        if not isinstance(value := self._setting(key, node, True), bool):
            raise self.error(node, f"{key} is {shown(value)}: use true or false")
        return value

    def text(self, node: Node) -> str:
        """Empty for anything else."""
        return (
            node.value.strip() if isinstance(node.value, str) and node.value not in _NOTHING else ""
        )

    def triple(self, key: str, node: Node) -> tuple[float, float, float]:
        numbers = self.numbers(node)
        if len(numbers) != 3:
            raise self.error(node, f"{key} needs three numbers: write it like [0, 0, 0]")
        return numbers[0], numbers[1], numbers[2]

    def numbers(self, node: Node) -> list[float]:
        items = node.value
        if not isinstance(items, list) or not all(isinstance(item.value, str) for item in items):
            raise self.error(node, "a list of numbers belongs here: write it like [1.5, -2]")
        numbers = [to_number(str(item.value)) for item in items]
        for item, number in zip(items, numbers, strict=True):
            if not abs(number) <= MAX_COORDINATE:
                raise self.error(item, coordinate_problem(str(item.value)))
        if _may_have_decimal_commas(items):
            problem = "these may be decimal commas: use points, and a space after each comma"
            raise self.error(node, problem)
        return numbers

    def name(self, node: Node) -> str:
        if not isinstance(node.value, str):
            raise self.error(node, "a name belongs here, not a list or a map: check the brackets")
        name = node.value.strip()
        if problem := name_problem(name, self._live):
            raise self.error(node, problem)
        return name

    def items(self, node: Node) -> list[Node]:
        if node.value in _NOTHING:
            return []
        if not isinstance(node.value, list):
            raise self.error(node, "a list belongs here: use [a, b], or start each line with `- `")
        return node.value

    def entries(self, node: Node, form: str) -> Collection[tuple[Node, Node]]:
        if node.value in _NOTHING:
            return ()
        if not isinstance(node.value, dict):
            raise self.error(node, f"a map belongs here: write each entry like `{form}`")
        return node.value.values()

    def named(self, node: Node) -> Iterator[tuple[str, Node]]:
        return ((self.name(key), value) for key, value in self.entries(node, "name: [x, y]"))

    def record(self, node: Node, keys: tuple[str, ...]) -> dict[str, Node]:
        """A map that may hold only `keys`."""
        record: dict[str, Node] = {}
        for key, value in self.entries(node, f"{keys[0]}: ..."):
            word = keyword(str(key.value))
            if word not in keys:
                close = difflib.get_close_matches(word, keys, n=1)
                fix = f"did you mean `{close[0]}`?" if close else f"use one of {', '.join(keys)}"
                raise self.error(key, f"{shown(str(key.value).strip())} is not a key here: {fix}")
            if word in record:
                raise self.error(key, f"`{word}` is already on line {record[word].line}: keep one")
            record[word] = value
        return record

    def error(self, node: Node, problem: str) -> InputError:
        return error_at(self._path, node.line, problem)


def _may_have_decimal_commas(items: list[Node]) -> bool:
    """Whether a list is spaced like [1,5, 2,5], which YAML reads as four numbers."""
    if any("." in item.value for item in items):
        return False
    tight = {b.start - a.start == len(a.value) + 1 for a, b in pairwise(items)}
    return len(tight) == 2
