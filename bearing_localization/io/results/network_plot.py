"""A picture of a network: anchors, sightings, error ellipses and free motions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from bearing_localization.analysis.sketch import layout
from bearing_localization.analysis.solver import Solution
from bearing_localization.core.edges import Edges, norms
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network
from bearing_localization.io.results.report_tracks import plain

_FORMATS = (".png", ".svg", ".pdf")
_MOST_NAMED = 40
_ENLARGEMENTS = (1, 2, 3, 5, 10, 20, 50, 100, 1000)
_RADIUS_95 = {2: math.sqrt(5.991), 3: math.sqrt(7.815)}
_PLACED, _LOOSE, _REJECTED = "#0072b2", "#d55e00", "#cc79a7"


def refuse_unplottable(network: Network, path: Path) -> None:
    if network.dimension > 3:
        raise InputError(f"a network in {network.dimension}-D cannot be drawn: leave out --plot")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path} names no picture format: end it in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent} is not a folder: make it, or choose another path")


def write_plot(
    path: Path, network: Network, solution: Solution, free_motions: Mapping[str, np.ndarray | None]
) -> None:
    """`free_motions` names every robot that is to be drawn as not localizable."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw_network(network, solution, free_motions).savefig(path, bbox_inches="tight")


def draw_network(
    network: Network, solution: Solution, free_motions: Mapping[str, np.ndarray | None]
) -> Figure:
    names, dimension = network.names, network.dimension
    sightings = Edges.of_network(network)
    refused = set(solution.rejected)
    rejected = np.array([(names[a], names[b]) in refused for a, b in sightings.ends.tolist()], bool)
    points = _points(network, solution, sightings.select(~rejected))
    loose = np.array([name in free_motions for name in names])
    anchors = np.arange(len(names)) < network.anchor_count
    placed = ~loose & ~anchors

    figure = Figure(figsize=(8, 8), dpi=130)
    axes: Any = figure.add_subplot(projection="3d" if dimension == 3 else None)
    size = float(np.clip(60 / math.sqrt(len(names)), 1.0, 7.0))
    width = size / 7
    segments = points[sightings.ends]
    _lines(axes, segments[~rejected], "sighting", color="0.65", linewidth=width)
    _lines(axes, segments[rejected], "rejected", color=_REJECTED, linewidth=width, linestyle="--")
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    rings, factor = _rings(network, solution, points, placed, least=0.002 * size * extent)
    label = "95 % region" + (f", enlarged {factor:g} times" if factor > 1 else "")
    _lines(axes, rings, label, color=_PLACED, linewidth=0.8 * width, alpha=0.7)
    _dots(axes, points[placed], "localizable", "o", 0.6 * size, color=_PLACED)
    _dots(axes, points[loose], "not proven; one possible place", "o", size, color=_LOOSE, mfc="w")
    _dots(axes, points[anchors], "anchor", "s", max(size, 4) + 1, color="black")
    reach = 0.3 * float(np.median(norms(sightings.offsets(points)))) if len(sightings) else 0.0
    arrows = _arrows(network, points, free_motions, min(reach or extent, 0.12 * extent))
    _lines(axes, arrows, "free motion", color=_LOOSE, linewidth=1.5 * width)
    if len(names) <= _MOST_NAMED:
        for name, point in zip(names, points, strict=True):
            axes.text(*(point + 0.018 * extent), plain(name), fontsize=9, zorder=5)

    title = f"{placed.sum()} of {len(network.followers)} followers are localizable"
    lacking = len(network.without_compass)
    axes.set_title(title + (f"; robots without a compass: {lacking}" if lacking else ""))
    _frame(axes, np.vstack([points, *rings, *arrows]))
    return figure


def _points(network: Network, solution: Solution, sightings: Edges) -> np.ndarray:
    placed = np.array([position is not None for position in solution.positions.values()])
    rows = [network.origin if row is None else row for row in solution.positions.values()]
    local = np.array(rows) - network.origin
    return layout(network, sightings.fused(), placed, local) + network.origin


def _rings(
    network: Network, solution: Solution, points: np.ndarray, placed: np.ndarray, least: float
) -> tuple[np.ndarray, float]:
    """An ellipse for each robot or, in 3-D, the three principal ones of its ellipsoid.

    Also the round factor by which they are enlarged, so that a typical one is `least` in radius.
    """
    dimension = network.dimension
    turn = np.linspace(0, 2 * math.pi, 49)
    circle = _RADIUS_95[dimension] * np.column_stack([np.cos(turn), np.sin(turn)])
    rings, centres = [], []
    for node in np.flatnonzero(placed):
        covariance = (solution.covariances or {}).get(network.names[node])
        if covariance is not None and covariance.any():
            variances, vectors = np.linalg.eigh(covariance)
            semiaxes = (vectors * np.sqrt(np.maximum(variances, 0))).T
            for plane in np.transpose(np.triu_indices(dimension, 1)):
                rings.append(circle @ semiaxes[plane])
                centres.append([points[node]])
    if not rings:
        return np.empty((0, len(turn), dimension)), 1
    radius = np.median(np.linalg.norm(rings, axis=2).max(axis=1))
    factor = next((factor for factor in _ENLARGEMENTS if factor * radius >= least), 1)
    return centres + factor * np.array(rings), factor


def _arrows(
    network: Network,
    points: np.ndarray,
    free_motions: Mapping[str, np.ndarray | None],
    length: float,
) -> np.ndarray:
    """Both ways along each free direction, each as one line: shaft, barb, tip, barb."""
    arrows = []
    for name, point in zip(network.names, points, strict=True):
        directions = free_motions.get(name)
        for direction in () if directions is None else (*directions, *-directions):
            side = 0.1 * length * np.linalg.svd(direction[None])[2][1]
            tip, neck = point + length * direction, point + 0.75 * length * direction
            arrows.append([point, tip, neck + side, tip, neck - side])
    return np.array(arrows).reshape(-1, 5, network.dimension)


def _lines(axes: Any, lines: np.ndarray, label: str, **style: Any) -> None:
    """As one line with gaps, which is quick, and the same in 2-D and 3-D."""
    for start in range(0, len(lines), 5000):  # Agg refuses much longer paths.
        some = lines[start : start + 5000]
        path = np.concatenate([some, np.full_like(some[:, :1], np.nan)], axis=1)
        axes.plot(*np.concatenate(path).T, label=None if start else label, **style)


def _dots(
    axes: Any, points: np.ndarray, label: str, marker: str, size: float, **style: Any
) -> None:
    if len(points):
        axes.plot(*points.T, marker, markersize=size, label=label, zorder=4, **style)


def _frame(axes: Any, points: np.ndarray) -> None:
    """Equal scales on all axes, round all that is drawn."""
    low, high = points.min(axis=0), points.max(axis=0)
    extent = float((high - low).max()) or 1.0
    spans = np.maximum(high - low, 0.4 * extent) + 0.12 * extent
    for axis, middle, span in zip("xyz", (low + high) / 2, spans, strict=False):
        limits = middle - span / 2, middle + span / 2
        axes.set(**{f"{axis}lim": limits, f"{axis}label": f"{axis} (m)"})
    axes.ticklabel_format(useOffset=False, style="plain")
    if len(spans) == 3:
        axes.set_box_aspect(spans)
        axes.grid(False)  # Its lines would pass for sightings.
        axes.view_init(elev=22, azim=-58)
    else:
        axes.set_aspect("equal")
        axes.locator_params(nbins=6)
    axes.legend(loc="upper left", bbox_to_anchor=(1.12 if len(spans) == 3 else 1.02, 1))
