"""Proof by triangulation, one node at a time, in time proportional to the edges.

A node that two still nodes see along lines further apart than their errors together is still
too. A node's *level* is the sine of the largest worst error θ for which such steps reach it.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from itertools import combinations, starmap

import numpy as np

from bearing_localization.core.edges import Edges, group_by

_MOST_APEXES = 12
_WIDEST = 1.5

Line = Sequence[float]


class Growth:
    def __init__(self, edges: Edges) -> None:
        self._edges = edges
        order = np.argsort(edges.ends.ravel(), kind="stable")
        self._others = edges.ends[:, ::-1].ravel()[order].tolist()
        self._numbers = (order // 2).tolist()
        self._lines = list(zip(*edges.directions.T.tolist(), strict=True))
        self._shares = None if edges.uneven is None else edges.uneven.tolist()
        self._starts = [0, *np.cumsum(edges.degrees()).tolist()]

    def spread(self, levels: np.ndarray) -> np.ndarray:
        """Raise the levels of all nodes that triangulation reaches, the best placed first."""
        others, numbers, lines, starts = self._others, self._numbers, self._lines, self._starts
        best = levels.tolist()
        done = [False] * len(best)
        widest: list[tuple[int, int, float] | None] = [None] * len(best)
        queue = sorted((-best[node], node) for node in np.flatnonzero(levels).tolist())
        while queue:
            node = heapq.heappop(queue)[1]
            if done[node]:
                continue
            done[node] = True
            for entry in range(starts[node], starts[node + 1]):
                other = others[entry]
                if done[other] or best[other] >= best[node]:
                    continue
                line, pair = numbers[entry], widest[other]
                if pair is None:
                    widest[other] = line, line, 0.0
                    continue
                first, second, width = pair
                for partner in (first,) if first == second else (first, second):
                    opening = _half_angle_sine(lines[line], lines[partner])
                    if shares := self._shares:
                        angle = 2 * math.asin(opening) / (shares[line] + shares[partner])
                        opening = math.sin(min(angle, _WIDEST))
                    if opening > width:
                        width = opening
                        widest[other] = line, partner, width
                level = min(width, best[node])
                if level > best[other]:
                    best[other] = level
                    heapq.heappush(queue, (-level, other))
        return np.array(best)

    def seed(self, candidates: np.ndarray) -> np.ndarray:
        """Levels of 1 at the ends of the candidate edge that has the best triangle on it."""
        levels = np.zeros(self._edges.nodes)
        levels[max(candidates.tolist(), key=self._best_triangle)] = 1.0
        return levels

    def blurred(self, anchors: np.ndarray, sine: float) -> np.ndarray:
        """The anchors that some follower cannot tell from another, as it sees both in one place.

        Their known distance fixes a body's scale in theory, but the bearings cannot measure it.
        """
        edges, blurred = self._edges, np.zeros_like(anchors)
        links = edges.select(anchors[edges.ends].sum(axis=1) == 1)
        at_head = anchors[links.ends[:, 1:]]
        followers, seen = np.where(at_head, links.ends, links.ends[:, ::-1]).T
        rays = np.where(at_head, links.directions, -links.directions)
        for own in group_by(np.arange(len(links)), followers).values():
            alike = rays[own] @ rays[own].T >= 1 - 2 * sine**2
            blurred[seen[own[alike.sum(axis=1) > 1]]] = True
        return blurred

    def _best_triangle(self, ends: list[int]) -> float:
        """By its sharpest corner."""
        first, second = (
            {
                self._others[entry]: self._lines[self._numbers[entry]]
                for entry in range(self._starts[end], self._starts[end + 1])
            }
            for end in ends
        )
        base, apexes = first[ends[1]], sorted(first.keys() & second.keys())[:_MOST_APEXES]
        triangles = ((base, first[apex], second[apex]) for apex in apexes)
        corners = (starmap(_half_angle_sine, combinations(sides, 2)) for sides in triangles)
        return max(map(min, corners), default=0.0)


def _half_angle_sine(first: Line, second: Line) -> float:
    """Of the acute angle between two lines."""
    sine = math.dist(first, second) / 2
    return sine if sine < 0.7071 else min(sine, math.sqrt(abs(1 - sine * sine)))
