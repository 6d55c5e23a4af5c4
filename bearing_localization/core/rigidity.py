"""Infinitesimal bearing rigidity, judged so that noise cannot fake it."""

from __future__ import annotations

import numpy as np

from bearing_localization.core.edges import EXACT, Edges
from bearing_localization.core.growth import Growth
from bearing_localization.core.motions import weak_motions
from bearing_localization.core.proof import Proof, rigid_bodies


def nullity(edges: Edges, sine: float) -> int | None:
    """The most that dim Null(B) can be, given the errors; None where that is too costly.

    Holding a rigid body still takes away just the translations and the scaling.
    """
    if not len(edges):
        return edges.nodes * edges.dimension
    bodies = (levels > sine for levels in rigid_bodies(edges, Growth(edges), sine))
    body, count = max(bodies, key=np.count_nonzero), edges.dimension + 1
    for piece in edges.pieces(~body):
        motions = weak_motions(piece, sine)
        if motions is None or not motions.complete:
            return None
        count += motions.count
    return count


def is_rigid(null_dimensions: int | None, dimension: int) -> bool | None:
    return None if null_dimensions is None else null_dimensions <= dimension + 1


def is_augmented_rigid(edges: Edges, anchors: np.ndarray, proof: Proof, sine: float) -> bool | None:
    """Whether the network is rigid once all its anchors, the first nodes, are joined."""
    spread = np.linalg.svd(anchors - anchors[0], compute_uv=False)
    if len(anchors) > 1 and spread[0] > 0 and (len(anchors) == 2 or spread[1] > EXACT * spread[0]):
        # The joined anchors are a rigid body, so this is Theorem 3, for any number of them.
        return bool(proof.proven.all())
    # On one line, edges to the two outermost anchors say as much as edges between all pairs.
    first = np.linalg.norm(anchors - anchors[0], axis=1).argmax()
    last = np.linalg.norm(anchors - anchors[first], axis=1).argmax()
    ends = np.array([(end, anchor) for end in (first, last) for anchor in range(len(anchors))])
    measured = edges.select(edges.ends.max(axis=1) >= len(anchors))
    return is_rigid(nullity(measured.joining(ends, anchors), sine), edges.dimension)
