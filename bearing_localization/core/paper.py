"""The results of Zhao and Zelazo in their own terms, with dense matrices.

`followers` is a mask of the nodes, and positions have one row for each node.
"""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.laplacian import Laplacian


def bearing_laplacian(edges: Edges) -> np.ndarray:
    """B."""
    return Laplacian(edges, np.ones(edges.nodes, dtype=bool)).dense(edges.projections())


def follower_blocks(edges: Edges, followers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """B_ff and B_fa."""
    columns = np.repeat(followers, edges.dimension)
    rows = bearing_laplacian(edges)[columns]
    return rows[:, columns], rows[:, ~columns]


def rigidity_matrix(edges: Edges, positions: np.ndarray) -> np.ndarray:
    """R_B, the Jacobian of the bearings, for edges that agree with `positions`."""
    incidence = edges.offsets(np.eye(edges.nodes))
    blocks = edges.projections() / norms(edges.offsets(positions))[:, None, None]
    return np.einsum("kn,kab->kanb", incidence, blocks).reshape(-1, positions.size)


def infinitesimal_motions(edges: Edges) -> np.ndarray:
    """An orthonormal basis of the null space of B, one motion in each column."""
    values, vectors = np.linalg.eigh(bearing_laplacian(edges))
    return vectors[:, values <= EXACT**2]


def least_anchors(nullity: int, dimension: int) -> int:
    """Corollary 1: no fewer anchors can localize the network."""
    return math.ceil(nullity / dimension)


def anchor_influence(edges: Edges, followers: np.ndarray) -> np.ndarray:
    """−B_ff⁻¹ B_fa, which turns anchor positions, or their errors, into the followers'."""
    return -np.linalg.solve(*follower_blocks(edges, followers))


def protocol_flow(
    edges: Edges, followers: np.ndarray, start: np.ndarray, time: float
) -> np.ndarray:
    """Theorem 4: the estimates after the continuous protocol has run for `time`."""
    from scipy.linalg import expm

    rates = -bearing_laplacian(edges) * np.repeat(followers, edges.dimension)[:, None]
    return (expm(rates * time) @ start.ravel()).reshape(start.shape)


def total_error(edges: Edges, followers: np.ndarray, errors: np.ndarray | float) -> float:
    """ε, from the angle by which each edge errs, in radians."""
    users = followers[edges.ends[:, :1] if edges.directed else edges.ends].sum(axis=1)
    return float(2 * np.sum(users * np.sin(errors)))


def worst_errors(edges: Edges, error_deg: float) -> np.ndarray:
    """Of each edge, in radians, given that of the network."""
    return np.arcsin(edges.shares * math.sin(math.radians(error_deg)))


def stability_margin(edges: Edges, followers: np.ndarray) -> float:
    """The smallest real part of an eigenvalue of B̃_ff: positive where the protocol converges."""
    block = Laplacian(edges, followers).dense(edges.projections())
    return float(np.linalg.eigvals(block).real.min())


def sensitivity_bound(
    epsilon: float, lambda_min: float, positions: np.ndarray, followers: np.ndarray
) -> float | None:
    """Theorem 6 about the centroid, or None where the condition of Theorem 5 fails.

    Its proof treats the true and the measured network alike, so it holds as well with the
    smallest singular value of B̃_ff and the linear solution in place of the truth.
    """
    if epsilon >= lambda_min:
        return None
    centred = positions - positions.mean(axis=0)
    size = np.linalg.norm(centred[~followers]) / 2 + np.linalg.norm(centred[followers])
    return float(epsilon / (lambda_min - epsilon) * size)
