"""Shortcuts for the messages that fill a bag: odometry, orientations, tf and true poses.

`rosbags` builds a dozen objects for one odometry message, of which we need fifteen numbers. Each
function here gives what `rosbags` and `messages` would, five times faster. It takes only
well-formed little-endian CDR, and answers None to leave anything else to `rosbags`.
"""

from __future__ import annotations

import struct
from functools import lru_cache

from bearing_localization.fleet.readings import Imu, Joint, Odometry, Transforms, TruePosition

_LITTLE_ENDIAN = b"\x00\x01"
_STAMP = struct.Struct("<4xiI")
_LENGTH = struct.Struct("<I")

# What follows the frame names is all doubles; those that we skip are written as padding.
_ODOMETRY = struct.Struct("<3d 4d 280x d 3d 16x d d 48x d 48x d 168x")
_IMU = struct.Struct("<4d d 56x d 192x")
_TIME = struct.Struct("<iI")
_POSE = struct.Struct("<3d 4d")


def odometry(data: bytes) -> Odometry | None:
    if parts := _split(data, _ODOMETRY, 2):
        stamp, (frame, child_frame), numbers = parts
        position, orientation, yaw_variance = numbers[:3], numbers[3:7], numbers[7]
        velocity, turn_rate, variances = numbers[8:11], numbers[11], numbers[12:]
        twist = velocity, variances, orientation, turn_rate
        return Odometry(stamp, frame, child_frame, *twist, position, yaw_variance)
    return None


def imu(data: bytes) -> Imu | None:
    if parts := _split(data, _IMU, 1):
        stamp, (frame,), numbers = parts
        return Imu(stamp, frame, None if numbers[4] == -1 else numbers[:4], numbers[5])
    return None


def true_pose(data: bytes) -> TruePosition | None:
    if parts := _split(data, _POSE, 1):
        return TruePosition(parts[0], parts[2][:3], parts[2][3:])
    return None


def transforms(data: bytes, topic: str) -> Transforms | None:
    if data[:2] != _LITTLE_ENDIAN:
        return None
    body, end, joints = bytes(data[4:]), _LENGTH.size, []
    try:
        for _ in range(_LENGTH.unpack_from(body)[0]):
            seconds, nanoseconds = _TIME.unpack_from(body, end)
            parent, end = _frame_at(body, end + _TIME.size)
            child, end = _frame_at(body, end + -end % 4)
            end += -end % 8
            numbers = _POSE.unpack_from(body, end)
            end += _POSE.size
            joints.append(
                (seconds + nanoseconds * 1e-9, Joint(parent, child, numbers[3:], numbers[:3]))
            )
    except (struct.error, UnicodeDecodeError):
        return None
    return Transforms(topic, tuple(joints))


def _frame_at(body: bytes, start: int) -> tuple[str, int]:
    """Its name, and where that ends."""
    end = start + _LENGTH.size + _LENGTH.unpack_from(body, start)[0]
    return body[start + _LENGTH.size : end - 1].decode().removeprefix("/"), end


def _split(
    data: bytes, body: struct.Struct, frame_count: int
) -> tuple[float, tuple[str, ...], tuple[float, ...]] | None:
    body_start = len(data) - body.size
    if body_start < _STAMP.size or data[:2] != _LITTLE_ENDIAN:
        return None
    frames = _frames(data[_STAMP.size : body_start], frame_count)
    if frames is None:
        return None
    seconds, nanoseconds = _STAMP.unpack_from(data)
    return seconds + nanoseconds * 1e-9, frames, body.unpack_from(data, body_start)


@lru_cache(maxsize=1024)
def _frames(block: bytes, count: int) -> tuple[str, ...] | None:
    """`count` strings that fill `block`: each is aligned to 4 bytes, and their end to 8."""
    frames, end = [], 0
    try:
        for _ in range(count):
            start = end + -end % 4 + _LENGTH.size
            end = start + _LENGTH.unpack_from(block, start - _LENGTH.size)[0]
            if end == start or block[end - 1] != 0:
                return None
            frames.append(block[start : end - 1].decode())
    except (struct.error, IndexError, UnicodeDecodeError):
        return None
    return tuple(frames) if end + -end % 8 == len(block) else None
