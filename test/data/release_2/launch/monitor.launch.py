"""The monitor alone, for a fleet whose robots start their own localizers."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import REQUIRED, describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        launch_plans.monitor,
        fleet=REQUIRED,
        protocol="",
        params_file="",
        use_sim_time="false",
        record="",
        rviz="false",
    )
