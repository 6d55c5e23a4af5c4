"""Gazebo, its bridge and a fleet's nodes: in the example yard, or with `world:=warehouse`."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        launch_plans.gazebo,
        fleet="",
        world="",
        bridge="",
        gui="true",
        protocol="",
        params_file="",
        record="",
        rviz="false",
    )
