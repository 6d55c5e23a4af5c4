"""One robot's localizer, on its own computer."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import REQUIRED, describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        launch_plans.robot,
        fleet=REQUIRED,
        name=REQUIRED,
        protocol="",
        params_file="",
        use_sim_time="false",
    )
