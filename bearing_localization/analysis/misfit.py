"""How far a fit is from its sightings, against the errors that the network declares."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, dots, norms, outer, sum_rows
from bearing_localization.core.laplacian import Laplacian, diagonal_blocks
from bearing_localization.core.linear_algebra import DENSE_SPECTRUM
from bearing_localization.fleet.network import Network

CONTRADICTION = 6.0
"""The misfit that noise does not reach in a million sightings."""
SIGNIFICANT = 40.0
"""The χ² that blaming an anchor must save. It is more than one sighting can cost."""
_TOO_SHORT = 0.01


def noise(network: Network) -> float:
    """The largest σ of a sighting, in radians. A worst error above 3σ may be a bias, and adds."""
    sigma = network.bearing_sigma_deg
    degrees = sigma + max(network.bearing_max_error_deg - 3 * sigma, 0.0) * 2 / 3
    return max(math.radians(degrees), 25 * EXACT)


def outlier_misfit(network: Network) -> float:
    """The misfit beyond which a robust solve rejects: 4σ, and the worst error."""
    degrees = max(4 * network.bearing_sigma_deg, network.bearing_max_error_deg)
    return max(math.radians(degrees), 100 * EXACT) / noise(network)


def angles_and_slack(
    network: Network, sightings: Edges, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each residual, and the angle under which `anchor_sigma_m` appears at that range."""
    lengths = norms(sightings.offsets(positions))
    # The direction between two nodes in nearly one spot is arbitrary. Noise puts a few there.
    shortest = _TOO_SHORT * np.median(lengths) if len(lengths) else 0.0
    angles, short = sightings.angles(positions), lengths <= shortest
    if np.count_nonzero(short) <= 2 + 0.02 * len(short):
        angles[short] = 0.0
    return angles, network.anchor_sigma_m / np.maximum(lengths, shortest or 1.0)


def misfits(network: Network, sightings: Edges, positions: np.ndarray) -> np.ndarray:
    """Each residual, in standard deviations."""
    angles, slack = angles_and_slack(network, sightings, positions)
    return angles / np.hypot(noise(network) * sightings.shares, slack)


def anchor_strains(network: Network, edges: Edges, positions: np.ndarray) -> np.ndarray:
    """For each anchor, the χ² that letting it move would save: a score test, at a best fit.

    In a large network the robots are held meanwhile, which gives less.
    """
    count, dimension = network.anchor_count, network.dimension
    offsets = edges.offsets(positions)
    lengths = norms(offsets)
    if not lengths.any():
        return np.zeros(count)
    units = offsets / np.maximum(lengths, 1e-300)[:, None]
    lengths = np.maximum(lengths, 1e-5 * lengths.mean())
    members = edges.degrees() > 0
    members[:count] = True
    is_small = np.count_nonzero(members[count:]) * dimension <= DENSE_SPECTRUM >= count * dimension
    if not is_small:
        touching = edges.ends.min(axis=1) < count
        edges, units, lengths = edges.select(touching), units[touching], lengths[touching]
    blocks = (np.eye(dimension) - outer(units, units)) * (edges.weights / lengths**2)[:, None, None]
    forces = np.einsum("kab,kb->ka", blocks, edges.directions) * lengths[:, None]
    if is_small:
        laplacian, known = Laplacian(edges, members), count * dimension
        matrix, pulls = laplacian.dense(blocks), laplacian.gather(forces)
        own = matrix[known:, known:] + 1e-12 * blocks.max() * np.eye(len(matrix) - known)
        passed_on = np.linalg.solve(own, matrix[known:, :known]).T
        reduced = matrix[:known, :known] - passed_on @ matrix[known:, :known]
        pulls = pulls[:known] - passed_on @ pulls[known:]
        stiffness = diagonal_blocks(reduced, dimension)
        surveyed = diagonal_blocks(reduced @ reduced, dimension)
    else:
        laplacian = Laplacian(edges, np.arange(edges.nodes) < count)
        stiffness, pulls = laplacian.diagonal(blocks), laplacian.gather(forces)
        surveyed = 2 * stiffness @ stiffness
    pulls = pulls.reshape(count, dimension)

    floor = 1e-6 * sum_rows(edges.ends.ravel(), np.repeat(lengths**-2, 2), edges.nodes)[:count]
    stiffness = stiffness + (floor + 1e-100)[:, None, None] * np.eye(dimension)
    # The weights follow each robot's scatter, but its worst error may not.
    excess = max((worst / scatter for scatter, worst in network.error_shares.values()), default=1)
    spreads = (excess * noise(network)) ** 2 * stiffness + network.anchor_sigma_m**2 * surveyed
    return dots(pulls, np.linalg.solve(spreads, pulls[:, :, None])[:, :, 0])
