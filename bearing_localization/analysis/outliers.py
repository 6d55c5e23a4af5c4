"""Finds the sightings that contradict the rest of the network."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.analysis.misfit import SIGNIFICANT
from bearing_localization.core.edges import Edges, dots, group_by, norms
from bearing_localization.core.fitting import Fit

_TIGHTENINGS = 16
_SECOND_LOOKS = 4
_MOST_RAYS = 16
_SHORT_RANGES = np.append(0.0, np.geomspace(0.05, 1.0, 10))
"""As shares of the median length."""


def robust_fit(fit: Fit, limit: float, *, is_near: bool = False) -> np.ndarray:
    """Positions that fit as many sightings as they can to within `limit`, in radians."""
    edges = fit.edges
    free = np.isin(np.arange(edges.nodes), fit.laplacian.nodes)

    def reweigh(scale: float, softening: float = 0.3) -> None:
        misses = edges.angles(fit.positions) / (scale * edges.shares)
        weights = edges.weights / (1 + misses**2) ** 2
        fit.align(weights, scale**2 * softening / 3, softening)

    # Graduated non-convexity: the angle at which a sighting loses its say shrinks to the limit.
    widest = min(4 * limit, 1.0) if is_near else 1.0
    for scale in np.geomspace(widest, min(limit, 1.0), _TIGHTENINGS).tolist():
        reweigh(scale)
    for _ in range(_SECOND_LOOKS):
        misfitting = edges.angles(fit.positions) > limit
        fit.positions = _refitted_to_anchors(edges, free, fit.positions, limit)
        fit.positions = _retriangulated(edges, free, fit.positions, limit)
        for scale, softening in ((2 * limit, 0.3), (2 * limit, 0.03), (limit, 0.01)):
            reweigh(min(scale, 1.0), softening)
        if (misfitting == (edges.angles(fit.positions) > limit)).all():
            break
    return fit.positions


def short_range_weights(sightings: Edges, positions: np.ndarray) -> np.ndarray:
    """Real sightings also miss by a distance, such as a mount's, which spoils the short ones.

    So their variance is taken as 1 + (r / length)², with the r that is most likely.
    """
    lengths, squares = norms(sightings.offsets(positions)), sightings.angles(positions) ** 2
    squares *= sightings.weights
    if not (lengths.all() and squares.any()):
        return sightings.weights
    options = 1 + (_SHORT_RANGES[:, None] * np.median(lengths) / lengths) ** 2
    deviances = np.log(options).sum(axis=1) + len(lengths) * np.log((squares / options).sum(axis=1))
    gains = (deviances[0] - deviances) * (sightings.dimension - 1)
    return sightings.weights / options[gains.argmax() if gains.max() > SIGNIFICANT else 0]


def unconfirmed(edges: Edges, free: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """The nodes that lose more sightings than the others have equations to spare.

    In a plane any two lines meet, so two that are left after a dispute confirm nothing.
    """
    before, after = edges.fused().degrees(), edges.select(~wrong).fused().degrees()
    return (
        free & (after < before) & (after * (edges.dimension - 1) - edges.dimension < before - after)
    )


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
