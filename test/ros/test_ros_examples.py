"""The example params files, and `map → odom` on /tf, with real nodes."""

import math
from pathlib import Path

import live
import numpy as np
import pytest
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from bearing_localization.io.messages import xyz, xyzw
from bearing_localization.ros.outgoing import set_xyz, set_xyzw

ros = live.ros
CONFIG = Path(__file__).resolve().parents[2] / "config"
YARD = str(CONFIG / "yard.yaml")
CART1 = (8, 9, 0)


def start_cart1(ros, *arguments):
    ros.add("bearing_sensor", fleet=YARD)
    child = ros.start(*live.executable("localizer"), "--ros-args", "-r", "__ns:=/cart1", *arguments)
    heard = ros.estimates("cart1")
    ros.wait_for(lambda: heard and math.dist(xyz(heard[-1].pose.pose.position), CART1) < 0.01)
    return child


def stand_still(ros):
    """cart1 faces north. Its odometry began elsewhere, and has it at (2, 1) with a yaw of 30°."""
    odometry, imu = Odometry(child_frame_id="cart1/base_link"), Imu()
    odometry.header.frame_id, imu.header.frame_id = "cart1/odom", "cart1/base_link"
    set_xyz(odometry.pose.pose.position, (2, 1))
    set_xyzw(odometry.pose.pose.orientation, Rotation.from_euler("z", 30, degrees=True).as_quat())
    set_xyzw(imu.orientation, Rotation.from_euler("z", 90, degrees=True).as_quat())

    def publish():
        odometry.header.stamp = imu.header.stamp = ros.now()
        ros.publish("/cart1/imu", imu)
        ros.publish("/cart1/odom", odometry)

    ros.every(0.05, publish)


def test_the_params_file_stands_in_for_a_fleet_file(ros):
    child = start_cart1(ros, "--params-file", CONFIG / "ros/params.yaml")
    assert "rate_hz 10" in child.err
    assert "parameter" not in child.err


def test_the_robot_localization_file_leaves_tf_to_the_filter(ros):
    stand_still(ros)
    path = CONFIG / "ros/robot_localization.yaml"
    child = start_cart1(ros, "-p", f"fleet:={YARD}", "--params-file", path)
    assert ros.node.count_publishers("/tf") == 0
    assert "tf2_msgs" not in child.err and "parameter" not in child.err


def test_map_to_odom_puts_the_robot_at_its_estimate(ros):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes with a ROS install")
    heard = ros.heard("/tf", messages.TFMessage)
    stand_still(ros)
    start_cart1(ros, "-p", f"fleet:={YARD}")

    def agrees():
        transform = heard[-1].transforms[0].transform
        rotation = Rotation.from_quat(xyzw(transform.rotation))
        position = rotation.apply((2, 1, 0)) + xyz(transform.translation)
        is_turned = np.allclose(rotation.as_rotvec(), (0, 0, math.radians(60)))
        return is_turned and math.dist(position, CART1) < 0.01

    ros.wait_for(lambda: heard and agrees())
    (stamped,) = heard[-1].transforms
    assert (stamped.header.frame_id, stamped.child_frame_id) == ("map", "cart1/odom")
