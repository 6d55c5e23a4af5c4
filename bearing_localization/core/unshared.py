"""What the protocol delivers when each follower uses only its own sightings.

B̃_ff is then not symmetric, and block triangular over the groups of followers that see each other
in a cycle. A group is proven once all that it sees is, and its own block is both positive stable
as measured and regular for every true bearing within the limit.
"""

from __future__ import annotations

import graphlib
from dataclasses import dataclass, replace

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, Piece, group_by, norms
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import DENSE_SPECTRUM
from bearing_localization.core.motions import weak_motions
from bearing_localization.core.paper import stability_margin

_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class UnsharedProof:
    proven: np.ndarray
    margin: float
    singular: bool
    lambda_min: float | None
    """The smallest real part of an eigenvalue of B̃_ff; None where a group is too large."""
    faulty: list[np.ndarray]
    """The groups that fail by themselves, and not just because of what they see."""


def prove_unshared(edges: Edges, anchors: np.ndarray, sine: float) -> UnsharedProof:
    edges = edges.select(~anchors[edges.ends[:, 0]])
    labels = edges.components()
    groups = group_by(np.flatnonzero(~anchors), labels[~anchors])
    sightings = group_by(np.arange(len(edges)), labels[edges.ends[:, 0]])
    own = {label: edges.select(sightings.get(label, labels[:0])) for label in groups}
    needs = {label: set(labels[own[label].ends[:, 1]].tolist()) - {label} for label in groups}

    proven, margins, rates, faulty, complete = anchors.copy(), [1.0], [], [], True
    for label in graphlib.TopologicalSorter(needs).static_order():
        if label not in groups:
            continue
        nodes, seen = groups[label], own[label]
        if len(nodes) * edges.dimension > DENSE_SPECTRUM:
            complete = False
            faulty.append(nodes)
            continue
        piece = Piece.of(nodes, seen, labels[seen.ends] == label)
        rates.append(stability_margin(piece.edges, piece.free))
        stable = rates[-1] > EXACT**2 and _has_stable_steps(piece)
        margins.append(_margin(piece, sine) if stable else 0.0)
        proven[nodes] = margins[-1] > sine and proven[piece.supports].all()
        if margins[-1] <= sine:
            faulty.append(nodes)
    singular = min(margins) <= EXACT
    if not complete:
        return UnsharedProof(proven, 0.0, singular, None, faulty)
    return UnsharedProof(proven, min(margins), singular, min(rates, default=None), faulty)


def anchors_to_add(edges: Edges, spots: np.ndarray, sine: float) -> list[int]:
    anchors = spots >= 0
    while faulty := prove_unshared(edges, anchors, sine).faulty:
        for nodes in faulty:
            anchors[_weakest(edges, nodes)] = True
    return np.flatnonzero(anchors & (spots < 0)).tolist()


def sightings_to_add(
    edges: Edges, spots: np.ndarray, sine: float, positions: np.ndarray
) -> list[tuple[int, int]] | None:
    """For a network laid out as `positions`. None where no sightings were found to help."""
    anchors, added = spots >= 0, []
    proof = prove_unshared(edges, anchors, sine)
    for _ in range(_ROUNDS):
        options = [
            (node, _best_target(edges, node, proof.proven, positions))
            for nodes in proof.faulty
            for node in _weakest(edges, nodes).tolist()
        ]
        pairs = [(node, target) for node, target in options if target is not None]
        if not pairs:
            break
        added += pairs
        edges = edges.joining(np.array(pairs), positions)
        proof = prove_unshared(edges, anchors, sine)
    return None if proof.faulty else added


def _weakest(edges: Edges, nodes: np.ndarray) -> np.ndarray:
    """The fifth of a group that has the fewest sightings."""
    sightings = np.bincount(edges.ends[:, 0], minlength=edges.nodes)[nodes]
    return nodes[np.argsort(sightings, kind="stable")[: 1 + len(nodes) // 5]]


def _best_target(edges: Edges, node: int, proven: np.ndarray, positions: np.ndarray) -> int | None:
    """The proven node, not yet seen, that lies most across the lines that `node` has."""
    own = edges.select(edges.ends[:, 0] == node)
    offsets = positions - positions[node]
    lengths = norms(offsets)
    targets = np.setdiff1d(np.flatnonzero(proven & (lengths > 0)), own.ends[:, 1])
    if not len(targets):
        return None
    slide = np.linalg.eigh(own.projections().sum(axis=0))[1][:, 0]
    return int(targets[np.argmin(np.abs(offsets[targets] @ slide) / lengths[targets])])


def _has_stable_steps(piece: Piece) -> bool:
    """Whether steps of gain/degree converge for every gain up to 1.

    Without symmetry, that does not follow from the stability of the continuous protocol.
    """
    edges = piece.edges
    degrees = np.bincount(edges.ends[:, 0])[edges.ends[:, 0], None, None]
    rates = np.linalg.eigvals(Laplacian(edges, piece.free).dense(edges.projections() / degrees))
    return bool(np.abs(1 - rates).max() < 1)


def _margin(piece: Piece, sine: float) -> float:
    """The sine of an error up to which the group's true block is regular."""
    edges, outside = piece.edges, len(piece.nodes)
    inner = edges.ends[:, 1] < outside
    pairs = set(map(tuple, edges.ends[inner].tolist()))
    if all((head, tail) in pairs for tail, head in pairs):
        # The true block is symmetric, so one sighting of each pair is enough for the usual test.
        once = replace(edges.select(edges.ends[:, 0] < edges.ends[:, 1]), directed=False)
        motions = weak_motions(replace(piece, edges=once), sine)
        return motions.margin if motions else 0.0
    # The true block is B̃ + Sᵀ Δ H with ‖Δ‖ ≤ sin θ, and so regular while ‖H B̃⁻¹ Sᵀ‖ sin θ < 1.
    inverse = np.linalg.inv(Laplacian(edges, piece.free).dense(edges.projections()))
    graph = Laplacian(replace(edges, directed=False), piece.free).dense(np.ones((len(edges), 1, 1)))
    sightings = np.repeat(np.bincount(edges.ends[:, 0], edges.shares**2), edges.dimension)
    root = np.kron(np.linalg.cholesky(graph).T, np.eye(edges.dimension))
    return float(1 / np.linalg.norm(root @ inverse * np.sqrt(sightings), 2))
