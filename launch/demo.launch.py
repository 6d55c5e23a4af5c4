"""A fleet with simulated sensors, on this host. The default is the paper's cube."""

from bearing_localization.ros import launch_plans
from bearing_localization.ros.launching import describe


def generate_launch_description():
    return describe(launch_plans.demo, fleet="", protocol="", rviz="false")
