"""Laplacians with a d×d block on each edge, cut down to the nodes that are free to move.

With the projections as blocks and the followers free, this is the paper's B_ff.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from bearing_localization.core.edges import FEW_EDGES, Edges, sum_rows


class Laplacian:
    """The layout of the matrix, which serves for any blocks. Rows follow `nodes`."""

    def __init__(self, edges: Edges, free: np.ndarray) -> None:
        self.edges = edges
        self.nodes = np.flatnonzero(free)
        self.size = len(self.nodes) * edges.dimension
        slots = np.where(free, np.cumsum(free) - 1, -1)
        tails, heads = slots[edges.ends].T
        numbers, signs = np.arange(len(edges)), np.full(len(edges), -1.0)
        if not edges.directed:
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
            numbers, signs = np.tile(numbers, 2), np.concatenate([signs, -signs])
        # One entry for each use of an edge by a free node; its other end is -1 when held.
        used = tails >= 0
        self._rows, self._columns = tails[used], heads[used]
        self._numbers, self._signs = numbers[used], signs[used]
        self._inner = self._columns >= 0

    def gather(self, forces: np.ndarray) -> np.ndarray:
        """Hᵀ times one vector for each edge, flattened."""
        if len(forces) > FEW_EDGES:
            return (self._incidence @ forces).ravel()
        signed = forces[self._numbers] * self._signs[:, None]
        return sum_rows(self._rows, signed, len(self.nodes)).ravel()

    def scatter(self, vector: np.ndarray) -> np.ndarray:
        """One row for each node of the network, zero where it is held."""
        rows = np.zeros((self.edges.nodes, self.edges.dimension))
        rows[self.nodes] = vector.reshape(-1, self.edges.dimension)
        return rows

    def diagonal(self, blocks: np.ndarray) -> np.ndarray:
        if len(blocks) > FEW_EDGES:
            sums = abs(self._incidence) @ blocks.reshape(len(blocks), -1)
            return sums.reshape(-1, *blocks.shape[1:])
        return sum_rows(self._rows, blocks[self._numbers], len(self.nodes))

    def dense(self, blocks: np.ndarray) -> np.ndarray:
        count, width = len(self.nodes), blocks.shape[1]
        cells = self._rows[self._inner] * count + self._columns[self._inner]
        matrix = sum_rows(cells, -blocks[self._numbers[self._inner]], count * count)
        matrix[:: count + 1] = self.diagonal(blocks)
        matrix = matrix.reshape(count, count, width, width).transpose(0, 2, 1, 3)
        return matrix.reshape(count * width, count * width)

    def coupling(self, blocks: np.ndarray) -> np.ndarray:
        """The paper's B_fa: the same rows, and columns for the held nodes that they touch."""
        rows, numbers = self._rows[~self._inner], self._numbers[~self._inner]
        others = self.edges.ends[numbers].sum(axis=1) - self.nodes[rows]
        held, columns = np.unique(others, return_inverse=True)
        count, width = len(self.nodes), blocks.shape[1]
        matrix = sum_rows(rows * len(held) + columns, -blocks[numbers], count * len(held))
        matrix = matrix.reshape(count, len(held), width, width).transpose(0, 2, 1, 3)
        return matrix.reshape(count * width, len(held) * width)

    def sparse(self, blocks: np.ndarray) -> Any:
        from scipy.sparse import bsr_matrix

        sources, columns, starts = self._pattern
        data = np.concatenate([-blocks, self.diagonal(blocks)]).take(sources, axis=0)
        return bsr_matrix((data, columns, starts), shape=(self.size, self.size))

    @cached_property
    def front(self) -> int:
        """Unknowns in the widest cut across the network, which sets the cost of factorizing."""
        from scipy.sparse import csgraph, csr_matrix

        _, columns, starts = self._pattern
        graph = csr_matrix((np.ones(len(columns)), columns, starts))
        places = np.argsort(csgraph.reverse_cuthill_mckee(graph, not self.edges.directed))
        spans = places[self._rows[self._inner]] - places[self._columns[self._inner]]
        return int(np.abs(spans).max(initial=0)) * self.edges.dimension

    @cached_property
    def _incidence(self) -> Any:
        from scipy.sparse import csr_matrix

        shape = len(self.nodes), len(self.edges)
        return csr_matrix((self._signs, (self._rows, self._numbers)), shape)

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = np.arange(len(self.nodes))
        rows = np.concatenate([self._rows[self._inner], own])
        columns = np.concatenate([self._columns[self._inner], own])
        sources = np.concatenate([self._numbers[self._inner], len(self.edges) + own])
        order = np.argsort(rows * len(own) + columns)
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        return sources[order], columns[order].astype(np.int32), starts.astype(np.int32)


def diagonal_blocks(matrix: np.ndarray, dimension: int) -> np.ndarray:
    count = len(matrix) // dimension
    return np.einsum("iaib->iab", matrix.reshape(count, dimension, count, dimension))
