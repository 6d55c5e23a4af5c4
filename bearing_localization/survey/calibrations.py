"""What a survey has learned of the sensors, in the units that people use."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.geometry.bundle.graph import Lens, Motion
from bearing_localization.protocols.diagnosis.advice import fitted_mount
from bearing_localization.sensing.drives.building import Site

# A drive has revealed a value once its σ is below this share of its prior's.
_REVEALED = 0.7


def calibrations_of(site: Site, sigmas: np.ndarray) -> dict[str, dict[str, object]]:
    """By robot, of its longest drive. What that has not revealed is left out."""
    graph = site.graph
    found: dict[str, dict[str, object]] = {}
    is_revealed, values = sigmas < _REVEALED * graph.tolerances, graph.calibrations
    for track in np.argsort(np.bincount(graph.robots)).tolist():
        index = graph.motion_index(track)
        motion = values[index]
        told = {
            "odom_scale": (Motion.TRAVEL, 1 / (1 + motion[Motion.TRAVEL])),
            "odom_turn_scale": (Motion.TURN, 1 / (1 + motion[Motion.TURN])),
            "odom_bend_deg_per_m": (Motion.BEND, math.degrees(motion[Motion.BEND])),
            "odom_drift_dps": (Motion.DRIFT, math.degrees(motion[Motion.DRIFT])),
            "extra_latency_s": (Motion.LAG, motion[Motion.LAG]),
        }
        found[site.robots[track]] = {
            key: _rounded(value) for key, (row, value) in told.items() if is_revealed[index[row]]
        }
    for number, (robot, seen) in enumerate(site.sensors):
        index = graph.lens_index(number)
        sensor: dict[str, object] = {}
        if seen.calibration and is_revealed[index[Lens.FOCAL]]:
            sensor["focal_scale"] = _rounded(math.exp(values[index[Lens.FOCAL]]))
        if seen.frame.on_body and is_revealed[index[Lens.YAW : Lens.X]].any():
            sensor["rpy_deg"] = [round(angle, 2) for angle in fitted_mount(graph, number, seen)]
        if sensor:
            found[robot][seen.frame_name] = sensor
    return found


def _rounded(value: float) -> float:
    return round(float(value), 4)
