"""Finds the sightings that contradict the rest of the network."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.edges import EXACT, Edges
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.network import Network


def find_outliers(
    network: Network,
    sightings: Edges,
    braced: np.ndarray,
    start: np.ndarray,
    progress: Progress | None,
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the wrong sightings among the braced nodes, and positions that fit the others."""
    judged = braced[sightings.ends].all(axis=1)
    edges = sightings.select(judged)
    free = braced & (np.arange(edges.nodes) >= network.anchor_count)
    wrong = np.zeros(len(sightings), dtype=bool)
    if not len(edges):
        return wrong, start
    limit = math.radians(max(network.bearing_max_error_deg, 4 * network.bearing_sigma_deg))
    limit = max(limit, 100 * EXACT)
    fit = Fit(edges, free, start, progress)
    fit.linear(tolerance=1e-4)
    scale = 1.0
    while scale > limit / 2:
        scale *= 0.8
        for _ in range(2):
            fit.improve(1 / (1 + (edges.angles(fit.positions) / scale) ** 2) ** 2, 0.3)
    wrong[judged] = edges.angles(fit.positions) > limit
    return wrong, fit.positions
