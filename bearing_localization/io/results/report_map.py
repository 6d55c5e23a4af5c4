"""The report's map: estimates over the truth, in a plane or in space."""

from __future__ import annotations

from typing import Any

import numpy as np

from bearing_localization.fleet.network import Network
from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.report_tracks import Track, finite, plain

INK, TRUTH = "#111827", "#b4bac4"
MOST_NAMED = 12


def draw_map(axes: Any, group: list[Track], tracks: list[Track], recording: Recording) -> None:
    network, moving = recording.fleet.network, recording.fleet.moving_anchors
    size = min(network.dimension, 3)
    fixed = network.anchor_positions[[name not in moving for name in network.anchors], :size]
    is_few = len(group) <= MOST_NAMED
    for track in group:
        path, truth = track.positions[:, :size], track.truth[:, :size]
        if track.moves:
            axes.plot(*truth.T, color=TRUTH, linewidth=2.6, zorder=2)
        else:
            ring = {"markersize": 11 if is_few else 6, "fillstyle": "none", "markeredgewidth": 2}
            axes.plot(*finite(truth)[:1].T, "o", color=TRUTH, zorder=2, **ring)
        axes.plot(*path.T, color=track.colour, linewidth=0.9 if is_few else 0.4, zorder=3)
        if track.converges:
            axes.plot(*track.estimates[:, :size].T, ":", color=track.colour, linewidth=0.9)
        for last in finite(path[-1:]):
            marker = "^" if track.name in moving else "o"
            dot = {"color": track.colour, "markersize": 5 if is_few else 2.5, "zorder": 5}
            axes.plot(*last[:, None], marker, **dot)
            if is_few and group is tracks:
                axes.text(*last, "   " + plain(track.name), color=track.colour, va="bottom")
    axes.plot(*fixed.T, "^", color=INK, markersize=6.5, markeredgewidth=0, zorder=4)
    # In a robot's own column, the timeline is near enough to tell of a fix that was lost.
    unplaced = [
        t.name for t in group if not (t.has_fix[-1] if group is tracks else t.has_fix.any())
    ]
    if unplaced:
        names = ", ".join(unplaced) if len(unplaced) <= 3 else f"{len(unplaced)} robots"
        note = axes.text2D if size == 3 else axes.text
        box = {"facecolor": "white", "linewidth": 0}
        note(0.03, 0.98, plain(f"no fix: {names}"), transform=axes.transAxes, va="top", bbox=box)
    if not any(track.moves for track in tracks):
        axes.plot(*_planned_edges(network)[:, :size].T, color=TRUTH, linewidth=0.5, zorder=1)
    everything = [fixed, *(rows[:, :size] for t in tracks for rows in (t.positions, t.truth))]
    _frame_map(axes, finite(np.vstack(everything)))


def _planned_edges(network: Network) -> np.ndarray:
    """One line through all edges, broken by NaN between them."""
    known = {**network.truth, **network.anchors}
    gap = np.full(network.dimension, np.nan)
    points = np.array([*(known.get(name, gap) for name in network.names), gap])
    return points[np.insert(network.planned, 2, -1, axis=1).ravel()]


def _frame_map(axes: Any, points: np.ndarray) -> None:
    """Fill the axes with the points, at one scale in every direction."""
    if not len(points):
        return
    low, high = points.min(axis=0), points.max(axis=0)
    spans = 1.08 * np.maximum(high - low, 0.3 * (high - low).max() or 1.0)
    if len(spans) == 3:
        axes.set_box_aspect(tuple(spans))
        for axis in axes.xaxis, axes.yaxis, axes.zaxis:
            axis.set_pane_color((0.98, 0.98, 0.99))
    else:
        shape = axes.get_window_extent().size
        spans = shape * (spans / shape).max()
    # Long labels, as of UTM coordinates, leave room for few ticks.
    axes.locator_params(nbins=3 if np.abs(points).max() > 1e4 else 6, steps=[1, 2, 5, 10])
    for name, centre, span in zip("xyz", (low + high) / 2, spans, strict=False):
        limits = centre - span / 2, centre + span / 2
        axes.set(**{f"{name}lim": limits, f"{name}label": f"{name} (m)"})
