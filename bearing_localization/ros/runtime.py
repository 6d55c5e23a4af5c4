"""Starts rclpy, makes nodes, and spins them until asked to stop."""

from __future__ import annotations

import importlib
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from bearing_localization.fleet.errors import InputError
from bearing_localization.ros.stopping import StopRequest

try:
    # Far cheaper for a fast /clock and for many nodes, where rclpy has it.
    from rclpy.experimental import EventsExecutor as Executor
except ImportError:
    Executor = SingleThreadedExecutor

_NODES = {"localizer": "Localizer", "monitor": "MonitorNode", "bearing_sensor": "BearingSensor"}
_POLL_S = 0.1
# By words in rcl's message; the first that fits counts.
_FIXES = {
    "same type": "give every number in a list a decimal point, as in [0.0, 2.5], and quote names",
    "Error opening": "check the file's path",
    "params file": "a params file starts with `/**:` and then `ros__parameters:`",
    "remap rule": "write it like `-r __ns:=/r1` or `-r bearings:=/camera/bearings`",
    "override rule": "write it like `-p rate_hz:=10`",
}


@contextmanager
def ros_session(arguments: list[str] | None = None, plain: bool = False) -> Iterator[Any]:
    """An executor, whose nodes are destroyed at the end. `arguments` default to the process's."""
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's errors for bad arguments share no base class.
        raise InputError(_explained(str(error))) from None
    executor = SingleThreadedExecutor() if plain else Executor()
    try:
        yield executor
    finally:
        nodes = executor.get_nodes()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown()


def run_nodes(plans: Sequence[tuple[str, str | None, dict[str, Any]]], stop: StopRequest) -> None:
    # Where many nodes follow a fast /clock, its events would pile up ahead of their timers.
    shares_clock = len(plans) > 1 and any(plan[2].get("use_sim_time") for plan in plans)
    with ros_session(plain=shares_clock) as executor:
        for executable, namespace, parameters in plans:
            if not stop.is_set:
                executor.add_node(make_node(executable, namespace, parameters))
        while not stop.is_set:
            try:
                executor.spin_once(timeout_sec=_POLL_S)
            except Exception:
                # A message that cannot be decoded, or a bug, must not take a robot's position away.
                get_logger("bearing_localization").error(
                    traceback.format_exc(), throttle_duration_sec=10.0
                )


def make_node(executable: str, namespace: str | None, parameters: dict[str, Any]) -> Node:
    node_class = getattr(importlib.import_module(f"{__package__}.{executable}"), _NODES[executable])
    overrides = [Parameter(name, value=value) for name, value in parameters.items()]
    try:
        return node_class(namespace=namespace, parameter_overrides=overrides)
    except InvalidParameterTypeException as error:
        # ROS declares its own parameters, such as use_sim_time, and all of them are flags.
        raise InputError(f"{error}: write true or false") from None


def _explained(error: str) -> str:
    cause = " ".join(re.sub(r", at \S+:\d+", "", error).split())
    fix = next((fix for sign, fix in _FIXES.items() if sign in cause), "check the ROS environment")
    return f"ROS did not start ({cause}): {fix}"
