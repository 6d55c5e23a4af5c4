"""The robot's travel and turning so far, by its own sensors alone."""

from __future__ import annotations

from typing import NamedTuple

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.rotations import yaw_of
from bearing_localization.sensing.sensors import Sensors


class DeadReckoning(NamedTuple):
    """Only the difference of two has a meaning. What arrives late shows in the next one."""

    time: float
    travel: Vector
    velocity: Vector
    has_odometry: bool
    orientation: Vector | None
    yaw: float | None
    """The latest that was known, less its jumps, and counting whole turns."""
    jumped: float


def dead_reckon(sensors: Sensors, now: float, before: DeadReckoning | None) -> DeadReckoning:
    odometer, orientation, jumped = (
        sensors.odometer,
        sensors.orientation(now),
        sensors.attitude.jumped,
    )
    yaw = before.yaw if before else None
    if orientation:
        latest = yaw_of(orientation) - jumped
        yaw = latest if yaw is None else yaw + wrap(latest - yaw)
    motion = odometer.travel(now), odometer.velocity(now), odometer.is_running(now)
    return DeadReckoning(now, *motion, orientation, yaw, jumped)


def turn_between(earlier: DeadReckoning, later: DeadReckoning) -> float:
    return 0.0 if earlier.yaw is None or later.yaw is None else later.yaw - earlier.yaw
