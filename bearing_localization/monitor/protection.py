"""Protection levels: error bounds that still hold if any one source is faulty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.probability import CLEAR
from bearing_localization.monitor.window_fit import Faults, WindowFit

# A source cannot be checked if the standard deviation without it is this many times larger.
_MOST_WEAKENING = 2.0


class Protection(NamedTuple):
    bound: float
    """In metres."""
    rests_on: list[str]
    """The sources that cannot be checked, and that the bound takes to be right."""

    def resting_on(self, source: str) -> Protection:
        """It comes first."""
        return self._replace(rests_on=list(dict.fromkeys([source, *self.rests_on])))


def protections(fit: WindowFit, faults: Faults, published: np.ndarray) -> list[Protection]:
    """For each follower, given the trace of its published covariance.

    The bound is the farthest that any fit without one source allows the truth to be.
    """
    effects, errors = fit.effects[:, :, :-1], fit.errors[:, :-1]
    variances = fit.variances[:, :-1].sum(axis=1)
    added = np.einsum("fsij,msij->mfs", effects.swapaxes(2, 3) @ effects, faults.covariances)
    without = variances[:, None] + added
    separations = errors[:, None] - np.einsum("fsij,msj->mfsi", effects, faults.sizes)
    levels = np.linalg.norm(separations, axis=3) + CLEAR * np.sqrt(np.abs(without))
    is_checked = without < _MOST_WEAKENING**2 * np.maximum(variances, published)[:, None]
    bounds = np.max(
        [
            np.where(is_checked, levels, 0.0).max(axis=(0, 2), initial=0.0),
            np.linalg.norm(errors, axis=1) + CLEAR * np.sqrt(variances),
            # That one knows what has happened since the last digest.
            CLEAR * np.sqrt(published),
        ],
        axis=0,
    )
    return [
        Protection(bound, [" ".join(fit.sources[source]) for source in np.flatnonzero(~checked)])
        for bound, checked in zip(bounds.tolist(), is_checked.any(axis=0), strict=True)
    ]
