"""A ball around each follower that holds its true position, given the worst bearing error θ.

The true edges e obey ‖P̃ e‖ ≤ sin θ ‖e‖. Summed over the edges, this puts the truth inside an
ellipsoid, which limits the length of every edge. The error of the linear solution is a linear
map of the P̃ e and of the anchors' errors, and those lengths limit each term of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.laplacian import Laplacian, diagonal_blocks
from bearing_localization.core.linear_algebra import invert

MOST_UNKNOWNS = 3000
_BLOCKS_AT_ONCE = 20_000
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Enclosure:
    nodes: np.ndarray
    balls: list[tuple[np.ndarray, np.ndarray]]
    """Pairs of centres and radii, in the order of `nodes`. Each pair holds the truth."""

    def distance_limits(self, positions: np.ndarray) -> np.ndarray:
        """How far from the truth any estimate of the nodes can be."""
        estimates = positions[self.nodes]
        return np.min([norms(estimates - centres) + radii for centres, radii in self.balls], axis=0)


def enclose(
    edges: Edges, free: np.ndarray, guess: np.ndarray, error_deg: float, survey: float = 0.0
) -> Enclosure | None:
    """None where no positions fit the bearings to within the error.

    The free nodes must pass the eigenvalue test together, and `guess` is within `survey` metres
    of the truth for the others.
    """
    edges = edges.select(free[edges.ends].any(axis=1))
    laplacian, dimension = Laplacian(edges, free), edges.dimension
    sine = math.sin(math.radians(error_deg))

    def minimize(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = invert(laplacian.dense(blocks))
        forces = np.einsum("kab,kb->ka", blocks, edges.offsets(guess))
        return guess - laplacian.scatter(inverse @ laplacian.gather(forces)), inverse

    def dragged(blocks: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """How far the errors of the held nodes can move each node of that minimum."""
        distances = np.full(edges.nodes, survey)
        if survey:
            gains = inverse @ laplacian.coupling(blocks)
            gains = gains.reshape(len(laplacian.nodes), dimension, -1, dimension)
            distances[free] *= np.linalg.norm(gains, 2, axis=(1, 3)).sum(axis=1)
        return distances

    cone = edges.evened_projections() - sine**2 * np.eye(dimension)
    centre, shape = minimize(cone)
    offsets = edges.offsets(centre)
    extent = np.square(offsets).sum()
    room = sine**2 * extent - np.square(edges.across(offsets) / edges.shares[:, None]).sum()
    if survey:
        room += _room_from_survey(laplacian, free, cone, shape, offsets, survey)
    if room < -(EXACT**2) * extent:
        return None
    room = max(room, 0.0)
    radii = np.sqrt(room * _largest_eigenvalues(diagonal_blocks(shape, dimension)))
    slots = np.where(free, np.cumsum(free) - 1, -1)[edges.ends]
    lengths = norms(offsets) + np.sqrt(
        room * _largest_eigenvalues(_edge_blocks(shape, slots, free))
    )

    drag = dragged(cone, shape)
    radii += drag[free]
    lengths += drag[edges.ends].sum(axis=1)

    linear, inverse = minimize(edges.projections())
    reach = _worst_sums(inverse, slots, edges, sine * edges.shares * lengths)
    reach += dragged(edges.projections(), inverse)[free]
    rounding = _ROUNDING * lengths.max()
    balls = [(centre[free], radii + rounding), (linear[free], reach + rounding)]
    return Enclosure(laplacian.nodes, balls)


def _room_from_survey(
    laplacian: Laplacian,
    free: np.ndarray,
    cone: np.ndarray,
    shape: np.ndarray,
    offsets: np.ndarray,
    survey: float,
) -> float:
    """The most that the ellipsoid grows as the held nodes move. Its room is quadratic in that."""
    edges = laplacian.edges
    held = Laplacian(edges, ~free & (edges.degrees() > 0))
    slopes = held.gather(np.einsum("kab,kb->ka", cone, offsets)).reshape(-1, edges.dimension)
    coupling = laplacian.coupling(cone)
    curvature = np.linalg.eigvalsh(coupling.T @ shape @ coupling - held.dense(cone))[-1]
    return float(2 * survey * norms(slopes).sum() + survey**2 * len(slopes) * max(curvature, 0.0))


def _edge_blocks(matrix: np.ndarray, slots: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The diagonal blocks of H · matrix · Hᵀ; a slot of -1 is a held node."""
    count = np.count_nonzero(free)
    blocks = matrix.reshape(count, len(matrix) // count, count, -1)

    def block(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return blocks[rows, :, columns] * ((rows >= 0) & (columns >= 0))[:, None, None]

    tails, heads = slots.T
    return block(heads, heads) + block(tails, tails) - block(heads, tails) - block(tails, heads)


def _worst_sums(
    inverse: np.ndarray, slots: np.ndarray, edges: Edges, limits: np.ndarray
) -> np.ndarray:
    """For each node i, a limit on ‖Σ_k K_ik r_k‖ over all ‖r_k‖ ≤ a_k, with K = B̃_ff⁻¹ Hᵀ P̃.

    By Cauchy-Schwarz its square is at most Σ a f · λ_max(Σ a K Kᵀ / f) for any f > 0.
    Taking for f the Frobenius norm of K_ik makes that nearly tight.
    """
    dimension = edges.dimension
    count = len(inverse) // dimension
    columns = np.zeros((count + 1, dimension, len(inverse)))  # The last stands for held nodes.
    columns[:count] = inverse.reshape(count, dimension, -1)
    projections = edges.projections()
    totals, shapes = np.zeros(count), np.zeros((count, dimension, dimension))
    step = max(1, _BLOCKS_AT_ONCE // count)
    for start in range(0, len(edges), step):
        chunk = slice(start, start + step)
        gains = projections[chunk] @ (columns[slots[chunk, 1]] - columns[slots[chunk, 0]])
        gains = gains.reshape(-1, count, dimension).transpose(1, 2, 0).copy()
        sizes = np.einsum("iak,iak->ik", gains, gains).reshape(count, -1, dimension)
        sizes = np.sqrt(np.einsum("ikb->ik", sizes)) + 1e-100
        totals += sizes @ limits[chunk]
        weights = np.repeat(limits[chunk] / sizes, dimension, axis=1)
        shapes += (gains * weights[:, None]) @ gains.transpose(0, 2, 1)
    return np.sqrt(totals * _largest_eigenvalues(shapes))


def _largest_eigenvalues(blocks: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.eigvalsh(blocks)[:, -1], 0.0)
