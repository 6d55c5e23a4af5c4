"""A fleet's nodes on this host, fed by one bag or several, on /clock."""

from launch import LaunchDescription

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launching import REQUIRED, describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        launch_plans.replay,
        fleet=REQUIRED,
        bag=REQUIRED,
        rate="1",
        protocol="",
        params_file="",
        record="",
        rviz="false",
    )
