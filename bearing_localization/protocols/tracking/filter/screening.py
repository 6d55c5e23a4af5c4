"""Decides which rays of a round are fused, and where the motion is to blame in their place."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bearing_localization.geometry.probability import CLEAR, gate
from bearing_localization.protocols.tracking.filter import outliers
from bearing_localization.protocols.tracking.filter.trust import Trust
from bearing_localization.protocols.tracking.model import fusion
from bearing_localization.protocols.tracking.model.compass import Compass
from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.state import Belief, Noise

# Motion has heavy tails too: a jolt is this many times its usual variance.
_JOLT = 25.0
# A larger jump of the yaw is believed only once the rays have insisted on it.
_SUDDEN_TURN = math.radians(8)
# An outvoted line counts as fitting only within this share of the gate.
_RETURN_SHARE = 0.3
# No ray that misses by more than this and the yaw's doubt can be linearized.
_LARGEST_MISS = math.radians(35)


@dataclass
class Screening:
    belief: Belief
    noise: NoiseModel
    trust: Trust
    compass: Compass
    has_odometry: bool

    def test(
        self,
        now: float,
        observations: list[Observation],
        measurement: Measurement,
        usable: np.ndarray,
    ) -> tuple[outliers.Inliers, np.ndarray]:
        """The rays to fuse, and those that fit. Where most miss, the motion is questioned first."""
        belief, innovations = self.belief, measurement.innovations
        covariance = fusion.innovation_covariance(belief, measurement)
        is_heard = usable & [not self.trust.is_outvoted(each.line) for each in observations]
        width = len(innovations) // len(observations)
        squares, limit = self._squared_misses(measurement, covariance, width), gate(width)
        if squares[is_heard].sum() > gate(max(width, 2)):
            heard = [each for each, is_used in zip(observations, is_heard, strict=True) if is_used]
            rows = np.repeat(is_heard, width)
            if self._turn(now, heard, measurement.of_rays(is_heard), covariance[rows][:, rows]):
                covariance = fusion.innovation_covariance(belief, measurement)
                squares = self._squared_misses(measurement, covariance, width)
        # With a steady yaw, a new line that misses is more likely a reflection than a tail.
        has_tail = self.compass.hold is None
        tails = [has_tail or self.trust.is_known(now, each.line) for each in observations]
        is_near = squares < np.where(tails, outliers.TAIL * limit, limit)
        farthest = _LARGEST_MISS**2 + CLEAR**2 * belief.variance(belief.layout.yaw)
        is_possible = is_heard & ((innovations.reshape(-1, width) ** 2).sum(axis=1) < farthest)
        if observations[0].ray.square:
            is_possible = is_heard  # Corners are linearized where they are seen.
        found = outliers.inliers(innovations, covariance, is_possible & is_near)
        lines = {
            each.line for each, may_fit in zip(observations, is_possible, strict=True) if may_fit
        }
        if (
            2 * np.count_nonzero(found.rays) <= np.count_nonzero(is_possible)
            and len(lines) > self.has_odometry
        ):
            found = self._jolt(measurement, covariance, is_possible, found)
        return found, found.rays | (~is_heard & (squares < _RETURN_SHARE * limit))

    def _squared_misses(
        self, measurement: Measurement, covariance: np.ndarray, width: int
    ) -> np.ndarray:
        """Of each ray alone. A compass on trial is believed here, or any echo would pass."""
        belief, innovations = self.belief, measurement.innovations
        if information := self.compass.extra_information(belief):
            yaw = belief.layout.yaw
            cross = (
                measurement.jacobian @ belief.column(yaw)
                + measurement.borrowed @ belief.shared[yaw]
            )
            gain = cross / (belief.variance(yaw) + 1 / information)
            innovations = innovations + gain * belief.mean[yaw]
            covariance = covariance - gain[:, None] * cross
        return outliers.misses_alone(innovations, covariance, width)

    def _turn(
        self, now: float, heard: list[Observation], measurement: Measurement, covariance: np.ndarray
    ) -> bool:
        """Let the yaw jump, if that is what two or more of the robot's own lines ask for."""
        belief, own = self.belief, {each.line for each in heard if each.line.is_own}
        if len(own) < 2:
            return False
        swings = measurement.jacobian[:, belief.layout.yaw]
        turn = outliers.common_turn(measurement.innovations, covariance, swings)
        # Two reflections can agree by chance, which is no reason to doubt a steady compass.
        needed = 2 + (self.compass.hold is not None and belief.layout.dimension == 2)
        if not turn or (abs(turn) > _SUDDEN_TURN and len(own & self.trust.objectors) < needed):
            return False
        if abs(turn) <= _SUDDEN_TURN and self.compass.hold is None:
            return False  # A free yaw has its own noise, which is learned.
        self.compass.slip(now, belief, turn)
        return True

    def _jolt(
        self,
        measurement: Measurement,
        covariance: np.ndarray,
        heard: np.ndarray,
        found: outliers.Inliers,
    ) -> outliers.Inliers:
        kinds = [Noise.ODOMETRY] if self.has_odometry else [Noise.MANOEUVRE, Noise.ACCELERATION]
        growth = np.zeros(len(Noise))
        growth[[*kinds, Noise.WANDER, Noise.TURNING]] = _JOLT
        jacobian, added = measurement.jacobian, self.belief.widening(growth)
        wider = covariance + jacobian @ added.sum(axis=0) @ jacobian.T
        then = outliers.inliers(measurement.innovations, wider, heard)
        won = np.count_nonzero(then.rays & ~found.rays)
        if (
            np.count_nonzero(then.rays) <= 0.75 * np.count_nonzero(heard)
            or won <= self.has_odometry
            or not then.agree_with_prior()
        ):
            return found
        self.belief.widen(added)
        self.noise.raise_levels(growth > 0)
        return then
