"""Robots that fly smooth loops among anchors, with a camera and imperfect odometry."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Arrival, Bearing, Odometry, TruePosition
from bearing_localization.geometry.rotations import compose, from_rpy, invert, rotate
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S, Briefing
from bearing_localization.sim.camera import Camera

_STEP_S = 0.05
_STEPS_PER_IMAGE = 4
_SCALE_SIGMA = 0.05


class Flight:
    """Each sensor errs as much as the fleet's settings declare. A 2-D fleet stays level."""

    def __init__(self, fleet: Fleet, camera: Camera, seed: int, speed_mps: float = 1.0) -> None:
        self._briefing = briefing = Briefing.of(fleet)
        self._camera = camera
        self._rng = rng = np.random.default_rng(seed)
        self._names = fleet.network.followers
        self._anchors = {name: _in_3d(p) for name, p in fleet.network.anchors.items()}
        self._axes = _in_3d(np.ones(briefing.dimension))
        shape = (len(self._names), 3)
        half_box = _in_3d(np.ptp(fleet.network.anchor_positions, axis=0)) / 2
        self._centres = _in_3d(briefing.centre) + rng.uniform(-0.4, 0.4, shape) * half_box
        self._radii = rng.uniform(0.2, 0.4, shape) * half_box
        self._rates = rng.uniform(0.5, 1.0, shape) * speed_mps / self._radii.max()
        self._phases = rng.uniform(0, 2 * math.pi, shape)
        self._scales = rng.normal(1.0, _SCALE_SIGMA, len(self._names))
        heading_sigma = math.radians(fleet.settings.heading_sigma_deg)
        self._heading_errors = rng.normal(0.0, heading_sigma, len(self._names))

    def carry(self, name: str, displacement: np.ndarray) -> None:
        """Move a robot at once, unknown to its odometry."""
        self._centres[self._names.index(name)] += _in_3d(displacement)

    def arrivals(self, duration_s: float, start: float = 100.0) -> Iterator[Arrival]:
        rng, sigma = self._rng, self._briefing.odom_sigma
        kept = math.exp(-_STEP_S / VELOCITY_MEMORY_S)
        errors = rng.normal(0.0, sigma, self._centres.shape)
        for step in range(round(duration_s / _STEP_S)):
            time = start + step * _STEP_S
            angles = self._rates * time + self._phases
            places = self._centres + self._radii * np.sin(angles)
            errors = kept * errors + rng.normal(0.0, sigma * math.sqrt(1 - kept**2), errors.shape)
            velocities = self._radii * self._rates * np.cos(angles) * self._scales[:, None]
            velocities += errors * self._axes
            everyone = {**self._anchors, **dict(zip(self._names, places, strict=True))}
            for row, name in enumerate(self._names):
                roll, pitch = (0.2 * self._axes[2] * np.sin(angles[row, :2])).tolist()
                attitude = from_rpy(roll, pitch, float(angles[row, 0]))
                believed = compose(from_rpy(0.0, 0.0, self._heading_errors[row]), attitude)
                velocity = rotate(invert(attitude), tuple(velocities[row].tolist()))
                body = f"{name}/base_link"
                yield Arrival(time, name, TruePosition(time, tuple(places[row].tolist())))
                yield Arrival(
                    time, name, Odometry(time, "odom", body, velocity, (0, 0, 0), believed)
                )
                if step % _STEPS_PER_IMAGE == 0:
                    others = {other: p for other, p in everyone.items() if other != name}
                    for target, direction in self._camera.look(places[row], attitude, others, rng):
                        yield Arrival(time, name, Bearing(time, body, target, direction))


def _in_3d(vector: np.ndarray) -> np.ndarray:
    return np.pad(vector, (0, 3 - len(vector)))
