"""The motions that bearings with errors up to θ cannot rule out.

A motion x that keeps every true bearing has xᵀ B̃ x ≤ sin²θ · xᵀ L x, with L the graph Laplacian.
So there are no more independent ones than eigenvalues of B̃ against L at or below sin²θ.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bearing_localization.core.edges import Piece
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import (
    DENSE_SPECTRUM,
    WIDEST_FRONT,
    factorize,
    is_positive_definite,
)

_SAMPLED = 16
_SWEEPS = 15


@dataclass(frozen=True, eq=False)
class Motions:
    basis: np.ndarray
    """Orthonormal, and indexed by node of the piece, axis and motion."""
    margin: float
    """The sine of the largest error at which the piece has no such motion."""
    complete: bool = True
    """False where the basis is a sample, found by iteration."""

    @property
    def count(self) -> int:
        return self.basis.shape[2]

    def shares(self) -> np.ndarray:
        """How far each node moves, against the one that moves most."""
        sizes = np.sqrt(np.square(self.basis).sum(axis=(1, 2)))
        return sizes / sizes.max()

    def directions(self, sine: float) -> Iterator[np.ndarray]:
        """For each node, unit rows that span its motions, less what mere noise adds to them."""
        axes, sizes, _ = np.linalg.svd(self.basis, full_matrices=False)
        spans = axes * (sizes > min(3 * sine, 0.3) * sizes[:, :1])[:, None]
        for projection in spans @ spans.transpose(0, 2, 1):
            rows = []
            # Of all bases, the one nearest the coordinate axes is the easiest to read.
            for _ in range(round(projection.trace())):
                axis = projection.diagonal().argmax()
                rows.append(projection[axis] / math.sqrt(projection[axis, axis]))
                projection = projection - np.outer(rows[-1], rows[-1])
            yield np.reshape(rows, (-1, len(projection)))


def weak_motions(piece: Piece, sine: float) -> Motions | None:
    """None where the piece is too large to factorize."""
    dimension = piece.edges.dimension
    if not len(piece.edges):
        return Motions(np.eye(dimension)[None], 0.0)
    laplacian = Laplacian(piece.edges, piece.free)
    if laplacian.size <= DENSE_SPECTRUM:
        return _all_motions(piece, laplacian, sine)
    if laplacian.front > WIDEST_FRONT or not len(piece.supports):
        return None
    return _sampled_motions(laplacian, sine)


def _all_motions(piece: Piece, laplacian: Laplacian, sine: float) -> Motions:
    edges = piece.edges
    graph = laplacian.dense(np.ones((len(edges), 1, 1)))
    if not len(piece.supports):
        graph += 1 / len(graph)  # Translations cost nothing in either matrix.
    whiten = np.kron(np.linalg.inv(np.linalg.cholesky(graph)), np.eye(edges.dimension))
    matrix = whiten @ laplacian.dense(edges.evened_projections()) @ whiten.T
    values = np.linalg.eigvalsh(matrix)
    count = np.count_nonzero(values <= sine**2)
    vectors = whiten.T @ np.linalg.eigh(matrix)[1][:, :count] if count else matrix[:, :0]
    return Motions(_basis(vectors, edges.dimension), math.sqrt(max(values[0], 0.0)))


def _sampled_motions(laplacian: Laplacian, sine: float) -> Motions:
    """Inverse iteration finds the weakest motions; only a factorization proves there are none."""
    from scipy.linalg import eigh

    edges = laplacian.edges
    projections = edges.evened_projections()
    bearing = laplacian.sparse(projections)
    graph = laplacian.sparse(np.broadcast_to(np.eye(edges.dimension), projections.shape))
    factors = factorize(bearing + max(sine**2, 1e-8) * graph)
    vectors = np.random.default_rng(0).normal(size=(laplacian.size, _SAMPLED))
    for _ in range(_SWEEPS):
        vectors = np.linalg.qr(factors.solve(graph @ vectors))[0]
    del factors
    values, mixes = eigh(vectors.T @ (bearing @ vectors), vectors.T @ (graph @ vectors))
    estimate = math.sqrt(max(values[0], 0.0))
    if estimate > sine:
        for margin in (max(0.95 * estimate, sine), sine):
            if is_positive_definite(bearing - margin**2 * graph):
                return Motions(_basis(vectors[:, :0], edges.dimension), margin)
    count = max(1, np.count_nonzero(values <= sine**2))
    basis = _basis(vectors @ mixes[:, :count], edges.dimension)
    return Motions(basis, min(estimate, sine), complete=False)


def _basis(vectors: np.ndarray, dimension: int) -> np.ndarray:
    size, count = vectors.shape
    return (np.linalg.qr(vectors)[0] if count else vectors).reshape(
        size // dimension, dimension, count
    )
