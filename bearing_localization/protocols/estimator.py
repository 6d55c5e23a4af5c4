"""The interface behind which the protocols differ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bearing_localization.fleet.readings import Estimate, Vector
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.protocols.digest import Insight
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.neighbourhood import Neighbourhood
from bearing_localization.protocols.notes import Note
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.faults import Faults
from bearing_localization.sensing.sensors import Sensors
from bearing_localization.sensing.sightings import Ray


@dataclass(frozen=True)
class Context:
    """What an estimator may look at."""

    name: str
    briefing: Briefing
    sensors: Sensors
    neighbourhood: Neighbourhood
    faults: Faults


class Estimator(ABC):
    copies_estimate = False
    """Whether its notes carry the estimate, which pays where neighbours wait for notes anyway."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rotation: np.ndarray | None = np.eye(context.briefing.dimension)
        """From the frame of the robot's rays and travel to the global one, while that is known."""

    @abstractmethod
    def update(self, now: float) -> Estimate:
        """Do one round."""

    def forecast(self, now: float) -> Estimate | None:
        """Between two rounds, if it can tell more than the last one did."""
        return None

    def prepare(self, target: str, ray: Ray) -> Ray:
        """An own sighting, as it is to be used and shared."""
        return ray

    def velocity(self, now: float) -> Vector:
        return self._context.sensors.odometer.velocity(now)

    def complete(self, note: Note, neighbour: Neighbour) -> Note:
        """Add what this protocol tells one neighbour."""
        return note

    def problems(self) -> dict[str, str]:
        """One line for each thing that is being made up for."""
        return {}

    def learned(self) -> dict[str, float]:
        return {}

    def insight(self) -> Insight | None:
        return None

    def suspects(self) -> list[Suspect]:
        """The faults that it has found in the robot's own sensors."""
        return []

    def is_unsure(self) -> bool:
        """Whether the robot's own set-up may be why sightings miss."""
        return False

    def _estimate(self, now: float, position: np.ndarray, covariance: np.ndarray) -> Estimate:
        """With the robot's own orientation passed on."""
        frame, sensors = self._context.briefing.settings.frame, self._context.sensors
        return Estimate(now, frame, position, covariance, sensors.orientation(now))
