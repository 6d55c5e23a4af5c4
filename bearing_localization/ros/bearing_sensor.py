"""Simulated sensors: sightings from the fleet file, or from a simulator's true poses."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from bearing_localization.core.readings import Vector
from bearing_localization.ros import topics
from bearing_localization.ros.diagnostics import ProblemLog
from bearing_localization.ros.outgoing import bearing_message
from bearing_localization.ros.parameters import Parameters
from bearing_localization.sim.camera import Camera
from bearing_localization.sim.standing import sightings_of


class BearingSensor(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            "bearing_sensor", automatically_declare_parameters_from_overrides=True, **options
        )
        given = Parameters(self)
        self._fleet = fleet = given.fleet()
        self._camera = given.table(Camera())
        ProblemLog(self).write(given.problems(sys.argv))
        self._rng = np.random.default_rng(0)
        self._bearings = {
            name: self.create_publisher(TransformStamped, f"/{name}/bearings", topics.reliable(100))
            for name in fleet.robots
        }
        self._standing: dict[str, list[tuple[str, Vector]]] = {}
        for observer, target, direction in sightings_of(fleet.network):
            self._standing.setdefault(observer, []).append((target, direction))
        self.create_timer(0.1, self._look)

    def _look(self) -> None:
        stamp, frame = self.get_clock().now().to_msg(), self._fleet.settings.frame
        names = list(self._fleet.network.names)
        for observer, sightings in self._standing.items():
            for target, direction in self._camera.spoil(sightings, names, self._rng):
                self._bearings[observer].publish(bearing_message(stamp, frame, target, direction))
