"""One picture of a run: trajectories over the truth, errors in their band, and the verdict."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.report_map import INK, MOST_NAMED, TRUTH, draw_map
from bearing_localization.io.results.report_tracks import Track, finite, metres, plain, tracks_of
from bearing_localization.io.results.score import Score

_MUTED, _FAINT = "#6b7280", "#eceef1"
_HEALTH = {
    "localizable, localized": "#86cfae",
    "uncertain, coasting": "#f8cd6b",
    "not localizable, lost": "#e0707f",
    "inconsistent": "#a3379b",
}
_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": "#cfd4db",
    "axes.labelcolor": _MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "grid.color": _FAINT,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "legend.frameon": False,
}
_MOST_COLUMNS = 6
_MOST_VERDICTS = 2000


def write_report(recording: Recording, score: Score, path: Path, time_unit: str) -> None:
    tracks, verdicts = tracks_of(recording), recording.verdicts(_MOST_VERDICTS)
    limits = verdicts[:, 2 + len(recording.robots) :]
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(13, 8), dpi=130)
        FigureCanvasAgg(figure)
        groups, maps, charts, timeline = _lay_out(figure, tracks, recording.fleet.network.dimension)
        for group, map_axes, chart in zip(groups, maps, charts, strict=True):
            draw_map(map_axes, group, tracks, recording)
            _draw_errors(chart, group)
            _draw_bounds(chart, group, recording, verdicts)
            if len(groups) > 1:
                _head_column(map_axes, group[0], score)
        scored_from = score.window[0] - recording.start if score.window else 0.0
        _scale_errors(charts, tracks, scored_from, finite(limits.ravel()))
        _draw_timeline(timeline, recording, verdicts)
        for axes in *charts, timeline:
            axes.set_xlim(0, max(recording.end - recording.start, 0) or 1)
            axes.set_xlabel(f"time ({time_unit})")
        for axes in *maps[1:], *charts[1:]:
            axes.set_ylabel("")
            axes.tick_params(which="both", labelleft=False)
        _draw_heading(
            figure, recording, tracks, _summary(score, tracks, recording.start, time_unit)
        )
        figure.savefig(path)


def _lay_out(
    figure: Figure, tracks: list[Track], dimension: int
) -> tuple[list[list[Track]], list[Any], list[Any], Any]:
    """A few robots that move on a plane get a column each, since their paths would tangle."""
    margins: dict[str, Any] = {"left": 0.075, "right": 0.975, "bottom": 0.065}
    if dimension == 2 and 2 < len(tracks) <= _MOST_COLUMNS and any(t.moves for t in tracks):
        grid = figure.add_gridspec(
            3, len(tracks), height_ratios=[3.6, 1.05, 0.9], hspace=0.3, wspace=0.09, top=0.835,
            **margins,
        )  # fmt: skip
        maps, charts = (
            [figure.add_subplot(grid[r, c]) for c in range(len(tracks))] for r in (0, 1)
        )
        return [[track] for track in tracks], maps, charts, figure.add_subplot(grid[2, :])
    grid = figure.add_gridspec(2, 2, height_ratios=[3.4, 1], wspace=0.25, top=0.86, **margins)
    map_axes = figure.add_subplot(grid[:, 0], projection="3d" if dimension > 2 else None)
    return [tracks], [map_axes], [figure.add_subplot(grid[0, 1])], figure.add_subplot(grid[1, 1])


def _summary(score: Score, tracks: list[Track], origin: float, time_unit: str) -> str:
    if score.window is None or score.rmse is None:
        return f"Not scored: {score.reason}"
    start, end = (round(time - origin, 1) for time in score.window)
    summary = f"From {start:g} to {end:g} {time_unit}: RMSE {metres(score.rmse)}"
    if score.heading_rmse_deg is not None:
        summary += f", heading {score.heading_rmse_deg:.1f}°"
    summary += f"; truth inside the 95 % ellipse {100 * (score.inside_95 or 0):.1f} % of the time"
    last_errors = finite(np.array([track.errors[-1] for track in tracks]))
    if len(last_errors) and not any(track.moves for track in tracks):
        summary += f"; worst error at the end {metres(last_errors.max())}"
    return summary


def _draw_heading(figure: Figure, recording: Recording, tracks: list[Track], summary: str) -> None:
    network = recording.fleet.network
    robots, anchors = (
        _counted(len(network.followers), "robot"),
        _counted(network.anchor_count, "anchor"),
    )
    title = f"{robots}, {anchors}, {recording.fleet.settings.protocol} protocol"
    figure.text(0.075, 0.955, title, fontsize=16, fontweight="bold")
    figure.text(0.075, 0.923, summary, fontsize=11, color=_MUTED)
    truth = [Line2D([], [], color=TRUTH, linewidth=3, label="truth")]
    dotted = [Line2D([], [], color=INK, linewidth=1, linestyle=":", label="no fix yet")]
    handles = [
        Line2D([], [], color=INK, linewidth=1, label="estimate"),
        *(dotted if any(track.converges for track in tracks) else []),
        *(truth if recording.truth_spans else []),
        Line2D([], [], color=INK, marker="^", linestyle="", label="anchor"),
        Patch(color=INK, alpha=0.15, linewidth=0, label="95 % band"),
        Line2D([], [], color=INK, linewidth=0.6, linestyle="--", alpha=0.6, label="error bound"),
        *(Patch(color=colour, label=label) for label, colour in _HEALTH.items()),
    ]
    figure.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0.075, 0.885), ncol=len(handles),
        borderpad=0, borderaxespad=0, handlelength=1.4, columnspacing=1.2, fontsize=8.5,
    )  # fmt: skip


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _head_column(axes: Any, track: Track, score: Score) -> None:
    style = {"loc": "left", "color": track.colour, "fontweight": "bold", "size": 11}
    name = axes.set_title(plain(track.name[:14]), **style)
    if track.name in score.robots:
        rmse = f"  {metres(score.robots[track.name].rmse)}"
        axes.annotate(rmse, (1, 0), xycoords=name, va="bottom", color=_MUTED, size=10.5)


def _draw_errors(axes: Any, group: list[Track]) -> None:
    is_few = len(group) <= MOST_NAMED
    shade = {"alpha": max(0.2 / max(len(group), 1), 0.008), "linewidth": 0}
    for track in group:
        axes.plot(track.times, track.errors, color=track.colour, linewidth=0.8 if is_few else 0.3)
    # More bands than this would merge into one blot, and take long to draw.
    for track in group[:: len(group) // 25 + 1]:
        axes.fill_between(track.times, 0, track.bounds, color=track.colour, **shade)
    has_truth = any(len(finite(track.truth)) for track in group)
    axes.set_ylabel("error (m)" if has_truth else "95 % band (m)")


def _draw_bounds(axes: Any, group: list[Track], recording: Recording, rows: np.ndarray) -> None:
    robots = recording.robots
    for track in group[:MOST_NAMED]:
        bounds = rows[:, 2 + len(robots) + robots.index(track.name)]
        style = {"color": track.colour, "linewidth": 0.6, "linestyle": "--", "alpha": 0.6}
        axes.plot(rows[:, 0] - recording.start, bounds, **style)


def _scale_errors(
    charts: Sequence[Any], tracks: list[Track], scored_from: float, limits: np.ndarray
) -> None:
    """One scale, logarithmic if need be, that fits the scored errors of robots with a fix."""
    scored = (t.errors[(t.has_fix | t.converges) & (t.times >= scored_from)] for t in tracks)
    errors = finite(np.concatenate([[], *scored]))
    bounds = np.concatenate([[], *(track.bounds[track.has_fix] for track in tracks)])
    lengths = errors[errors > 0] if errors.any() else bounds
    if not len(lengths):
        return
    usual_bound = np.median(bounds) if len(bounds) else 0.0
    top = 1.1 * max(lengths.max(), 1.5 * usual_bound, 2 * np.median(limits) if len(limits) else 0.0)
    for axes in charts:
        if top > 100 * np.percentile(lengths, 25):
            axes.set_yscale("log")
            axes.set_ylim(max(np.percentile(lengths, 0.5) / 3, top * 1e-18), top * 2)
        else:
            axes.set_ylim(0, top)


def _draw_timeline(axes: Any, recording: Recording, rows: np.ndarray) -> None:
    axes.grid(False)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    if not len(rows):
        axes.set_yticks([])
        axes.text(0.5, 0.5, "no verdict", transform=axes.transAxes, ha="center")
        return
    times = rows[:, 0] - recording.start
    edges = np.append(times, max(times[-1], recording.end - recording.start))
    verdict, states = rows[:, 1], rows[:, 2 : 2 + len(recording.robots)].T
    reported = ~np.isnan(states).all(axis=1)
    names = [name for name, is_in in zip(recording.robots, reported, strict=True) if is_in]
    states = states[reported]
    if len(names) <= _MOST_COLUMNS + 2:
        labels = {row + 1.5: plain(name[:12]) for row, name in enumerate(names)}
        lanes = np.arange(len(names) + 2.0)
        gaps = lanes
    else:
        # Sorted from best to worst, the lanes read as shares of the fleet.
        states = np.sort(states, axis=0)
        labels = {3.5: f"{len(names)} robots"}
        lanes = np.append(0, np.linspace(1, 6, len(names) + 1))
        gaps = lanes[:2]
    colours = ListedColormap(list(_HEALTH.values()))
    cells = np.ma.masked_invalid(np.vstack([verdict, states]))
    axes.pcolormesh(edges, lanes, cells, cmap=colours, vmin=-0.5, vmax=len(_HEALTH) - 0.5)
    for gap in gaps:
        axes.axhline(gap, color="white", linewidth=4 if gap == 1 else 1.5)
    axes.set_ylim(lanes[-1], 0)
    axes.set_yticks([0.5, *labels], ["verdict", *labels.values()], fontsize=8.5)
