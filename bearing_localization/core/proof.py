"""Which followers are localizable, whatever the bearing errors up to a limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, Piece
from bearing_localization.core.growth import Growth
from bearing_localization.core.motions import Motions, weak_motions
from bearing_localization.fleet.network import Network

_BODIES = 6
_SEED_CANDIDATES = 12
_NEARBY_HOPS = (1, 1, 2)
_MOVING_SHARE = 0.3
_STILL_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Proof:
    proven: np.ndarray
    """A mask of the nodes that have one possible position, anchors included."""
    braced: np.ndarray
    """The proven nodes that need no edge to a sliding node; with inexact bearings, all."""
    margin: float
    """The sine of the largest error at which the whole network was shown to be localizable."""
    singular: bool
    """Whether the network fails even with its bearings taken as exact."""
    loose: list[tuple[Piece, Motions | None]]
    """The rest of the network and how it may move; None where that was too costly to find."""


def error_sine(network: Network) -> float:
    """The sine of the error that a proof must allow for. A plan's bearings are exact."""
    return safe_sine(0.0 if network.is_plan else network.bearing_max_error_deg)


def safe_sine(error_deg: float) -> float:
    """A little above the sine, so that rounding cannot tip a proof at the very limit."""
    return min(max(math.sin(math.radians(error_deg)) * (1 + 1e-6), EXACT), 1 - EXACT)


def anchor_spots(network: Network) -> np.ndarray:
    """-1 for a follower; anchors that stand in one spot have one number."""
    spots = np.full(len(network.names), -1)
    seen: dict[tuple[float, ...], int] = {}
    for anchor, position in enumerate(network.anchor_positions.tolist()):
        spots[anchor] = seen.setdefault(tuple(position), anchor)
    return spots


def prove(edges: Edges, spots: np.ndarray, sine: float) -> Proof:
    growth = Growth(edges)
    levels = _extend(edges, growth, (spots >= 0).astype(float), spots, sine, _NEARBY_HOPS)
    if 2 * np.count_nonzero(levels <= sine) > np.count_nonzero(spots < 0):
        # The anchors are too far apart to start from: grow a body until it takes in two.
        resolved = np.where(growth.blurred(spots >= 0, sine), -1, spots)
        for body in rigid_bodies(edges, growth, sine):
            levels = np.maximum(levels, np.minimum(body, _second_anchor_level(body, resolved)))
    if levels.min() <= sine:
        levels = _extend(edges, growth, levels, spots, sine, (*_NEARBY_HOPS, None))
    if len(np.unique(spots[spots >= 0])) < np.count_nonzero(spots >= 0):
        # Anchors entered at one spot by mistake would be seen along different lines.
        for piece in edges.pieces(spots < 0):
            levels[piece.nodes] *= _has_two_supports(piece, spots)
    braced = levels > sine

    proven, margin, singular = braced.copy(), levels[braced].min(), False
    loose = [(piece, weak_motions(piece, sine)) for piece in edges.pieces(~braced)]
    for piece, motions in loose:
        own_margin = max(levels[piece.nodes].min(), motions.margin if motions else 0.0)
        margin = min(margin, own_margin)
        if not _has_two_supports(piece, spots):
            singular = True
        elif motions:
            singular |= own_margin <= EXACT
            if sine <= EXACT and motions.complete and motions.count:
                proven[piece.nodes] = motions.shares() < _STILL_SHARE
    return Proof(proven, braced, 0.0 if singular else float(margin), bool(singular), loose)


def determined(edges: Edges, network: Network) -> np.ndarray:
    """A mask of the nodes that the bearings hold if they are taken as exact."""
    return prove(edges, anchor_spots(network), EXACT).braced


def rigid_bodies(edges: Edges, growth: Growth, sine: float) -> Iterator[np.ndarray]:
    """Levels grown from single edges. The nodes above `sine` can only translate and scale.

    For any motion is a translation and a scaling, plus one that holds both ends of the edge still.
    """
    ranked = edges.ends[np.argsort(-edges.degrees()[edges.ends].min(axis=1), kind="stable")]
    no_anchors = np.full(edges.nodes, -1)
    for _ in range(min(_BODIES, 1 + edges.nodes // 25)):
        if not len(ranked):
            return
        seed = growth.seed(ranked[:_SEED_CANDIDATES])
        levels = _extend(edges, growth, seed, no_anchors, sine, _NEARBY_HOPS)
        yield levels
        body = levels > sine
        if body.mean() > 0.5:
            return
        ranked = ranked[~body[ranked].any(axis=1)]


def _extend(
    edges: Edges,
    growth: Growth,
    levels: np.ndarray,
    spots: np.ndarray,
    sine: float,
    reaches: tuple[int | None, ...],
) -> np.ndarray:
    """Alternate triangulation with the eigenvalue test; what one proves, the other builds on.

    The test charges every edge its worst error, so it is sharpest on a few nodes at a time.
    """
    while True:
        levels = growth.spread(levels)
        held = levels > sine
        attempts = (
            held_margins(edges.among(nearby), held, spots, sine)
            for nearby in _neighbourhoods(edges, held, reaches)
        )
        margins = next((attempt for attempt in attempts if attempt.any()), None)
        if margins is None:
            return levels
        levels = np.maximum(levels, np.minimum(margins, levels[held].min()))


def _neighbourhoods(
    edges: Edges, held: np.ndarray, reaches: tuple[int | None, ...]
) -> Iterator[np.ndarray]:
    """Ever larger masks: each reaches so many hops further, or with None takes in all nodes."""
    nearby = held.copy()
    for hops in reaches:
        before = np.count_nonzero(nearby)
        nearby |= hops is None
        for _ in range(hops or 0):
            nearby[edges.ends[nearby[edges.ends].any(axis=1)]] = True
        if np.count_nonzero(nearby) == before:
            return
        yield nearby


def held_margins(edges: Edges, held: np.ndarray, spots: np.ndarray, sine: float) -> np.ndarray:
    """For each further node that the eigenvalue test proves, its margin; for the others, 0.

    Where a piece fails, the nodes that move most are left out and the rest is tried again.
    """
    margins = np.zeros(edges.nodes)
    candidates = ~held
    while candidates.any():
        edges = edges.among(held | candidates)
        dangling = candidates & (edges.degrees() < 2)
        if dangling.any():
            candidates &= ~dangling
            continue
        for piece in edges.pieces(candidates.copy()):
            motions = weak_motions(piece, sine) if _has_two_supports(piece, spots) else None
            if motions and motions.count:
                candidates[piece.nodes] = motions.shares() < _MOVING_SHARE
                continue
            candidates[piece.nodes] = False
            if motions:
                margins[piece.nodes] = max(motions.margin, np.nextafter(sine, 2))
    return margins


def _has_two_supports(piece: Piece, spots: np.ndarray) -> bool:
    """Without them a piece can be scaled, even if noise or a wrong limit hides that."""
    supports = piece.supports
    return len(set(np.where(spots[supports] >= 0, spots[supports], supports).tolist())) >= 2


def _second_anchor_level(body: np.ndarray, spots: np.ndarray) -> float:
    """A rigid body is held still from the level at which it takes in two distinct anchors."""
    levels, anchors = body[spots >= 0], spots[spots >= 0]
    if not len(anchors):
        return 0.0
    return float(levels[anchors != anchors[levels.argmax()]].max(initial=0.0))
