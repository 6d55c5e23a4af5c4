"""Protection levels: error bounds that still hold if any one source is faulty."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.probability import CLEAR
from bearing_localization.monitor.evidence import Faults
from bearing_localization.monitor.seams import Fitted

# A source cannot be checked if the standard deviation without it is this many times larger.
_MOST_WEAKENING = 2.0


class Protection(NamedTuple):
    bound: float
    """In metres."""
    rests_on: list[str]
    """The sources that cannot be checked, and that the bound takes to be right."""
    variance: float
    """Of the position, in the fit with all sources."""

    def resting_on(self, source: str) -> Protection:
        """It comes first."""
        return self._replace(rests_on=list(dict.fromkeys([source, *self.rests_on])))


def protections(
    fits: Iterable[Fitted], faults: Faults, sources: list[tuple[str, str]], published: np.ndarray
) -> list[Protection]:
    """For each follower, given the trace of its published covariance."""
    found: dict[int, Protection] = {}
    for fit in fits:
        new = np.array([follower not in found for follower in fit.followers.tolist()], bool)
        levels = zip(
            fit.followers[new].tolist(), *_levels(fit, new, faults, published), strict=True
        )
        for follower, bound, is_checked, variance in levels:
            unchecked = [" ".join(sources[source]) for source in fit.sources[~is_checked]]
            found[follower] = Protection(float(bound), unchecked, float(variance))
    unknown = Protection(math.inf, [], math.inf)
    return [found.get(follower, unknown) for follower in range(len(published))]


def _levels(
    fit: Fitted, chosen: np.ndarray, faults: Faults, published: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bound is the farthest that any fit without one source allows the truth to be."""
    d, count, published = faults.sizes.shape[2], chosen.sum(), published[fit.followers[chosen]]
    values = fit.values.reshape(len(chosen), d + 1, fit.values.shape[1])[chosen, :d]
    variances = fit.covariance.diagonal().reshape(-1, d + 1)[chosen, :d].sum(axis=1)
    errors = values[..., 0].T
    # By source, the fault's axis, and then the position's axis and the follower together.
    effects = values[..., 1:].T.reshape(len(fit.sources), d, d * count)
    shape = len(faults.sizes), len(fit.sources), d, count
    added = (faults.covariances[:, fit.sources] @ effects * effects).sum(axis=2)
    without = variances + added.reshape(shape).sum(axis=2)
    separations = errors - (faults.sizes[:, fit.sources, None] @ effects).reshape(shape)
    levels = np.sqrt((separations**2).sum(axis=2)) + CLEAR * np.sqrt(without)
    is_checked = without < _MOST_WEAKENING**2 * np.maximum(variances, published)
    bounds = np.max(
        [
            np.where(is_checked, levels, 0.0).max(axis=(0, 1), initial=0.0),
            np.linalg.norm(errors, axis=0) + CLEAR * np.sqrt(variances),
            # That one knows what has happened since the last digest.
            CLEAR * np.sqrt(published),
        ],
        axis=0,
    )
    return bounds, is_checked.any(axis=0).T, variances
