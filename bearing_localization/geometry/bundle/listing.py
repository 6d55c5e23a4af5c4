"""Lays a graph on the places that somebody has listed, and links its landmarks to them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.bundle.alignment import (
    Alignment,
    Matches,
    alignments,
    turns_between,
)
from bearing_localization.geometry.bundle.graph import YAW, Graph, Links
from bearing_localization.geometry.bundle.start import face_landmarks, spreads
from bearing_localization.geometry.squares import UPRIGHT

_FIRM = 1e5


class Listing(NamedTuple):
    """A row for each subject, of NaN where nothing is listed."""

    places: np.ndarray
    facings: np.ndarray
    has_heights: bool
    sigma: float
    facing_sigma: float

    def scaled(self, factor: float) -> Listing:
        return self._replace(places=factor * self.places, sigma=max(factor, 1.0) * self.sigma)

    def mirrored(self) -> Listing:
        flip = np.array([1, -1, 1])
        return self._replace(places=self.places * flip, facings=self.facings * np.outer(flip, flip))


def listed_nodes(graph: Graph, listing: Listing) -> np.ndarray:
    seen = np.unique(np.append(graph.rays.targets, graph.squares.targets))
    seen = seen[graph.subjects[seen] >= 0]
    return seen[np.isfinite(listing.places[graph.subjects[seen], 0])]


def ways_to_lay(graph: Graph, listing: Listing, is_scaled: bool = False) -> list[Alignment]:
    nodes = listed_nodes(graph, listing)
    subjects = graph.subjects[nodes]
    matches = Matches(
        graph.positions[nodes],
        listing.places[subjects],
        np.hypot(spreads(graph)[nodes], 2 * listing.sigma),
        turns_between(graph.rotations()[nodes], listing.facings[subjects]),
    )
    return alignments(matches, is_scaled)


def lay(graph: Graph, listing: Listing, alignment: Alignment) -> None:
    """Each link then leads from a landmark to its listed place."""
    nodes = listed_nodes(graph, listing)
    graph.move(slice(None), alignment.yaw, alignment.shift * [1, 1, listing.has_heights])
    subjects = graph.subjects[nodes]
    facings = listing.facings[subjects]
    is_faced = np.isfinite(facings[:, 0, 0])
    facings[~is_faced] = np.eye(3)
    is_flat = abs(facings[:, 2, 0]) > UPRIGHT
    upright = _as_it_hangs(facings, graph.rotations()[nodes])
    facings = np.where(is_flat[:, None, None], facings, upright)
    face_landmarks(graph, dict(zip(nodes[is_faced].tolist(), facings[is_faced], strict=True)))
    listed = graph.add_nodes(listing.places[subjects], facings, subjects)
    graph.holds[listed] = _FIRM
    weights = np.empty((len(nodes), 5))
    weights[:, :YAW] = np.array([1, 1, listing.has_heights]) / listing.sigma
    weights[:, YAW:] = np.column_stack([is_faced, is_faced & is_flat]) / listing.facing_sigma
    graph.links = Links(np.column_stack([nodes, listed]), weights)


def _as_it_hangs(listed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each listed facing, given the quarter turn about its normal that gravity shows."""
    quarter = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    offers = np.array([listed @ np.linalg.matrix_power(quarter, n) for n in range(4)])
    return offers[(offers[:, :, 2] * seen[:, 2]).sum(axis=2).argmax(axis=0), np.arange(len(seen))]
