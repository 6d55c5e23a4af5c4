"""Stands in for two nodes that no registry has, and takes their arguments.

relay.py parameter_bridge is for `ros_gz_bridge`, on Gazebo's transport library.
relay.py apriltag_node is for `apriltag_ros`, on the AprilTag library.
"""

import os
import sys
from array import array
from functools import partial
from pathlib import Path

if sys.argv[1] == "parameter_bridge":
    from gz_transport import Transport

import numpy as np
import yaml
from rclpy.node import Node

from bearing_localization.io.detectors import APRILTAG
from bearing_localization.ros.interfaces import message_class
from bearing_localization.ros.runtime import ros_session
from bearing_localization.ros.stopping import StopRequest


def copy(source, target, names):
    for name in names:
        setattr(target, name, getattr(source, name))


def fill(theirs, ours):
    """Returns the header's further entries."""
    stamp = theirs.header.stamp
    entries = {each.key: each.value[0].replace("::", "/") for each in theirs.header.data}
    ours.header.stamp.sec, ours.header.stamp.nanosec = stamp.sec, stamp.nsec
    ours.header.frame_id = entries.get("frame_id", "")
    return entries


def clock(theirs, ours):
    ours.clock.sec, ours.clock.nanosec = theirs.sim.sec, theirs.sim.nsec


def odometry(theirs, ours):
    ours.child_frame_id = fill(theirs, ours).get("child_frame_id", "")
    copy(theirs.pose.position, ours.pose.pose.position, "xyz")
    copy(theirs.pose.orientation, ours.pose.pose.orientation, "xyzw")
    copy(theirs.twist.linear, ours.twist.twist.linear, "xyz")
    copy(theirs.twist.angular, ours.twist.twist.angular, "xyz")


def image(theirs, ours):
    fill(theirs, ours)
    copy(theirs, ours, ("width", "height", "step"))
    ours.encoding, ours.data = "mono8", array("B", theirs.data)


def camera_info(theirs, ours):
    fill(theirs, ours)
    copy(theirs, ours, ("width", "height"))
    ours.distortion_model, ours.d = "plumb_bob", list(theirs.distortion.k)
    ours.k, ours.p = list(theirs.intrinsics.k), list(theirs.projection.p)
    ours.r = list(theirs.rectification_matrix)


CONVERTERS = {"Clock": clock, "Odometry": odometry, "Image": image, "CameraInfo": camera_info}


def parameter_bridge(node):
    def to_ros(publisher, theirs):
        CONVERTERS[type(theirs).__name__](theirs, ours := publisher.msg_type())
        publisher.publish(ours)

    def to_gazebo(topic):
        return lambda twist: transport.publish_twist(topic, twist.linear.x, twist.angular.z)

    node.transport = transport = Transport()
    for entry in yaml.safe_load(Path(node.get_parameter("config_file").value).read_text()):
        kind, ours = message_class(entry["ros_type_name"]), entry["ros_topic_name"]
        theirs = entry["gz_topic_name"]
        if entry["direction"] == "GZ_TO_ROS":
            transport.subscribe(theirs, partial(to_ros, node.create_publisher(kind, ours, 10)))
        else:
            transport.advertise(theirs, entry["gz_type_name"])
            node.create_subscription(kind, ours, to_gazebo(theirs), 10)


def apriltag_node(node):
    from pupil_apriltags import Detector

    family, decimate = (node.get_parameter(name).value for name in ("family", "detector.decimate"))
    detector = Detector(families=f"tag{family}", quad_decimate=decimate)
    publisher = node.create_publisher(message_class(APRILTAG), "detections", 1)

    def detect(image):
        message = publisher.msg_type(header=image.header)
        for tag in detector.detect(np.reshape(image.data, (image.height, image.width))):
            if not tag.hamming:
                found = message_class("apriltag_msgs/msg/AprilTagDetection")()
                found.family, found.id = tag.tag_family.decode(), tag.tag_id
                pixels = [tag.center.tolist(), *tag.corners.tolist()]
                for point, pixel in zip([found.centre, *found.corners], pixels, strict=True):
                    point.x, point.y = pixel
                message.detections.append(found)
        publisher.publish(message)

    node.create_subscription(message_class("sensor_msgs/msg/Image"), "image_rect", detect, 10)


if __name__ == "__main__":
    stop, name = StopRequest(), sys.argv[1]
    with ros_session(sys.argv[1:]) as executor:
        node = Node(name, automatically_declare_parameters_from_overrides=True)
        {"parameter_bridge": parameter_bridge, "apriltag_node": apriltag_node}[name](node)
        executor.add_node(node)
        while not stop.is_set:
            executor.spin_once(timeout_sec=0.1)
        os._exit(0)  # Gazebo's threads would call back into a node that is gone.
