"""Brings drives into one frame, where sightings link them. A part is the drives that share one."""

from __future__ import annotations

import numpy as np

from bearing_localization.geometry.angles import turned
from bearing_localization.geometry.bundle.alignment import Matches, alignments, turns_between
from bearing_localization.geometry.bundle.graph import Graph, Views, rows_of, spans
from bearing_localization.geometry.bundle.start import seen_by, spreads

_LEAST_SIGMA_M = 0.03
_YAWS = np.radians(np.arange(0, 360, 2))
# Dead reckoning drifts, so two robots are joined by their first sightings of each other.
_FIRST_SIGHTINGS = 200
_LEAST_SIGHTINGS = 6
_MOST_MISS, _CLEAR_RATIO, _ANOTHER_YAW = 0.1, 3.0, 0.5


def join(graph: Graph, of_robots: list[Views]) -> np.ndarray:
    """Returns the part of each track. `of_robots` are the rays and squares that end at robots."""
    parts, has_joined = np.arange(len(graph.tracks)), True
    while has_joined:
        has_joined = False
        for ours in np.unique(parts)[::-1]:
            for theirs in np.unique(parts[parts < ours]):
                mine, other = (parts_of_nodes(graph, parts) == each for each in (ours, theirs))
                way = _by_landmarks(graph, mine, other) or _by_robots(graph, of_robots, mine, other)
                if way:
                    graph.move(mine, *way)
                    parts[parts == ours], has_joined = theirs, True
                    break
    return parts


def parts_of_nodes(graph: Graph, parts: np.ndarray) -> np.ndarray:
    keyframes = spans(graph)[0]
    keyframes[: len(graph.stamps)] = np.arange(len(graph.stamps))
    return parts[graph.robots[keyframes]]


def _by_landmarks(
    graph: Graph, mine: np.ndarray, other: np.ndarray
) -> tuple[float, np.ndarray] | None:
    sigmas = np.maximum(spreads(graph), _LEAST_SIGMA_M)
    order = np.argsort(-sigmas)
    order = order[graph.subjects[order] >= 0]
    best = [{graph.subjects[node]: node for node in order[side[order]]} for side in (mine, other)]
    common = sorted(best[0].keys() & best[1].keys())
    ours, theirs = (np.array([each[subject] for subject in common], int) for each in best)
    rotations = graph.rotations()
    turns = turns_between(rotations[ours], rotations[theirs])
    turns[~np.isin(ours, graph.squares.targets)] = np.nan
    places = graph.positions[ours], graph.positions[theirs]
    ways = alignments(Matches(*places, np.hypot(sigmas[ours], sigmas[theirs]), turns))
    is_agreed = ways and 2 * ways[0].inliers.sum() > len(common)
    return ways[0][:2] if is_agreed else None


def _by_robots(
    graph: Graph, of_robots: list[Views], mine: np.ndarray, other: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """For each yaw the shift is linear, as each sighting holds a robot to a line."""
    rows = []
    for views in of_robots:
        ends = np.array([views.observers, views.targets])
        views = rows_of(views, mine[ends].any(axis=0) & other[ends].any(axis=0))
        origins, gaps, _ = seen_by(graph, views)
        tags = graph.positions[views.targets] + turned(
            graph.rotations()[views.targets], views.points
        )
        near, ways, far = (a[:, :2] @ [1, 1j] for a in (origins, gaps, tags))
        stamps, sees = graph.stamps[views.observers], mine[views.observers]
        rows.append([stamps, sees, near, ways, far])
        if views.measured.shape[1] > 1:  # Its range holds it to a second line, across the first.
            rows.append([stamps, sees, near + ways - 1j * ways, 1j * ways, far])
    table = np.hstack(rows)
    _, sees, near, ways, far = table[:, np.argsort(table[0].real)[:_FIRST_SIGHTINGS]]
    if len(sees) < _LEAST_SIGHTINGS:
        return None
    turns, sees = np.exp(1j * _YAWS)[:, None], sees.real > 0
    ways = ways / abs(ways) * np.where(sees, turns, 1)
    gaps, signs = np.where(sees, far - turns * near, turns * far - near), np.where(sees, -1, 1)
    across = signs[:, None] * np.stack([-ways.imag, ways.real], axis=2)
    information = across.swapaxes(1, 2) @ across + 1e-9 * np.eye(2)
    pulls = across.swapaxes(1, 2) @ -(gaps / ways).imag[..., None]
    shifts = np.linalg.solve(information, pulls)[..., 0]
    misses = np.median(abs(np.angle((gaps + signs * (shifts @ [1, 1j])[:, None]) / ways)), axis=1)
    best = int(misses.argmin())
    rivals = misses[abs(np.angle(turns[:, 0] / turns[best])) > _ANOTHER_YAW]
    is_crossed = np.linalg.eigvalsh(information[best])[0] > _MOST_MISS**2 * len(sees)
    if not (is_crossed and misses[best] < min(_MOST_MISS, rivals.min() / _CLEAR_RATIO)):
        return None
    return float(_YAWS[best]), np.append(shifts[best], 0.0)
