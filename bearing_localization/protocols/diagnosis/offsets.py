"""How far the anchors of a fitted drive lie from where they are listed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.bundle.alignment import applied, plain_alignment
from bearing_localization.geometry.bundle.graph import Graph
from bearing_localization.geometry.bundle.listing import Listing
from bearing_localization.geometry.bundle.solver import costs, open_links

_LEAST_VIEWS = 3
_OUTLYING_COST = 16.0
_OF_A_WRONG_ANCHOR, _OF_A_VISIT = 24.0, 6.0


class Offsets(NamedTuple):
    """By subject, for its latest visit; if it can be, one with enough views that agree."""

    ways: dict[int, np.ndarray]
    """From the listed place to the fitted one."""
    moved: set[int]
    turns: dict[int, np.ndarray]
    """The rotations of those that are listed as facing another way."""
    even_ways: dict[int, np.ndarray]
    """If no anchor is trusted more than another."""
    extent: float
    sound: set[int]
    """Those that have such a visit."""
    cost: float
    """Of the links. A wrong anchor costs the same however wrong it is, and however often seen."""

    @property
    def wrong(self) -> set[int]:
        return self.moved.union(self.turns)

    @property
    def roughness(self) -> float:
        """The σ on each axis that would explain `even_ways`."""
        ways = np.array(list(self.even_ways.values()))
        return math.sqrt((ways**2).sum() / max(np.count_nonzero(ways) - 3, 1))


def votes_of(graph: Graph, by_kind: dict[str, np.ndarray] | None = None) -> np.ndarray:
    """For each node: the views that agree with it, and those that do not. A square counts twice."""
    votes, by_kind = np.zeros((2, len(graph.nodes))), by_kind or costs(graph)
    for kind, views, worth in (("rays", graph.rays, 1), ("squares", graph.squares, 2)):
        if kind in by_kind:
            is_outlier = by_kind[kind] > _OUTLYING_COST * worth
            np.add.at(votes, (is_outlier.astype(int), views.targets), worth)
    return votes


def offsets_of(graph: Graph, listing: Listing, by_kind: dict[str, np.ndarray]) -> Offsets:
    votes = votes_of(graph, by_kind)
    is_sound = (votes[0] >= _LEAST_VIEWS) & (votes[0] > 2 * votes[1])
    ends = graph.links.ends
    subjects, order = graph.subjects[ends[:, 0]], np.argsort(is_sound[ends[:, 0]], kind="stable")
    latest = dict(zip(subjects[order].tolist(), order.tolist(), strict=True))
    if not latest:
        return Offsets({}, set(), {}, {}, 0.0, set(), 0.0)
    of_links = by_kind["places"] + by_kind.get("facings", 0.0)
    worst = np.zeros(subjects.max() + 1)
    np.maximum.at(worst, subjects, of_links)
    again = np.minimum(of_links, _OF_A_VISIT).sum() - np.minimum(worst, _OF_A_VISIT).sum()
    chosen, axes = list(latest.values()), [1, 1, listing.has_heights]
    fitted, listed = graph.positions[ends[chosen].T] * axes
    seen_as, (is_moved, is_turned) = graph.rotations()[ends[chosen, 0]], open_links(graph)[chosen].T
    even = applied(plain_alignment(fitted, listed), fitted) - listed
    return Offsets(
        dict(zip(latest, fitted - listed, strict=True)),
        {subject for n, subject in enumerate(latest) if is_moved[n]},
        {subject: seen_as[n] for n, subject in enumerate(latest) if is_turned[n]},
        dict(zip(latest, even, strict=True)),
        float(np.linalg.norm(np.ptp(listed, axis=0))),
        set(subjects[is_sound[ends[:, 0]]].tolist()),
        float(np.minimum(worst, _OF_A_WRONG_ANCHOR).sum() + again),
    )
