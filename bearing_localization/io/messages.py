"""ROS messages as plain readings. Messages from rclpy and from bags have the same fields."""

from __future__ import annotations

from typing import Any

import numpy as np

from bearing_localization.fleet.readings import (
    NOT_ESTIMATED,
    Bearing,
    Calibration,
    Estimate,
    Hint,
    Imu,
    Joint,
    Odometry,
    StaticTransforms,
    Transforms,
    Vector,
)


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def xyz(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> Vector:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def bearing_from(message: Any) -> Bearing:
    """From a geometry_msgs/TransformStamped."""
    header, direction = message.header, xyz(message.transform.translation)
    return Bearing(seconds(header.stamp), header.frame_id, message.child_frame_id, direction)


def odometry_from(message: Any) -> Odometry:
    """From a nav_msgs/Odometry."""
    covariance = message.twist.covariance
    return Odometry(
        seconds(message.header.stamp),
        message.header.frame_id,
        message.child_frame_id,
        xyz(message.twist.twist.linear),
        (float(covariance[0]), float(covariance[7]), float(covariance[14])),
        xyzw(message.pose.pose.orientation),
        message.twist.twist.angular.z,
        xyz(message.pose.pose.position),
        float(message.pose.covariance[35]),
    )


def imu_from(message: Any) -> Imu:
    """From a sensor_msgs/Imu, where a first variance of -1 means "no orientation"."""
    has_orientation = message.orientation_covariance[0] != -1
    orientation = xyzw(message.orientation) if has_orientation else None
    variance = float(message.orientation_covariance[8])
    return Imu(seconds(message.header.stamp), message.header.frame_id, orientation, variance)


def calibration_from(message: Any, camera: int) -> Calibration:
    """From a sensor_msgs/CameraInfo."""
    return Calibration(
        message.header.frame_id,
        camera,
        (message.width, message.height),
        message.distortion_model,
        tuple(message.d.tolist()),
        tuple(message.k.tolist()),
        tuple(message.r.tolist()),
        tuple(message.p.tolist()),
        (message.binning_x, message.binning_y),
        (message.roi.x_offset, message.roi.y_offset),
    )


def static_transforms_from(message: Any, topic: str) -> StaticTransforms:
    """From a tf2_msgs/TFMessage."""
    return StaticTransforms(topic, tuple(map(_joint_from, message.transforms)))


def transforms_from(message: Any, topic: str) -> Transforms:
    """From a tf2_msgs/TFMessage."""
    joints = ((seconds(each.header.stamp), _joint_from(each)) for each in message.transforms)
    return Transforms(topic, tuple(joints))


def _joint_from(stamped: Any) -> Joint:
    names = (name.removeprefix("/") for name in (stamped.header.frame_id, stamped.child_frame_id))
    parent, child = names
    return Joint(
        parent, child, xyzw(stamped.transform.rotation), xyz(stamped.transform.translation)
    )


def hint_from(message: Any) -> Hint:
    """From a geometry_msgs/PoseWithCovarianceStamped."""
    header, pose, covariance = message.header, message.pose.pose, message.pose.covariance
    place = xyz(pose.position), xyzw(pose.orientation)
    return Hint(seconds(header.stamp), header.frame_id, *place, covariance.reshape(6, 6))


def estimate_from(message: Any, dimension: int) -> Estimate:
    """From a geometry_msgs/PoseWithCovarianceStamped."""
    pose = message.pose
    covariance = pose.covariance.reshape(6, 6)
    return Estimate(
        seconds(message.header.stamp),
        message.header.frame_id,
        np.array(xyz(pose.pose.position)[:dimension]),
        covariance[:dimension, :dimension],
        xyzw(pose.pose.orientation),
        covariance if 0 < covariance[5, 5] < NOT_ESTIMATED else None,
    )
