"""Real bags of one robot that drives east past three landmarks."""

import math

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from bearing_localization.io.bags.types import message_types
from bearing_localization.io.bags.writer import PlanarMessages, Stamped

START = 1_700_000_000.0
SPEED = 0.1
LANDMARKS = {"a": [0, 0], "b": [6, 0], "c": [3, 6]}
FLEET = f"anchors: {LANDMARKS}\nfollowers: [r1]\nscore_after_s: 5\n"


def true_position(time):
    return 2 + SPEED * (time - START), 2.0


def drive(seconds=10, robot="r1", truth=True, heading=0.0):
    """`heading` is what its odometry claims."""
    messages = PlanarMessages()
    stamped = []
    for step in range(seconds * 10 + 1):
        time = START + step / 10
        x, y = true_position(time)
        stamped.append(messages.odometry(robot, time, SPEED, 0.0, heading=heading))
        for name, (east, north) in LANDMARKS.items():
            stamped.append(messages.bearing(robot, time, name, math.atan2(north - y, east - x)))
        if truth:
            stamped.append(messages.truth(robot, "map", time, x, y, 0.0))
    return stamped


def with_odometry_on_tf(stamped, prefix=""):
    """And with the `map → odom` of the localizer that ran then, which was 50 m wrong."""
    result = []
    for nanoseconds, topic, message in stamped:
        if topic.endswith("/odom"):
            time, topic, message = nanoseconds / 1e9, "/tf", blank("tf2_msgs/msg/TFMessage")
            for parent, child, x in (
                ("/map", f"{prefix}odom", 50.0),
                (f"/{prefix}odom", f"{prefix}base_link", SPEED * (time - START)),
            ):
                joint = stamped_at(time, topic, blank("geometry_msgs/msg/TransformStamped")).message
                joint.header.frame_id, joint.child_frame_id = parent, child
                joint.transform.translation.x, joint.transform.rotation.w = x, 1.0
                message.transforms.append(joint)
        result.append(Stamped(nanoseconds, topic, message))
    return result


def record(path, stamped, storage="mcap", compression="none", version=8, encode=None):
    """`encode` turns a message into its bytes."""
    types = message_types()
    writer = Writer(path, version=version, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for nanoseconds, topic, message in stamped:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types)
            data = encode(message) if encode else types.serialize_cdr(message, kind)
            writer.write(connections[topic], nanoseconds, data)
    return path


def blank(kind):
    """A `rosbags` message with the defaults of rclpy."""
    types = message_types()

    def default(node, detail):
        if node == Nodetype.BASE:
            return {"string": "", "bool": False}.get(detail[0], 0)
        if node == Nodetype.NAME:
            return blank(detail)
        (inner, inner_detail), count = detail
        if inner == Nodetype.BASE:
            return np.zeros(count, inner_detail[0])
        return [blank(inner_detail) for _ in range(count)]

    return types.types[kind](*(default(*spec) for _, spec in types.fielddefs[kind][1]))


def stamped_at(time, topic, message):
    nanoseconds = round(time * 1e6) * 1000
    if header := getattr(message, "header", None):
        header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds, 10**9)
    return Stamped(nanoseconds, topic, message)
