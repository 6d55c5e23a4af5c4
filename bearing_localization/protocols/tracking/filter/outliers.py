"""The test for outliers: each ray against the prior and all other rays of its round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.probability import gate

# Real errors have heavy tails. Up to this many times the gate, a ray is kept, with less pull.
TAIL = 3.0
_FULL_PULL = 0.8


class Inliers(NamedTuple):
    rays: np.ndarray
    """Whether each is one."""
    inverse: np.ndarray
    """Of their innovations' covariance."""
    innovations: np.ndarray
    """Theirs, with those in the tails cut back, as in Huber's estimator."""

    def agree_with_prior(self) -> bool:
        """Rays that agree with each other may still all miss together."""
        return bool(self.innovations @ self.inverse @ self.innovations < gate(len(self.inverse)))


def misses_alone(innovations: np.ndarray, covariance: np.ndarray, width: int) -> np.ndarray:
    """In squared standard deviations, for each ray. A ray has `width` rows."""
    return _summed(innovations * _by_blocks(covariance, innovations, width), width)


def _by_blocks(matrix: np.ndarray, vector: np.ndarray, width: int) -> np.ndarray:
    """Each ray's part of the vector, divided by its block on the matrix's diagonal."""
    if width == 1:
        return vector / matrix.diagonal()
    count = len(vector) // width
    blocks = np.einsum("ninj->nij", matrix.reshape(count, width, count, width))
    return np.linalg.solve(blocks, vector.reshape(count, width, 1)).ravel()


def _summed(rows: np.ndarray, width: int) -> np.ndarray:
    return rows if width == 1 else rows.reshape(-1, width).sum(axis=1)


def inliers(innovations: np.ndarray, covariance: np.ndarray, candidates: np.ndarray) -> Inliers:
    """Drops the worst of the `candidates` until the rest agree."""
    width, kept = len(innovations) // len(candidates), candidates.copy()
    limit = gate(width)
    while True:
        if kept.all():
            inverse, chosen = np.linalg.inv(covariance), innovations
        else:
            rows = np.repeat(kept, width)
            inverse, chosen = np.linalg.inv(covariance[rows][:, rows]), innovations[rows]
        # How far each ray is from what all the others predict.
        weighted = inverse @ chosen
        misses = _by_blocks(inverse, weighted, width)
        squares = _summed(misses * weighted, width)
        worst = squares.max(initial=0.0)
        if worst <= _FULL_PULL * limit:
            return Inliers(kept, inverse, chosen)
        if worst <= TAIL * limit:
            cut = 1 - np.sqrt(_FULL_PULL * limit / np.maximum(squares, _FULL_PULL * limit))
            return Inliers(kept, inverse, chosen - np.repeat(cut, width) * misses)
        kept[np.flatnonzero(kept)[squares.argmax()]] = False


def common_turn(innovations: np.ndarray, covariance: np.ndarray, swings: np.ndarray) -> float:
    """The jump of the yaw that explains a round's misses, or zero if none does."""
    by_innovations, by_swings = np.linalg.solve(covariance, np.array([innovations, swings]).T).T
    slope, information = swings @ by_innovations, swings @ by_swings
    explained = slope**2 / information
    left = innovations @ by_innovations - explained
    is_clear = explained > gate(2) and left < gate(len(swings) - 1) + 0.02 * explained
    return float(slope / information) if is_clear and left < explained else 0.0
