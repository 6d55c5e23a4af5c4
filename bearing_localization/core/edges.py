"""A network's sightings as the maths sees them: numbered edges with unit directions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bearing_localization.fleet.network import Network
from bearing_localization.geometry.directions import Sight, projectors

EXACT = 1e-5
"""Angles below this, in radians, count as rounding."""
FEW_EDGES = 5000
"""Up to this, numpy alone is as quick as scipy, and spares importing it."""


@dataclass(frozen=True, eq=False)
class Edges:
    nodes: int
    ends: np.ndarray
    """One row (tail, head) for each edge; its direction points from tail to head."""
    directions: np.ndarray
    weights: np.ndarray
    """How many sightings an edge is worth."""
    directed: bool = False
    """Whether only the tail uses an edge, as with `share_bearings: false`."""
    uneven: np.ndarray | None = None
    """The `shares`, unless all are 1."""

    @classmethod
    def of(cls, nodes: int, ends: np.ndarray, directions: np.ndarray) -> Edges:
        """One edge for each sighting."""
        return cls(nodes, ends, directions, np.ones(len(ends))).select(ends[:, 0] != ends[:, 1])

    @classmethod
    def of_network(cls, network: Network) -> Edges:
        """One for each sighting, which is as good as its observer's sensor."""
        edges = cls.of(len(network.names), *network.bearings())
        if not network.error_shares:
            return edges
        of_nodes = np.array([network.error_shares.get(name, (1, 1)) for name in network.names])
        scatter, worst = of_nodes[edges.ends[:, 0]].T.astype(float)
        return replace(edges, weights=scatter**-2, uneven=worst)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def dimension(self) -> int:
        return self.directions.shape[1]

    @property
    def shares(self) -> np.ndarray:
        """The sine of each one's worst error, over that of the network's."""
        return np.ones(len(self)) if self.uneven is None else self.uneven

    def fused(self, *, directed: bool = False) -> Edges:
        """One edge for each pair. A sum of directions errs no more than the worst of them."""
        ends, directions = self.ends, self.directions * self.weights[:, None]
        if not directed:
            directions = np.where(ends[:, :1] < ends[:, 1:], directions, -directions)
            ends = np.sort(ends, axis=1)
        keys = ends[:, 0].astype(np.int64) * self.nodes + ends[:, 1]
        _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
        sums = sum_rows(pair, directions, len(first))
        weights = norms(sums)
        kept = weights > EXACT  # Opposite sightings cancel, and say nothing.
        units = sums[kept] / weights[kept, None]
        shares = None
        if self.uneven is not None:
            np.maximum.at(worst := np.zeros(len(first)), pair, self.uneven)
            aside = np.bincount(pair, self.weights * self.uneven, len(first))
            shares = np.minimum(worst[kept], aside[kept] / weights[kept])
        return Edges(self.nodes, ends[first[kept]], units, weights[kept], directed, shares)

    def select(self, chosen: np.ndarray) -> Edges:
        return replace(
            self,
            ends=self.ends[chosen],
            directions=self.directions[chosen],
            weights=self.weights[chosen],
            uneven=None if self.uneven is None else self.uneven[chosen],
        )

    def among(self, members: np.ndarray) -> Edges:
        """The edges with both ends in a mask of nodes."""
        return self if members.all() else self.select(members[self.ends].all(axis=1))

    def joining(self, ends: np.ndarray, positions: np.ndarray) -> Edges:
        """These edges and exact ones between `ends`, except where those are in one spot."""
        offsets = positions[ends[:, 1]] - positions[ends[:, 0]]
        lengths = norms(offsets)
        apart = lengths > 0
        directions = np.vstack([self.directions, offsets[apart] / lengths[apart, None]])
        joined = Edges.of(self.nodes, np.vstack([self.ends, ends[apart]]), directions)
        if self.uneven is not None:
            joined = replace(joined, uneven=np.append(self.uneven, np.ones(apart.sum())))
        return joined.fused(directed=self.directed)

    def offsets(self, positions: np.ndarray) -> np.ndarray:
        """Head minus tail."""
        return positions.take(self.ends[:, 1], axis=0) - positions.take(self.ends[:, 0], axis=0)

    def projections(self) -> np.ndarray:
        """The paper's P = I − g gᵀ for each edge."""
        return projectors(self.directions)

    def evened_projections(self) -> np.ndarray:
        """Scaled so that one worst error serves for all edges."""
        return self.projections() / self.shares[:, None, None] ** 2

    def across(self, offsets: np.ndarray) -> np.ndarray:
        """P times each offset."""
        return offsets - self.directions * dots(self.directions, offsets)[:, None]

    def angles(self, positions: np.ndarray) -> np.ndarray:
        """How far each direction is from the one that `positions` give, in radians."""
        return Sight.along(self.directions, self.offsets(positions)).angles

    def degrees(self) -> np.ndarray:
        return np.bincount(self.ends.ravel(), minlength=self.nodes)

    def pieces(self, free: np.ndarray) -> Iterator[Piece]:
        """The connected groups of free nodes, which move independently while the rest is held."""
        if not free.any():
            return
        labels = self.among(free).components()
        members = np.flatnonzero(free)
        touching = np.flatnonzero(free[self.ends].any(axis=1))
        tails, heads = self.ends[touching].T
        groups = group_by(touching, labels[np.where(free[tails], tails, heads)])
        for label, nodes in group_by(members, labels[members]).items():
            chosen = self.select(groups.get(label, touching[:0]))
            yield Piece.of(nodes, chosen, free[chosen.ends])

    def components(self) -> np.ndarray:
        """A label for each node; along directed edges, of its strongly connected component."""
        if not self.directed and len(self) <= FEW_EDGES:
            labels, (tails, heads) = np.arange(self.nodes), self.ends.T
            while (labels[tails] != labels[heads]).any():
                lowest = np.minimum(labels[tails], labels[heads])
                np.minimum.at(labels, labels[self.ends.ravel()], np.repeat(lowest, 2))
                while (labels != labels[labels]).any():
                    labels = labels[labels]
            return labels
        from scipy.sparse import csgraph, csr_matrix

        graph = csr_matrix((np.ones(len(self)), tuple(self.ends.T)), (self.nodes, self.nodes))
        return csgraph.connected_components(graph, self.directed, "strong")[1]


@dataclass(frozen=True, eq=False)
class Piece:
    nodes: np.ndarray
    edges: Edges
    """Renumbered as in `nodes`, with one last node that stands for all the held ones."""
    supports: np.ndarray
    """The held nodes that it touches."""

    @classmethod
    def of(cls, nodes: np.ndarray, edges: Edges, inside: np.ndarray) -> Piece:
        """From sorted nodes, their edges, and a mask of the ends that are among those nodes."""
        ends = np.where(inside, np.searchsorted(nodes, edges.ends), len(nodes))
        return cls(nodes, replace(edges, nodes=len(nodes) + 1, ends=ends), edges.ends[~inside])

    @property
    def free(self) -> np.ndarray:
        return np.arange(self.edges.nodes) < len(self.nodes)


def group_by(items: np.ndarray, labels: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(labels, kind="stable")
    names, starts = np.unique(labels[order], return_index=True)
    return dict(zip(names.tolist(), np.split(items[order], starts[1:]), strict=False))


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ki,ki->k", first, second)


def norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(dots(rows, rows))


def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ki,kj->kij", first, second)


def sum_rows(labels: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Row i of the result is the sum of the rows labelled i."""
    shape = rows.shape[1:]
    width = int(np.prod(shape))
    cells = (labels[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(cells, rows.ravel(), count * width)
    return sums.astype(float, copy=False).reshape(count, *shape)
