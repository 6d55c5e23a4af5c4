"""Plain values as ROS messages."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray

from bearing_localization.fleet.readings import POSITION_ONLY, Estimate, Vector
from bearing_localization.geometry.rotations import IDENTITY
from bearing_localization.protocols.digest import Digest
from bearing_localization.protocols.digest import pack as pack_digest
from bearing_localization.protocols.notes import Note, pack


def stamp_of(nanoseconds: int) -> Time:
    whole, part = divmod(nanoseconds, 10**9)
    return Time(sec=whole, nanosec=part)


def set_xyz(vector: Any, values: Sequence[float] | np.ndarray) -> None:
    vector.x, vector.y = float(values[0]), float(values[1])
    vector.z = float(values[2]) if len(values) > 2 else 0.0


def set_xyzw(quaternion: Any, rotation: Vector) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, rotation)


def bearing_message(stamp: Time, frame: str, target: str, direction: Vector) -> TransformStamped:
    message = TransformStamped(child_frame_id=target)
    message.header.stamp, message.header.frame_id = stamp, frame
    set_xyz(message.transform.translation, direction)
    return message


class EstimateWriter:
    """Refills one message, as making a new one costs about as much as a round of the protocol."""

    def __init__(self) -> None:
        self._message = PoseWithCovarianceStamped()
        self._covariance = self._message.pose.covariance.reshape(6, 6)

    def fill(self, stamp: Time, estimate: Estimate) -> PoseWithCovarianceStamped:
        message, dimension = self._message, len(estimate.position)
        message.header.stamp, message.header.frame_id = stamp, estimate.frame
        set_xyz(message.pose.pose.position, estimate.position)
        set_xyzw(message.pose.pose.orientation, estimate.orientation or IDENTITY)
        known = estimate.pose_covariance
        self._covariance[:] = POSITION_ONLY if known is None else known
        self._covariance[:dimension, :dimension] = estimate.covariance
        return message


def digest_message(digest: Digest) -> UInt8MultiArray:
    return UInt8MultiArray(data=array("B", pack_digest(digest)))


class NoteWriter:
    """A note is an array of bytes, labelled with its sender's name."""

    def __init__(self, sender: str) -> None:
        self._message = UInt8MultiArray()
        self._message.layout.dim.append(MultiArrayDimension(label=sender))

    def fill(self, note: Note) -> UInt8MultiArray:
        self._message.data = array("B", pack(note))
        return self._message


def sender_of(note: UInt8MultiArray) -> str:
    return note.layout.dim[0].label if note.layout.dim else ""
