"""Priors that a sensor claims for itself, such as "my heading is right" or "my stamps are exact".

Such a claim is nearly true or far from it. The belief holds it only loosely, so that the rays can
refute it. The published pose takes it at its word, as far as they have not.
"""

from __future__ import annotations

from bearing_localization.protocols.tracking.model.state import Belief

_LEAST_TAUGHT = 0.1
# In variances: how far from zero an estimate may lie by chance.
_CHANCE = 2.5


def by_rays_alone(belief: Belief, row: int, prior: float) -> tuple[float, float]:
    """The value and variance that a row would have without its prior, which is about zero."""
    variance = belief.variance(row)
    taught = max(1 - variance / prior, _LEAST_TAUGHT)
    return float(belief.mean[row]) / taught, variance / taught


def unrefuted(belief: Belief, row: int, prior: float, claimed: float) -> float:
    """The information, beyond the prior's, of the claim that the row is zero with that variance."""
    value, variance = by_rays_alone(belief, row, prior)
    return max(1 / max(claimed, value**2 - _CHANCE * variance) - 1 / prior, 0.0)
