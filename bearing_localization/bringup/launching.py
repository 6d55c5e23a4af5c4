"""Turns a launch plan into the actions of `launch` and `launch_ros`."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch_ros.actions import Node

from bearing_localization.bringup.isolation import local_environment
from bearing_localization.bringup.launch_arguments import DESCRIPTIONS, NAMESPACE, Arguments
from bearing_localization.bringup.launch_plans import LaunchPlan
from bearing_localization.bringup.programs import Program
from bearing_localization.fleet.errors import InputError
from bearing_localization.ros.interfaces import how_to_install

REQUIRED = None


def describe(plan: Callable[[Arguments], LaunchPlan], **defaults: str | None) -> LaunchDescription:
    """`defaults` names the launch file's arguments."""
    left_out: list[str] = []

    def note_left_out(context: LaunchContext) -> None:
        left_out[:] = [name for name in defaults if name not in context.launch_configurations]

    def start(context: LaunchContext) -> list[Action]:
        texts = {name: context.launch_configurations[name] for name in defaults}
        texts[NAMESPACE] = context.launch_configurations.get(NAMESPACE, "")
        return _actions(plan(Arguments(texts, left_out)))

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=DESCRIPTIONS[name])
        for name, default in defaults.items()
    ]
    # In a scope of their own, our defaults cannot become those of a later launch file.
    steps = [OpaqueFunction(function=note_left_out), *arguments, OpaqueFunction(function=start)]
    return LaunchDescription([GroupAction(steps)])


def _actions(plan: LaunchPlan) -> list[Action]:
    domain = os.environ.get("ROS_DOMAIN_ID") or 0
    environment = local_environment(domain) if plan.on_this_host else None
    actions: list[Action] = [LogInfo(msg=remark) for remark in plan.remarks]
    for node in plan.nodes:
        files = [plan.params_files[node.name]] if node.name in plan.params_files else []
        actions.append(
            Node(
                package="bearing_localization",
                executable=node.executable,
                name=node.executable,
                namespace=node.namespace,
                parameters=[*files, node.parameters],
                env=environment,
                output="screen",
            )
        )
    for program in plan.programs:
        actions.append(process := _process(program, environment))
        if program.ends_launch:
            actions.append(RegisterEventHandler(OnProcessExit(target_action=process, on_exit=_end)))
    return actions


def _process(program: Program, environment: dict[str, str] | None) -> Action:
    package, (executable, *words) = program.package, program.command
    if package not in get_packages_with_prefixes() or not (
        program.is_node or shutil.which(executable)
    ):
        raise InputError(f"this launch {how_to_install(package)}")
    if program.is_node:
        return Node(package=package, executable=executable, arguments=words, env=environment)
    return ExecuteProcess(
        cmd=program.command, env=environment, additional_env=program.environment, output="screen"
    )


def _end(_: object, context: LaunchContext) -> Action | None:
    return None if context.is_shutdown else Shutdown(reason="the source of /clock has ended")
