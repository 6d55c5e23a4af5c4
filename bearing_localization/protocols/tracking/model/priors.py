"""Priors that a sensor claims for itself, such as "my heading is right" or "my stamps are exact".

Such a claim is nearly true or far from it. The belief holds it only loosely, so that the rays can
refute it. The published pose takes it at its word, as far as they have not.
"""

from __future__ import annotations

import numpy as np

_LEAST_TAUGHT = 0.1
# In variances: how far from zero an estimate may lie by chance.
_CHANCE = 2.5


def by_rays_alone(value: float, variance: float, prior: float) -> tuple[float, float]:
    """The value and variance that a row would have without its prior, which is about zero."""
    taught = max(1 - variance / prior, _LEAST_TAUGHT)
    return float(value) / taught, float(variance) / taught


def unrefuted(value: float, variance: float, prior: float, claimed: float) -> float:
    """The information, beyond the prior's, of the claim that the row is zero with that variance."""
    value, variance = by_rays_alone(value, variance, prior)
    return max(1 / max(claimed, value**2 - _CHANCE * variance) - 1 / prior, 0.0)


def given_zero(
    row: int, information: float, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if not information:
        return mean, covariance
    gain = covariance[row] / (covariance[row, row] + 1 / information)
    return mean - gain * mean[row], covariance - gain[:, None] * covariance[row]
