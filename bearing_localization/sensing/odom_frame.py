"""Where odometry's own frame lies in the global frame. It feeds tf, never an estimate."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Estimate, Odometry, Vector
from bearing_localization.geometry.rotations import compose, invert, rotate
from bearing_localization.sensing.frames import BODY
from bearing_localization.sensing.history import ODOMETRY_TIMEOUT_S
from bearing_localization.sensing.sensors import Sensors
from bearing_localization.sensing.validation import FARTHEST_M


def odom_frame_pose(
    sensors: Sensors, estimate: Estimate, odometry: Odometry
) -> tuple[np.ndarray, Vector] | None:
    """Translation and rotation, or None if the odometry is stale or broken."""
    stamp = odometry.stamp or estimate.stamp
    then, now = sensors.orientation(stamp), sensors.orientation(estimate.stamp)
    length = math.hypot(*odometry.orientation)
    if (
        then is None
        or now is None
        or abs(estimate.stamp - stamp) > ODOMETRY_TIMEOUT_S
        or not (0 < length < math.inf and math.hypot(*odometry.position) < FARTHEST_M)
    ):
        return None
    correction = compose(estimate.orientation or now, invert(now))
    body = compose(correction, then)
    child_in_odom = tuple(component / length for component in odometry.orientation)
    child_on_body = sensors.frames.sensor_rotation(odometry.frame, odometry.child_frame)
    rotation = compose(compose(body, child_on_body), invert(child_in_odom))
    since = np.subtract(sensors.odometer.travel(estimate.stamp), sensors.odometer.travel(stamp))
    lever = rotate(body, (sensors.frames.find(odometry.child_frame) or BODY).offset)
    padding = (0, 3 - len(since))
    if len(since) == 2:
        lever = (*lever[:2], max(lever[2], 0.0))  # A footprint stays on the floor.
    travelled = rotate(correction, tuple(np.pad(since, padding)))
    child = np.pad(estimate.position, padding) - travelled + lever
    return child - rotate(rotation, odometry.position), rotation
