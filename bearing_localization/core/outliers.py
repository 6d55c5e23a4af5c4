"""Finds the sightings that contradict the rest of the network."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, dots, group_by
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.network import Network

_TIGHTENING = 0.8
_SECOND_LOOKS = 4
_MOST_RAYS = 16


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
    limit = math.radians(max(network.bearing_max_error_deg, 4 * network.bearing_sigma_deg))
    limit = max(limit, 100 * EXACT)
    fit = Fit(edges, free, start, progress)

    def reweigh(scale: float, softening: float, steps: int) -> None:
        for _ in range(steps):
            fit.improve(1 / (1 + (edges.angles(fit.positions) / scale) ** 2) ** 2, softening)

    # Graduated non-convexity: the angle at which a sighting loses its say shrinks to the limit.
    fit.linear(tolerance=1e-4)
    scale = 1.0
    while scale > limit:
        reweigh(scale, softening=0.3, steps=2)
        scale *= _TIGHTENING
    for _ in range(_SECOND_LOOKS):
        fit.positions = _refitted_to_anchors(edges, free, fit.positions, limit)
        fit.positions = _retriangulated(edges, free, fit.positions, limit)
        reweigh(limit, softening=0.3, steps=3)
    reweigh(limit, softening=0.01, steps=4)
    wrong[judged] = _with_unconfirmed(edges, free, edges.angles(fit.positions) > limit)
    return wrong, fit.positions


def _refitted_to_anchors(
    edges: Edges, free: np.ndarray, positions: np.ndarray, limit: float
) -> np.ndarray:
    """A fleet can find its shape at the wrong size, and then outvote its few anchors."""
    anchors = ~free & (edges.degrees() >= 2)
    if np.count_nonzero(anchors) < 2:
        return positions
    true, seen = positions[anchors], _retriangulated(edges, anchors, positions, limit)[anchors]
    spread = seen - seen.mean(axis=0)
    scale = np.sum(spread * true) / (np.sum(spread**2) or 1.0)
    moved = positions.copy()
    moved[free] = true.mean(axis=0) + scale * (positions[free] - seen.mean(axis=0))
    return min(positions, moved, key=lambda trial: np.minimum(edges.angles(trial), 4 * limit).sum())


def _retriangulated(
    edges: Edges, free: np.ndarray, positions: np.ndarray, limit: float
) -> np.ndarray:
    """Move each node that sides with too few of its sightings to where most of them meet."""
    positions = positions.copy()
    misfits = np.bincount(edges.ends[edges.angles(positions) > limit].ravel(), None, edges.nodes)
    ends = edges.ends.ravel()
    entries = np.flatnonzero((free & (misfits >= 2))[ends])
    for node, own in group_by(entries, ends[entries]).items():
        sources = positions[ends[own ^ 1]]
        rays = edges.directions[own // 2] * np.where(own % 2, 1, -1)[:, None]
        places = np.vstack([positions[node], _crossings(sources[:_MOST_RAYS], rays[:_MOST_RAYS])])
        offsets = places[:, None] - sources
        cosines = np.sum(offsets * rays, axis=2) / (np.linalg.norm(offsets, axis=2) + 1e-300)
        positions[node] = places[np.maximum(cosines, math.cos(2 * limit)).sum(axis=1).argmax()]
    return positions


def _crossings(sources: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """For each two lines that are not parallel, the point nearest to both."""
    pairs = np.transpose(np.triu_indices(len(rays), 1))
    pairs = pairs[np.abs(dots(rays[pairs[:, 0]], rays[pairs[:, 1]])) < 0.99]
    points, lines = sources[pairs], rays[pairs]
    gaps, cosines = points[:, 1] - points[:, 0], dots(lines[:, 0], lines[:, 1])
    first, second = dots(gaps, lines[:, 0]), dots(gaps, lines[:, 1])
    ranges = np.stack([first - cosines * second, cosines * first - second]) / (1 - cosines**2)
    return (points + ranges.T[:, :, None] * lines).mean(axis=1)


def _with_unconfirmed(edges: Edges, free: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """In a plane any two lines meet, so two that are left after a dispute confirm nothing."""
    before, after = edges.fused().degrees(), edges.select(~wrong).fused().degrees()
    doubtful = free & (after < before) & (after * (edges.dimension - 1) <= edges.dimension)
    return wrong | doubtful[edges.ends].any(axis=1)
