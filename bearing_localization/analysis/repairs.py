"""A few sightings to add, or robots to make anchors, that make a network localizable.

Each list is chosen greedily against the motions that remain, and then put to the proof.
"""

from __future__ import annotations

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, Piece, outer
from bearing_localization.core.motions import Motions
from bearing_localization.core.proof import Proof, prove

MOST_LOOSE_UNKNOWNS = 900
SPARE_SINE = 0.12
"""Of the error that a repair must survive, where it is planned on a guessed layout."""
NONE_FOUND = "no sightings were found to repair this network: add anchors"
_ROUNDS = 12
PARTNERS = 6


def anchors_to_add(edges: Edges, spots: np.ndarray, proof: Proof, sine: float) -> list[int]:
    added: list[int] = []
    spots = spots.copy()
    while not proof.proven.all():
        for piece, motions in proof.loose:
            picks = stop_motions(_basis(piece, motions)) or [0]
            added += piece.nodes[picks].tolist()
        spots[added] = added
        proof = prove(edges, spots, sine)
    return sorted(added)


def sightings_to_add(
    edges: Edges, spots: np.ndarray, sine: float, positions: np.ndarray
) -> list[tuple[int, int]] | None:
    """For a network laid out as `positions`. None where no sightings were found to help."""
    added: list[tuple[int, int]] = []
    if len(set(spots[spots >= 0].tolist())) < 2:
        return None
    proof = prove(edges, spots, sine)
    for attempt in range(_ROUNDS):
        taken = set(map(tuple, np.sort(edges.ends, axis=1).tolist()))
        chosen: list[tuple[int, int]] = []
        for piece, motions in proof.loose:
            pairs = nearest_pairs(piece.nodes, proof.braced, positions, PARTNERS << attempt)
            pairs = pairs[[(min(pair), max(pair)) not in taken for pair in pairs.tolist()]]
            effects = _effects(piece, _basis(piece, motions), pairs, positions)
            chosen += map(tuple, pairs[stop_motions(effects)].tolist())
        if chosen:
            added += chosen
            edges = edges.joining(np.array(chosen), positions)
            proof = prove(edges, spots, sine)
        if proof.proven.all():
            return added
        if not chosen and PARTNERS << attempt >= edges.nodes:
            break
    return None


def _basis(piece: Piece, motions: Motions | None) -> np.ndarray:
    if motions and motions.count:
        return motions.basis
    # Noise hides the scaling of a piece with one support: stopping any node stops that.
    basis = np.zeros((len(piece.nodes), piece.edges.dimension, piece.edges.dimension))
    basis[0] = np.eye(piece.edges.dimension)
    return basis


def nearest_pairs(
    nodes: np.ndarray, held: np.ndarray, positions: np.ndarray, count: int
) -> np.ndarray:
    """Pairs from each of the nodes to its nearest held nodes and its nearest fellows."""
    pairs = []
    for targets in (np.flatnonzero(held), nodes):
        distances = np.linalg.norm(positions[nodes, None] - positions[targets], axis=2)
        nearest = targets[np.argsort(distances, axis=1, kind="stable")[:, :count]]
        pairs.append(np.column_stack([np.repeat(nodes, nearest.shape[1]), nearest.ravel()]))
    ends = np.vstack(pairs)
    return ends[(positions[ends[:, 0]] != positions[ends[:, 1]]).any(axis=1)]


def _effects(
    piece: Piece, basis: np.ndarray, pairs: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """How far each motion moves each pair across its line of sight."""
    offsets = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    units = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    inside = np.isin(pairs[:, 1], piece.nodes)
    relative = basis[np.searchsorted(piece.nodes, pairs[:, 0])]
    relative[inside] -= basis[np.searchsorted(piece.nodes, pairs[inside, 1])]
    return (np.eye(basis.shape[1]) - outer(units, units)) @ relative


def stop_motions(effects: np.ndarray) -> list[int]:
    """Pick candidates, the strongest first, until together they resist every motion they can.

    `effects` is indexed by candidate, axis and motion.
    """
    count, dimension, motions = effects.shape
    rows = effects.reshape(-1, motions)
    strengths = np.einsum("kam,kam->k", effects, effects)
    stopped, picks = np.zeros((0, motions)), []
    while count and len(stopped) < motions and strengths.max() > EXACT**2:
        pick = int(strengths.argmax())
        remaining = effects[pick] - effects[pick] @ stopped.T @ stopped
        _, sizes, axes = np.linalg.svd(remaining, full_matrices=False)
        axes = axes[sizes > 0.2 * sizes[0]]
        strengths -= np.square(rows @ axes.T).reshape(count, dimension * len(axes)).sum(axis=1)
        strengths[pick] = 0.0
        stopped = np.vstack([stopped, axes])
        picks.append(pick)
    return picks
