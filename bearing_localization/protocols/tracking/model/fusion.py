"""The Kalman update among robots whose errors are correlated.

The whole fleet writes its errors as weighted sums of the same few unit random variables, and a
note carries the sender's weights. The product of two robots' weights is their cross-covariance.
So information that circles back is not counted twice, and a neighbour's error is paid for once.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bearing_localization.protocols.linear.probes import generator
from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model.state import Belief, Noise


class Measurement(NamedTuple):
    """innovations = jacobian × own error + borrowed × shared errors + white noise."""

    innovations: np.ndarray
    jacobian: np.ndarray
    borrowed: np.ndarray
    scatters: dict[Noise, np.ndarray]
    """The covariances of the sensor's own white noise, by kind."""
    jitter: np.ndarray
    """That of any other, such as motion since the stamp."""

    @property
    def white(self) -> np.ndarray:
        return sum(self.scatters.values(), self.jitter)

    def of_rays(self, chosen: np.ndarray, innovations: np.ndarray | None = None) -> Measurement:
        """`chosen` has a flag for each ray."""
        result = self
        if not chosen.all():
            rows = np.repeat(chosen, len(self.innovations) // len(chosen))
            scatters = {kind: part[rows][:, rows] for kind, part in self.scatters.items()}
            parts = self.innovations[rows], self.jacobian[rows], self.borrowed[rows]
            result = Measurement(*parts, scatters, self.jitter[rows][:, rows])
        return result if innovations is None else Measurement(innovations, *result[1:])


def innovation_covariance(belief: Belief, measurement: Measurement) -> np.ndarray:
    jacobian = measurement.jacobian
    shared = jacobian @ belief.shared + measurement.borrowed
    return jacobian @ belief.private @ jacobian.T + shared @ shared.T + measurement.white


def gain_of(belief: Belief, measurement: Measurement, inverse: np.ndarray) -> np.ndarray:
    """`inverse` is that of the innovations' covariance."""
    shared = measurement.jacobian @ belief.shared + measurement.borrowed
    return (belief.private @ measurement.jacobian.T + belief.shared @ shared.T) @ inverse


def fuse(belief: Belief, measurement: Measurement, gain: np.ndarray) -> None:
    """In Joseph's form, which keeps every covariance positive."""
    belief.mean += gain @ measurement.innovations
    kept = np.eye(len(gain)) - gain @ measurement.jacobian
    belief.matrices = kept @ belief.matrices @ kept.T
    belief.shared[:] = kept @ belief.shared - gain @ measurement.borrowed
    belief.private[:] += gain @ measurement.white @ gain.T
    for kind, covariance in measurement.scatters.items():
        belief.causes[kind] += gain @ covariance @ gain.T
    # Rounding skews them, which `Belief.transform` would turn into a negative variance.
    belief.matrices = (belief.matrices + belief.matrices.swapaxes(1, 2)) / 2


def share(belief: Belief, rng: np.random.Generator) -> np.ndarray:
    """Write the pose's private error in shared variables too, and return the pose's weights.

    It gets random combinations that are orthogonal to those in use, so no covariance changes.
    """
    rows, private, shared = belief.layout.told, belief.private, belief.shared
    size, told = len(rows), private[rows]
    variances = private.diagonal() + (shared * shared).sum(axis=1) + 1e-30
    root = np.linalg.cholesky(told[:, rows] + np.diag(1e-9 * variances[rows]))
    weights = np.linalg.solve(root, told).T
    used = shared / np.sqrt(variances)[:, None]
    fresh = rng.standard_normal((size, SHARED_ERRORS))
    fresh -= np.linalg.solve(used @ used.T + 1e-8 * np.eye(len(used)), used @ fresh.T).T @ used
    shared += weights @ np.linalg.solve(np.linalg.cholesky(fresh @ fresh.T), fresh)
    private -= weights @ weights.T
    return shared[rows]


@lru_cache(maxsize=1024)
def standing_errors(name: str, count: int) -> np.ndarray:
    """Orthonormal weights for errors of `name` that never change, the same on every robot."""
    size = max(count, SHARED_ERRORS)
    rows = np.linalg.qr(generator(name).standard_normal((size, count)))[0].T[:, :SHARED_ERRORS]
    rows.flags.writeable = False
    return rows
