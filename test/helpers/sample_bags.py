"""Real bags of one robot that drives east past three landmarks."""

import math

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from bearing_localization.io.bags.reader import message_types
from bearing_localization.io.bags.writer import PlanarMessages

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
