"""A fleet with simulated sensors, on this host. The default is the paper's cube."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(launch_plans.demo, fleet="", protocol="", rviz="false")
