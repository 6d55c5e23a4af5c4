"""What robots would measure, given the true poses that a simulator such as Gazebo reports."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Vector
from bearing_localization.fleet.settings import check_settings, setting
from bearing_localization.sensing.faults import Refusal
from bearing_localization.sensing.validation import FARTHEST_M, unit
from bearing_localization.sim.camera import Camera
from bearing_localization.sim.dead_reckoning import DeadReckoning, TruePose

# Poses that are further apart than this say nothing of the motion between them.
LONGEST_GAP_S = 1.0


@dataclass(frozen=True)
class Simulation:
    sighting_rate_hz: float = setting(10.0, "How often each camera looks.", (0.1, 200.0))
    seed: int = setting(0, "Seed of all noise.", (0, 2**32))
    odom_noise_mps: float = setting(0.0, "Slowly changing error of odometry's velocity.", (0, 100))
    yaw_drift_dps: float = setting(0.1, "Drift of the yaw of a robot without a compass.", (0, 90))
    anchor_noise_m: float = setting(0.02, "Scatter of a moving anchor's position.", (0.0, 100.0))

    def __post_init__(self) -> None:
        check_settings(self)


class Measurements(NamedTuple):
    """One robot's, at one stamp. Velocities and sightings are in its body frame."""

    orientation: Vector
    velocity: Vector
    turn_rate: Vector
    dead_reckoned: np.ndarray
    sightings: list[tuple[str, Vector]]
    anchor_position: np.ndarray | None


@dataclass
class _Body:
    rng: np.random.Generator
    odometry: DeadReckoning
    pose: TruePose | None = None


class SimulatedSensors:
    """A 2-D fleet is flattened onto z = 0."""

    def __init__(self, fleet: Fleet, camera: Camera, simulation: Simulation) -> None:
        self._camera, self._simulation, self._moving = camera, simulation, fleet.moving_anchors
        missing = (0, 3 - fleet.network.dimension)
        self._axes = np.pad(np.ones(fleet.network.dimension), missing)
        self._landmarks = {
            name: np.pad(position, missing)
            for name, position in fleet.network.anchors.items()
            if name not in self._moving
        }
        # A generator for each robot, so that the order in which poses arrive changes no noise.
        self._bodies = {}
        for number, name in enumerate(fleet.robots):
            rng = np.random.default_rng([int(simulation.seed), number])
            has_compass = fleet.settings_of(name).compass
            drift = None if has_compass else math.radians(simulation.yaw_drift_dps) * (-1) ** number
            odometry = DeadReckoning(rng, self._axes, simulation.odom_noise_mps, drift)
            self._bodies[name] = _Body(rng, odometry)

    def measure(self, name: str, pose: TruePose) -> Measurements | None:
        """None until two poses give a velocity, also after time has jumped. Raises `Refusal`."""
        if not math.hypot(*pose.position) < FARTHEST_M:
            raise Refusal("bad_pose", "a position that is not finite; check its publisher")
        pose = pose._replace(orientation=unit(pose.orientation, "bad_pose", "an orientation"))
        body = self._bodies[name]
        before, body.pose = body.pose, pose
        if before is None or not 0 < pose.stamp - before.stamp <= LONGEST_GAP_S:
            return None
        reckoned = body.odometry.step(before, pose)
        rate_hz = self._simulation.sighting_rate_hz
        is_due = math.floor(pose.stamp * rate_hz) > math.floor(before.stamp * rate_hz)
        position = self._axes * pose.position
        return Measurements(
            reckoned.orientation,
            reckoned.velocity,
            reckoned.turn_rate,
            reckoned.position,
            self._camera.look(position, pose.orientation, self._others(name, pose.stamp), body.rng)
            if is_due
            else [],
            position + self._axes * body.rng.normal(0.0, self._simulation.anchor_noise_m, 3)
            if is_due and name in self._moving
            else None,
        )

    def _others(self, observer: str, stamp: float) -> dict[str, np.ndarray]:
        """Where everyone else is at `stamp`. A robot whose poses have stopped is out of sight."""
        places = dict(self._landmarks)
        for name, body in self._bodies.items():
            if body.pose and abs(age := stamp - body.pose.stamp) <= LONGEST_GAP_S:
                places[name] = self._axes * body.pose.position + body.odometry.true_velocity * age
        places.pop(observer)
        return places
