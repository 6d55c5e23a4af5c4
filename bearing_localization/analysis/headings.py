"""What planned sightings determine where robots do not know their heading.

A heading is a turn from x towards y. Each unknown one adds a column to the rigidity matrix, and
a position or a heading is determined if no motion in the null space of that matrix changes it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bearing_localization.analysis.repairs import PARTNERS, nearest_pairs, stop_motions
from bearing_localization.analysis.sketch import layout, local_positions
from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.laplacian import diagonal_blocks
from bearing_localization.core.linear_algebra import invert
from bearing_localization.core.motions import Motions
from bearing_localization.fleet.network import Network
from bearing_localization.geometry.directions import Sight, unit

_STILL = 1e-6
"""The most that rounding moves a determined unknown, in a motion of unit size."""
_CORNERS_WORTH = 0.4
"""Against a direction, that of a relative range or a facing: 2.5 % and 2.5° beside 1°."""


class PoseFreedom:
    """A pose is the coordinates of a node, then its heading times a length of the network."""

    def __init__(self, network: Network) -> None:
        self.network, self.dimension = network, network.dimension
        self.sightings = Edges.of_network(network)
        followers = np.arange(len(network.names)) >= network.anchor_count
        self.points = layout(network, self.sightings, ~followers, local_positions(network))
        self._lengths = norms(self.sightings.offsets(self.points))
        self._lever = float(np.median(self._lengths)) if len(self._lengths) else 1.0
        turns = [name in network.without_compass for name in network.names]
        self._unknown = np.column_stack([*[followers] * self.dimension, turns])

        # As in B, a pair counts once however often it is sighted.
        keys = np.sort(self.sightings.ends) @ [len(followers), 1]
        _, pair, counts = np.unique(keys, return_inverse=True, return_counts=True)
        self._matrix = self._normal_matrix(1 / counts[pair], self._unknown)
        values, vectors = np.linalg.eigh(self._matrix)
        self._null = vectors[:, values <= EXACT**2]
        self._motions = np.zeros((*self._unknown.shape, self._null.shape[1]))
        self._motions[self._unknown] = self._null
        self.placed = np.linalg.norm(self._motions[:, :-1], axis=(1, 2)) <= _STILL
        self.oriented = norms(self._motions[:, -1]) <= _STILL

    def lambda_min(self) -> float:
        """Of what takes the place of B_ff: the Schur complement of the headings."""
        if not self.placed.all():
            return 0.0
        turns = np.nonzero(self._unknown)[1] == self.dimension
        own = self._matrix[turns][:, turns] + EXACT**2 * np.eye(int(turns.sum()))
        coupling = self._matrix[~turns][:, turns]
        left = self._matrix[~turns][:, ~turns] - coupling @ np.linalg.solve(own, coupling.T)
        return float(np.linalg.eigvalsh(left)[0])

    def slides(self) -> list[np.ndarray]:
        """For each node that is not placed, unit rows that span its motions."""
        if self.placed.all():
            return []
        return list(Motions(self._motions[~self.placed, :-1], 0.0).directions(EXACT))

    def covariances(self) -> np.ndarray:
        """Of each placed node's position, to first order in the errors of bearings and anchors."""
        network, unknown = self.network, self._unknown.ravel()
        columns = self._unknown.copy()
        columns[:, :-1] = True
        full = self._normal_matrix(
            self.sightings.weights * (self._lever / self._lengths) ** 2, columns
        )
        free = self._unknown[columns]
        # Stiffening the free motions changes nothing for a node that they leave still.
        inverse = invert(full[free][:, free] + self._null @ self._null.T)
        influence = network.anchor_sigma_m * inverse @ full[free][:, ~free]
        scatter = math.radians(network.bearing_sigma_deg) * self._lever
        covariance = np.zeros((len(unknown), len(unknown)))
        covariance[np.ix_(unknown, unknown)] = scatter**2 * inverse + influence @ influence.T
        return diagonal_blocks(covariance, self.dimension + 1)[:, :-1, :-1]

    def barely_placed(self) -> np.ndarray:
        """The placed nodes for which 3σ is longer than any of their sightings."""
        reach = np.zeros(len(self.points))
        np.maximum.at(reach, self.sightings.ends, self._lengths[:, None])
        return self.placed & (9 * np.einsum("iaa->i", self.covariances()) > reach**2)

    def anchors_to_add(self) -> list[int]:
        """They are enough even if their headings stay unknown."""
        loose = np.flatnonzero(~self.placed)
        return sorted(loose[stop_motions(self._motions[loose, :-1])].tolist())

    def sightings_to_add(self) -> list[tuple[int, int]]:
        """Empty where none were found that place every robot."""
        loose, nodes = np.flatnonzero(~self.placed), np.arange(len(self.points))
        has_sensor = (nodes >= self.network.anchor_count) | np.isin(
            nodes, self.sightings.ends[:, 0]
        )
        may_observe = has_sensor & (self.oriented | ~self.placed)
        for partners in (PARTNERS, 8 * PARTNERS):
            pairs = nearest_pairs(loose, self.placed, self.points, partners)
            pairs = np.vstack([pairs, pairs[may_observe[pairs[:, 1]], ::-1]])
            ends = self._motions[pairs].reshape(
                len(pairs), 2 * self.dimension + 2, self._null.shape[1]
            )
            effects = self._jacobians(pairs) @ ends
            added = pairs[stop_motions(effects)]
            if self._with(added).placed.all():
                return [(observer, target) for observer, target in added.tolist()]
        return []

    def _with(self, pairs: np.ndarray) -> PoseFreedom:
        network = self.network
        truth = dict(zip(network.names, self.points + network.origin, strict=True))
        planned = np.vstack([network.planned, pairs])
        return PoseFreedom(replace(network, planned=planned, truth=truth))

    def _jacobians(self, pairs: np.ndarray) -> np.ndarray:
        """How far the poses of the observer, then the target, move a target off its ray."""
        offsets = self.points[pairs[:, 1]] - self.points[pairs[:, 0]]
        sight = Sight.along(unit(offsets), offsets)
        by_poses = [
            sight.by_observer_position,
            sight.by_observer_angles[..., :1] / self._lever,
            sight.by_target_position,
            sight.by_target_angles[..., :1] / self._lever,
        ]
        rows = np.concatenate(by_poses, axis=2)
        if self.network.tags:
            rows = np.concatenate([rows, self._of_corners(pairs, sight)], axis=1)
        return rows * sight.ranges[:, None, None]

    def _of_corners(self, pairs: np.ndarray, sight: Sight) -> np.ndarray:
        """A tag's size gives a follower the range, and its facing the turn between the two."""
        tags, d = self.network.tags, self.dimension
        targets = self.network.named(pairs[:, 1])
        is_follower = pairs[:, 0] >= self.network.anchor_count
        rows = np.zeros((len(pairs), 2, 2, d + 1))
        rows[:, 0, 0, :d] = sight.predicted / sight.ranges[:, None]
        rows[:, 1, 0, d] = 1 / self._lever
        rows[:, :, 1] = -rows[:, :, 0]
        known = np.array([(t in tags, tags.get(t, False)) for t in targets]).reshape(-1, 2)
        weights = _CORNERS_WORTH * known * is_follower[:, None]
        return rows.reshape(len(pairs), 2, 2 * d + 2) * weights[..., None]

    def _normal_matrix(self, weights: np.ndarray, kept: np.ndarray) -> np.ndarray:
        size = np.count_nonzero(kept)
        slots = np.full(kept.shape, size)  # One spare row and column take what is known.
        slots[kept] = np.arange(size)
        jacobians = self._jacobians(self.sightings.ends)
        cells = slots[self.sightings.ends].reshape(len(weights), jacobians.shape[2])
        matrix = np.zeros((size + 1, size + 1))
        products = np.einsum("k,kai,kaj->kij", weights, jacobians, jacobians)
        np.add.at(matrix, (cells[:, :, None], cells[:, None]), products)
        return matrix[:size, :size]
