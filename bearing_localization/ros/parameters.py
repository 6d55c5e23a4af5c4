"""A node's ROS parameters, read once, each with its description."""

from __future__ import annotations

import difflib
from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import size_problem
from bearing_localization.io.files.params_file import mentions

Table = TypeVar("Table")
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
# Under `/**`, these reach the other nodes too.
_OF_LOCALIZERS = {"publish_tf", "initial_position"}


class Parameters:
    """Declares parameters with their descriptions, and is lenient about `1` for `1.0`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # The public way to list them, declaring all overrides automatically, fails on `[]`.
        given = node._parameter_overrides
        self._given = {name: given[name].value for name in given if not name.startswith(_OF_ROS)}
        self._declared: list[str] = []

    def text(self, name: str, description: str, default: str = "") -> str:
        value = self._take(name, default)
        if not isinstance(value, str):
            raise InputError(f"parameter {name} is {value!r}: write it as text, in quotes")
        return self._declare(name, value, description)

    def flag(self, name: str, description: str, default: bool) -> bool:
        value = self._take(name, default)
        if not isinstance(value, bool):
            raise InputError(f"parameter {name} is {value!r}: write true or false")
        return self._declare(name, value, description)

    def size(self, name: str, description: str) -> float | None:
        """Of a tag. Only one that is given is declared, as no number stands for none."""
        if (value := self._take(name, None)) is None:
            return None
        if problem := size_problem(name, value):
            raise InputError(f"parameter {problem}")
        return self._declare(name, float(value), description)

    def numbers(self, name: str, description: str, sizes: tuple[int, ...]) -> list[float]:
        value = self._take(name, [])
        if (
            isinstance(value, str | bool | int | float)
            or not all(type(item) in (int, float) and abs(item) < 1e9 for item in value)
            or len(value) not in sizes
        ):
            example = [0.0] * max(sizes)
            raise InputError(f"parameter {name} is {value!r}: write it like {example}")
        return self._declare(name, [float(item) for item in value], description)

    def names(self, name: str, description: str) -> list[str]:
        value = self._take(name, [])
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise InputError(f'parameter {name} is {value!r}: write it like ["r1", "r2"]')
        return self._declare(name, [item for item in value if item], description)

    def table(self, base: Table, prefix: str = "", only: str | None = None) -> Table:
        """A dataclass of `setting`s, with the given values in place of those of `base`."""
        entries = [e for e in fields(base) if only in (None, e.name)]  # type: ignore[arg-type]
        values = {
            entry.name: self._take(prefix + entry.name, getattr(base, entry.name))
            for entry in entries
        }
        try:
            result = replace(base, **values)  # type: ignore[type-var]
        except InputError as error:
            raise InputError(f"parameter {prefix}{error}") from None
        for entry in entries:
            value, about = getattr(result, entry.name), entry.metadata
            if about["limits"]:
                self._declare(
                    prefix + entry.name, float(value), about["description"], about["limits"]
                )
            else:
                choices = f" One of: {', '.join(about['choices'])}." if about["choices"] else ""
                self._declare(prefix + entry.name, value, about["description"] + choices)
        return result

    def problems(self, arguments: list[str]) -> dict[str, str]:
        """What was given but has no effect. Call it after all parameters are declared."""
        problems = {}
        for name in sorted(self._given.keys() - _OF_LOCALIZERS):
            close = difflib.get_close_matches(name, self._declared, n=1)
            fix = f"did you mean {close[0]}?" if close else "remove it"
            problems[f"unknown_parameter {name}"] = f"parameter {name} is unknown: {fix}"
        node = self._node.get_fully_qualified_name()
        for flag, path in pairwise(arguments):
            if flag == "--params-file" and not mentions(Path(path), node):
                problems[f"unmatched_file {path}"] = (
                    f"{path} has nothing for this node: put its parameters under `{node}` or `/**`"
                )
        return problems

    def peek(self, name: str) -> Any:
        return self._given.get(name)

    def children(self, parent: str) -> list[str]:
        prefix = f"{parent}."
        return [name.removeprefix(prefix) for name in self._given if name.startswith(prefix)]

    def _take(self, name: str, default: Any) -> Any:
        # An empty list has no type, so rclpy passes it on as a parameter without a value.
        value = self._given.pop(name, None)
        return default if value is None else value

    def _declare(
        self, name: str, value: Any, description: str, limits: tuple[float, float] | None = None
    ) -> Any:
        descriptor = ParameterDescriptor(description=description, read_only=True)
        if limits:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=limits[0], to_value=limits[1])
            ]
        descriptor.dynamic_typing = value == []
        self._node.declare_parameter(
            name, None if value == [] else value, descriptor, ignore_override=True
        )
        self._declared.append(name)
        return value
