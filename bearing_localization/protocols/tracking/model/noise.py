"""Learns the size of each kind of error from the innovations, by recursive maximum likelihood.

A level is the logarithm of a variance over its first guess. The belief carries the derivatives of
its covariance and its mean by each level, and so each round gives the slope of the likelihood.
"""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.state import Belief, Noise
from bearing_localization.protocols.tracking.model.times import BIAS_S, MEMORY_S
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.squares import CORNER_SIGMA_PX

IMU_TILT_SIGMA = math.radians(2.0)
# A level's range, and the variance of its first guess. Little data can show that an error is
# large, but much is needed to show that it stays small, so the ranges are lopsided.
_PRIORS = {
    Noise.SCATTER: (-5.0, 9.0, 1.0),
    Noise.BIAS: (-2.0, 11.0, 1.0),
    Noise.RENEWAL: (-3.0, 2.0, 3.0),
    Noise.ODOMETRY: (-4.0, 9.0, 2.0),
    Noise.MANOEUVRE: (-3.0, 9.0, 3.0),
    Noise.ACCELERATION: (-3.0, 9.0, 6.0),
    Noise.WANDER: (-3.0, 10.0, 0.7),
    Noise.TURNING: (-4.0, 8.0, 2.0),
    Noise.TILT: (-5.0, 3.0, 2.0),
    Noise.CORNER: (-3.0, 6.0, 1.0),
}
_LOWEST, _HIGHEST, _SPREADS = np.array([_PRIORS[kind] for kind in Noise]).T
_LARGEST_STEP = 0.5
_FORGETTING_S = 150.0
# The bias over the scatter: as a first guess, and at least. A fit absorbs part of any
# bias, so some is allowed for even if none shows.
_BIAS_SHARE, _LEAST_BIAS_SHARE = 0.3, 0.15
# An error that changes smoothly looks small from one ray to the next. So the scatter is at least
# this share of the bias, at the first guess of its renewal; and it falls below this
# level only where it stays above twice the bias's peak.
_LEAST_SCATTER_SHARE, _SMOOTH_LEVEL = 0.3, -1.0
_LEARNED_FROM_THE_POSE = (Noise.BIAS, Noise.ODOMETRY, Noise.WANDER, Noise.TURNING)


class NoiseModel:
    def __init__(self, briefing: Briefing) -> None:
        sigmas = {
            Noise.SCATTER: briefing.bearing_sigma,
            Noise.BIAS: _BIAS_SHARE * briefing.bearing_sigma,
            Noise.RENEWAL: BIAS_S**-0.5,
            Noise.ODOMETRY: briefing.odom_sigma,
            Noise.MANOEUVRE: math.sqrt(2) * briefing.speed_sigma,
            Noise.ACCELERATION: briefing.speed_sigma / 2,
            Noise.WANDER: math.radians(0.1),
            Noise.TURNING: math.radians(2.5),
            Noise.TILT: IMU_TILT_SIGMA if briefing.dimension == 3 else math.radians(0.5),
            Noise.CORNER: CORNER_SIGMA_PX,
        }
        self.guesses = np.square([sigmas[kind] for kind in Noise])
        self.variances: list[float] = self.guesses.tolist()
        """By `Noise`."""
        self.bias_peak = self.variances[Noise.BIAS]
        self._levels = np.zeros(len(Noise))
        self._spread = np.diag(_SPREADS)
        self._covered = np.zeros(len(Noise))
        """The levels up to which the belief has been widened."""

    def sigma(self, kind: Noise) -> float:
        return math.sqrt(self.variances[kind])

    def learn(
        self,
        belief: Belief,
        measurement: Measurement,
        inverse: np.ndarray,
        gain: np.ndarray,
        elapsed: float,
    ) -> None:
        """Call it before the measurement is fused."""
        slope, information = likelihood_slope(belief, measurement, inverse, gain)
        faded = -math.expm1(-elapsed / _FORGETTING_S)
        spread = (1 - faded) * self._spread + np.diag(faded * _SPREADS)
        self._spread = np.linalg.solve(np.eye(len(Noise)) + spread @ information, spread)
        self._covered -= faded * (self._covered - self._levels)
        peak = self.bias_peak * math.exp(-elapsed / MEMORY_S)
        self.bias_peak = max(self.variances[Noise.BIAS], peak)
        # What is forgotten gives way to the first guess.
        step = self._spread @ (slope - faded * self._levels / _SPREADS)
        self._move(step / max(abs(step).max() / _LARGEST_STEP, 1.0))

    def raise_levels(self, kinds: np.ndarray) -> None:
        """Rays that were all but rejected teach little, so a jolt counts by itself."""
        self._move(_LARGEST_STEP * kinds)

    def forgive(self) -> None:
        """What was learned from a wrong pose says little of the sensors."""
        is_suspect = np.isin(np.arange(len(Noise)), _LEARNED_FROM_THE_POSE)
        self._move(-np.maximum(self._levels, 0.0) * is_suspect / 2)
        self.bias_peak = self.variances[Noise.BIAS]

    def catch_up(self, belief: Belief) -> None:
        """Noise that turns out larger than thought was larger in the past too."""
        growth = np.expm1(np.maximum(self._levels - self._covered, 0.0))
        growth[Noise.RENEWAL] = 0.0
        if growth.any():
            belief.widen(belief.widening(growth))
            self._covered = np.maximum(self._covered, self._levels)

    def _move(self, step: np.ndarray) -> None:
        levels = np.minimum(np.maximum(self._levels + step, _LOWEST), _HIGHEST)
        scatter, bias, renewal = levels[: Noise.RENEWAL + 1].tolist()
        bias = max(bias, scatter + 2 * math.log(_LEAST_BIAS_SHARE / _BIAS_SHARE))
        levels[Noise.BIAS], levels[Noise.SCATTER] = (
            bias,
            max(
                scatter,
                bias + renewal + 2 * math.log(_LEAST_SCATTER_SHARE * _BIAS_SHARE),
                min(math.log(4 * self.bias_peak / self.guesses[Noise.SCATTER]), _SMOOTH_LEVEL),
            ),
        )
        self._levels, self.variances = levels, (self.guesses * np.exp(levels)).tolist()


def likelihood_slope(
    belief: Belief, measurement: Measurement, inverse: np.ndarray, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of one round's log-likelihood by the levels, and its Fisher information.

    It also carries the belief's sensitivities past that round's update.
    """
    jacobian, weighted = measurement.jacobian, inverse @ measurement.innovations
    cross = belief.causes @ jacobian.T
    caused = jacobian @ cross
    for kind, covariance in measurement.scatters.items():
        caused[kind] += covariance
    shares, pushes = inverse @ caused, caused @ weighted
    moves = jacobian @ belief.sensitivities
    slope = (pushes @ weighted - shares.trace(axis1=1, axis2=2)) / 2 + weighted @ moves
    information = np.einsum("aij,bji->ab", shares, shares) / 2 + moves.T @ inverse @ moves
    belief.sensitivities[:] += (cross @ weighted).T - gain @ (pushes.T + moves)
    return slope, information
