"""Closes loops: links the visits to one subject, and makes one landmark of those that agree.

The short loops come first. Each round leaves less drift for the next, so no start is needed.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from bearing_localization.geometry.bundle.graph import NO_LINKS, Graph, Links, Noise, spans
from bearing_localization.geometry.bundle.solver import Work, fit, learn_noise, open_links
from bearing_localization.geometry.bundle.start import face_landmarks

_GAPS_S = (15.0, 60.0, 240.0, math.inf)
_STEPS = 8
_LINK_SIGMA_M = 0.01
# Odometry's errors last, so over a long loop they outgrow what its steps have shown.
_LASTING = 3.0


def close_loops(graph: Graph, rng: np.random.Generator) -> Work[None]:
    """Within each track."""
    tried = np.empty((0, 2))
    for gap_s in _GAPS_S:
        ends = _revisits(graph, np.arange(len(graph.tracks)), gap_s)
        if len(ends) and not np.array_equal(ends, tried):
            yield from _merge_linked(graph, tried := ends)
            yield from fit(graph, 2, is_chain=True)
            learn_noise(graph, rng)


def close_the_rest(graph: Graph, parts: np.ndarray) -> Work[None]:
    """Also between the tracks of one part."""
    for slack in (1.0, _LASTING):
        if len(ends := _revisits(graph, parts, math.inf)):
            levels = graph.levels.copy()
            graph.levels[[Noise.TRAVEL, Noise.TURN]] *= slack
            yield from _merge_linked(graph, ends)
            graph.levels = levels


def _revisits(graph: Graph, parts: np.ndarray, gap_s: float) -> np.ndarray:
    """Each landmark with the next two of its subject: an id may be printed twice."""
    first, last, counts = spans(graph)
    part = parts[graph.robots[first]]
    order = np.lexsort((first, graph.subjects, part))
    order = order[(graph.subjects[order] >= 0) & (counts[order] > 0)]
    pairs = np.vstack([np.column_stack([order[:-n], order[n:]]) for n in (1, 2)])
    one, other = pairs.T
    is_same = (graph.subjects[one] == graph.subjects[other]) & (part[one] == part[other])
    return pairs[is_same & (graph.stamps[first[other]] - graph.stamps[last[one]] < gap_s)]


def _merge_linked(graph: Graph, ends: np.ndarray) -> Work[None]:
    graph.links = Links(ends, np.tile([1 / _LINK_SIGMA_M] * 3 + [0.0] * 2, (len(ends), 1)))
    yield from fit(graph, _STEPS, is_chain=True)
    closed, graph.links = ends[~open_links(graph)[:, 0]], NO_LINKS
    count = len(graph.nodes)
    adjacency = coo_matrix((np.ones(len(closed)), closed.T), (count, count))
    groups = connected_components(adjacency, directed=False)[1]
    _, kept, numbers = np.unique(groups, return_index=True, return_inverse=True)
    graph.keep_nodes(kept, numbers)
    face_landmarks(graph)
