"""The interface behind which the protocols differ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bearing_localization.core.readings import Vector
from bearing_localization.protocols.neighbourhood import Neighbourhood
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults
from bearing_localization.sensing.sensors import Ray, Sensors


@dataclass(frozen=True)
class Context:
    """What an estimator may look at."""

    name: str
    briefing: Briefing
    sensors: Sensors
    neighbourhood: Neighbourhood
    faults: Faults


class Estimator(ABC):
    def __init__(self, context: Context) -> None:
        self._context = context
        self.hops = 0
        """How many sightings away the nearest anchor, or robot with a fix of its own, is."""

    @abstractmethod
    def update(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Do one round, and return the position and its covariance."""

    def prepare(self, target: str, ray: Ray) -> Ray:
        """An own sighting, as it is to be used and shared."""
        return ray

    def velocity(self, now: float) -> Vector:
        return self._context.sensors.odometer.velocity(now)

    def bundle_for(self, neighbour: str) -> np.ndarray | None:
        """What this protocol tells one neighbour."""
        return None
