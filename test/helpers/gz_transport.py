"""Gazebo's own transport library, through its C interface, as it has no Python bindings here.

Import it before rclpy: that brings the system's C++ library, which may be too old for Gazebo's.
"""

import ctypes
import os
import shutil
from pathlib import Path

from google.protobuf import descriptor_pb2, message_factory


def _installed(*patterns):
    """Beside `gz`. In a ROS install, each of Gazebo's libraries has a folder of its own."""
    prefix = Path(shutil.which("gz")).resolve().parents[1]
    folders = prefix, *prefix.parent.glob("gz_*_vendor")
    return max(path for folder in folders for each in patterns for path in folder.glob(each))


_NAME = "libgz-transport[0-9][0-9].so"
_LIBRARY = ctypes.CDLL(str(_installed(f"lib/{_NAME}", f"lib/*/{_NAME}")))
_LIBRARY.gzTransportNodeCreate.restype = ctypes.c_void_p
_CALLBACK = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_void_p
)
_DESCRIPTIONS = _installed("share/gz/protos/gz-msgs*.gz_desc").read_bytes()
TYPES = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(_DESCRIPTIONS).file)


class Transport:
    def __init__(self):
        partition = os.environ["GZ_PARTITION"].encode()
        self._node, self._callbacks = ctypes.c_void_p(_LIBRARY.gzTransportNodeCreate(partition)), []

    def subscribe(self, topic, take):
        """`take` is called in another thread."""

        def call(data, size, kind, _):
            take(TYPES[kind.decode()].FromString(ctypes.string_at(data, size)))

        self._callbacks.append(_CALLBACK(call))
        _LIBRARY.gzTransportSubscribe(self._node, topic.encode(), self._callbacks[-1], None)

    def advertise(self, topic, kind):
        _LIBRARY.gzTransportAdvertise(self._node, topic.encode(), kind.encode())

    def publish_twist(self, topic, speed, turn_rate):
        """The C interface ends a message at its first zero byte, so each number avoids those."""
        twist = TYPES["gz.msgs.Twist"]()
        for part, axis, value in ((twist.linear, "x", speed), (twist.angular, "z", turn_rate)):
            while abs(value) > 1e-4 and b"\0" in bytes(ctypes.c_double(value)):
                value *= 0.99991234567
            if abs(value) > 1e-4:
                setattr(part, axis, value)
        data = twist.SerializeToString()
        _LIBRARY.gzTransportPublish(self._node, topic.encode(), data, b"gz.msgs.Twist")
