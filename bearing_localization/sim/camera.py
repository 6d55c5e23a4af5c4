"""A simulated bearing sensor."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.fleet.settings import check_settings, setting
from bearing_localization.geometry.rotations import invert, rotate
from bearing_localization.sim.random_networks import perturb


@dataclass(frozen=True)
class Camera:
    """Sits at the body's origin, and looks along its x axis."""

    noise_deg: float = setting(0.0, "Scatter of a sighting, on each axis.", (0.0, 45.0))
    range_m: float = setting(1e6, "How far it sees.", (0.0, 1e9))
    field_of_view_deg: float = setting(360.0, "Full angle of the cone that it sees.", (0.0, 360.0))
    dropout: float = setting(0.0, "Share of sightings that it misses.", (0.0, 1.0))
    wrong_identity: float = setting(0.0, "Share of sightings given another's name.", (0.0, 1.0))

    def __post_init__(self) -> None:
        check_settings(self)

    def look(
        self,
        position: np.ndarray,
        orientation: Vector,
        targets: Mapping[str, np.ndarray],
        rng: np.random.Generator,
    ) -> list[tuple[str, Vector]]:
        """Names and unit directions in the body frame. Positions have three coordinates."""
        to_body, least_forward = (
            invert(orientation),
            math.cos(math.radians(self.field_of_view_deg / 2)),
        )
        visible: list[tuple[str, Vector]] = []
        for name, target in targets.items():
            x, y, z = rotate(to_body, tuple((target - position).tolist()))
            distance = math.hypot(x, y, z)
            if 0 < distance <= self.range_m and x / distance >= least_forward - 1e-12:
                visible.append((name, (x / distance, y / distance, z / distance)))
        return self.spoil(visible, list(targets), rng)

    def spoil(
        self, sightings: list[tuple[str, Vector]], names: list[str], rng: np.random.Generator
    ) -> list[tuple[str, Vector]]:
        """Apply dropouts, noise, and mix-ups with other `names`."""
        kept = [sighting for sighting in sightings if rng.random() >= self.dropout]
        if not kept:
            return []
        directions = perturb(np.array([direction for _, direction in kept]), self.noise_deg, rng)
        spoiled = []
        for (name, _), direction in zip(kept, directions.tolist(), strict=True):
            if len(names) > 1 and rng.random() < self.wrong_identity:
                name = str(rng.choice([other for other in names if other != name]))
            spoiled.append((name, tuple(direction)))
        return spoiled
