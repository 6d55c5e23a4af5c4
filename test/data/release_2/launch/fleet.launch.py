"""A localizer for every robot of a fleet, and the monitor."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import REQUIRED, describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        launch_plans.fleet,
        fleet=REQUIRED,
        protocol="",
        params_file="",
        use_sim_time="false",
        record="",
        rviz="false",
    )
