"""A compass as a measurement, which the sightings can correct and outvote.

A filter that believed a wrong compass would take the misfit for noise, and so would its
neighbours. So a compass starts on trial: it holds the yaw only loosely, and its declared
precision goes into the published pose alone, as far as the sightings agree with it.
"""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from bearing_localization.geometry.angles import wrap
from bearing_localization.geometry.probability import CLEAR, SUSPICIOUS
from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model import fusion
from bearing_localization.protocols.tracking.model.priors import by_rays_alone, unrefuted
from bearing_localization.protocols.tracking.model.state import Belief
from bearing_localization.protocols.tracking.model.times import MOMENT_S
from bearing_localization.sensing.attitude import Attitude
from bearing_localization.sensing.briefing import Briefing

DOUBT_VARIANCE = math.radians(7.0) ** 2
"""What is added to the variance of a compass on trial."""
_TRIAL_S = 10.0


class Standing(Enum):
    ON_TRIAL = auto()
    TRUSTED = auto()
    OUTVOTED = auto()
    ABSENT = auto()


def declared_variance(briefing: Briefing, attitude: Attitude) -> float:
    """Infinite without a compass."""
    if not briefing.settings.compass:
        return math.inf
    return math.radians(briefing.settings.heading_sigma_deg) ** 2 + attitude.yaw_variance + 1e-12


class Compass:
    def __init__(
        self, briefing: Briefing, attitude: Attitude, now: float, is_outvoted: bool
    ) -> None:
        self._briefing, self._attitude = briefing, attitude
        self.standing = Standing.ON_TRIAL
        self._checkable_at = now
        self._grip = self.variance + DOUBT_VARIANCE
        """The variance with which it holds the belief's yaw near zero."""
        self._disagreed_at = now
        self._alleged = math.inf
        """The yaw that the sightings last showed it to miss. Their mere silence clears nothing."""
        if is_outvoted or not briefing.settings.compass:
            self._outvote(now)

    @property
    def variance(self) -> float:
        return declared_variance(self._briefing, self._attitude)

    @property
    def hold(self) -> tuple[float, float] | None:
        """The declared variance and the grip, while the yaw is steady."""
        return (min(self.variance, self._grip), self._grip) if self._grip < math.inf else None

    def _outvote(self, now: float) -> None:
        self.standing = Standing.OUTVOTED if self._briefing.settings.compass else Standing.ABSENT
        self._grip, self._disagreed_at = math.inf, now

    def review(self, now: float, belief: Belief, is_checkable: bool) -> None:
        if not self._briefing.settings.compass or self._attitude.imu_silence_s:
            self.standing, self._grip = Standing.ABSENT, math.inf
            return
        row, variance = belief.layout.yaw, self.variance
        belief.mean[row] = wrap(belief.mean[row])
        if variance > self._grip:
            belief.add_noise(row, variance - self._grip)
            self._grip = variance
        if is_checkable:
            self._checkable_at = now
        error, uncertainty = by_rays_alone(belief.mean[row], belief.variance(row), self._grip)
        disagreement = error**2 / (variance + uncertainty)
        if disagreement > CLEAR**2:
            self._alleged = error
        is_unrefuted = (error - self._alleged) ** 2 < SUSPICIOUS**2 * uncertainty
        if self.standing is Standing.TRUSTED:
            if disagreement > CLEAR**2:
                self._retry(now, belief)
        elif disagreement > CLEAR**2:
            self._outvote(now)
        elif disagreement > SUSPICIOUS**2 or is_unrefuted:
            self._disagreed_at = now
        # A trial ends early where the sightings are too few to check a heading.
        elif now - self._disagreed_at > _TRIAL_S or (
            self.standing is Standing.ON_TRIAL and now - self._checkable_at > MOMENT_S / 2
        ):
            self._regrip(belief, variance)
            self.standing, self._alleged = Standing.TRUSTED, math.inf

    def _retry(self, now: float, belief: Belief) -> None:
        if self.standing is Standing.TRUSTED:
            self._regrip(belief, self.variance + DOUBT_VARIANCE)
            self.standing, self._disagreed_at = Standing.ON_TRIAL, now
            self._checkable_at = now

    def slip(self, now: float, belief: Belief, turn: float) -> None:
        """The yaw has jumped by about this much."""
        self._retry(now, belief)
        belief.add_noise(belief.layout.yaw, turn**2)
        self._grip += turn**2
        self._alleged = belief.mean[belief.layout.yaw] + turn

    def error(self, belief: Belief) -> float:
        """By how much the compass reads too far counter-clockwise, where that is beyond doubt."""
        is_outvoted = self.standing is Standing.OUTVOTED
        yaw = float(belief.mean[belief.layout.yaw])
        return (
            -yaw
            if is_outvoted
            and yaw**2 > CLEAR**2 * (self.variance + belief.variance(belief.layout.yaw))
            else 0.0
        )

    def extra_information(self, belief: Belief) -> float:
        """Of the yaw being zero, beyond what the belief holds, for the published pose."""
        if self.standing is not Standing.ON_TRIAL:
            return 0.0
        row = belief.layout.yaw
        return unrefuted(belief.mean[row], belief.variance(row), self._grip, self.variance)

    def _regrip(self, belief: Belief, grip: float) -> None:
        row, change = belief.layout.yaw, 1 / grip - 1 / self._grip
        if change > 0:
            jacobian, nothing = (
                np.eye(len(belief.mean))[row : row + 1],
                np.zeros((1, SHARED_ERRORS)),
            )
            reading = fusion.Measurement(
                -belief.mean[row : row + 1], jacobian, nothing, {}, np.array([[1 / change]])
            )
            inverse = 1 / fusion.innovation_covariance(belief, reading)
            fusion.fuse(belief, reading, fusion.gain_of(belief, reading, inverse))
        else:
            # Whatever followed from the yaw is in doubt with it.
            column = belief.column(row)
            column[belief.layout.scale : belief.layout.size] = 0.0
            belief.private[:] += (grip - self._grip) * np.outer(column, column) / column[row] ** 2
        self._grip = grip
