"""A plausible place for robots that have no position, to draw them and to plan repairs."""

from __future__ import annotations

import numpy as np

from bearing_localization.core.edges import Edges, norms
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import solve_system
from bearing_localization.core.proof import error_sine
from bearing_localization.fleet.network import Network


def local_positions(network: Network) -> np.ndarray:
    """Anchors about their centroid, which keeps the digits of map coordinates; followers at 0."""
    positions = np.zeros((len(network.names), network.dimension))
    positions[: network.anchor_count] = network.anchor_positions - network.origin
    return positions


def layout(network: Network, edges: Edges, placed: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """All nodes, about `network.origin`: as planned if nothing is measured yet, else a sketch."""
    if not len(network.sightings) and set(network.truth) >= set(network.followers):
        return network.true_positions() - network.origin
    return sketch(edges, placed, positions, slack=error_sine(network) ** 2)


def sketch(edges: Edges, placed: np.ndarray, positions: np.ndarray, slack: float) -> np.ndarray:
    """One of the many arrangements of the nodes not yet placed that the bearings allow.

    Springs of stiffness `slack` pull their edges towards a typical length.
    """
    known = positions[placed]
    lengths = norms(edges.among(placed).offsets(positions))
    width = float(np.ptp(known, axis=0).max()) or 1.0
    typical = float(lengths.mean()) if lengths.any() else width / 2
    rng = np.random.default_rng(0)
    positions, free = positions.copy(), ~placed
    for piece in edges.pieces(~placed):
        positions[piece.nodes] = known.mean(axis=0) + width * (rng.random(edges.dimension) - 0.5)
        free[piece.nodes[0]] = len(piece.supports) > 0
    offsets = edges.offsets(positions)
    wanted = typical * rng.uniform(0.5, 1.0, (len(edges), 1)) * edges.directions
    laplacian = Laplacian(edges, free)
    right = -laplacian.gather(edges.across(offsets) + slack * (offsets - wanted))
    blocks = edges.projections() + slack * np.eye(edges.dimension)
    return positions + laplacian.scatter(solve_system(laplacian, blocks, right, 1e-12)[0])
