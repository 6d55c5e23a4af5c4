"""Seeded random networks, for tests and benchmarks."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from bearing_localization.fleet.network import Network


def perturb(directions: np.ndarray, sigma_deg: float, rng: np.random.Generator) -> np.ndarray:
    """Turn each unit vector by Gaussian noise of `sigma_deg` on each axis across it."""
    noise = rng.normal(0.0, np.radians(sigma_deg), directions.shape)
    noise -= directions * np.sum(noise * directions, axis=-1, keepdims=True)
    noisy = directions + noise
    return noisy / np.linalg.norm(noisy, axis=-1, keepdims=True)


def random_network(
    nodes: int, dimension: int, nearest: int, anchors: int, sigma_deg: float, seed: int
) -> Network:
    """Uniform points in a cube of side 10·n^(1/d) m, each joined once to its nearest."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0.0, 10.0 * nodes ** (1 / dimension), (nodes, dimension))
    targets = cKDTree(points).query(points, nearest + 1)[1][:, 1:].ravel()
    pairs = np.column_stack([np.repeat(np.arange(nodes), nearest), targets])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    offsets = points[pairs[:, 1]] - points[pairs[:, 0]]
    exact = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    names = tuple(f"n{number}" for number in range(nodes))
    return Network(
        names,
        points[:anchors],
        pairs,
        perturb(exact, sigma_deg, rng),
        truth=dict(zip(names[anchors:], points[anchors:], strict=True)),
        bearing_sigma_deg=sigma_deg,
        bearing_max_error_deg=3 * sigma_deg,
    )
