"""A network: anchors, followers, and who sees whom in which direction."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bearing_localization.fleet.errors import InputError


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are numbered as in `names`, anchors first. `Network.build` takes names instead."""

    names: tuple[str, ...]
    anchor_positions: np.ndarray
    """One row for each anchor, in metres."""
    sightings: np.ndarray
    """One row (observer, target) for each measured bearing."""
    directions: np.ndarray
    """The unit vector of each sighting, from observer to target, in the global frame."""
    planned: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    """One row (observer, target) for each planned sighting."""
    truth: Mapping[str, np.ndarray] = field(default_factory=dict)
    """True positions of followers, for planning, simulation and scoring only."""
    bearing_sigma_deg: float = 1.0
    bearing_max_error_deg: float = 3.0
    share_bearings: bool = True
    anchor_sigma_m: float = 0.0
    without_compass: frozenset[str] = frozenset()
    """The robots whose sightings are known only relative to their own, unknown heading."""
    tags: Mapping[str, bool] = field(default_factory=dict)
    """The nodes that carry a tag of known size, and whether its facing is known too."""
    error_shares: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of observers that are better than the errors above: their scatter, and the sine of their
    worst error, as shares of those."""

    @classmethod
    def build(
        cls,
        anchors: Mapping[str, Sequence[float]],
        bearings: Iterable[tuple[str, str, Sequence[float]]] = (),
        *,
        followers: Iterable[str] = (),
        truth: Mapping[str, Sequence[float]] | None = None,
        edges: Iterable[tuple[str, str]] = (),
        bearing_sigma_deg: float = 1.0,
        bearing_max_error_deg: float = 3.0,
        share_bearings: bool = True,
        dimension: int = 0,
    ) -> Network:
        """Make a network from the parts of a fleet file; a bearing is (from, to, direction).

        Only with a `dimension` may it have no anchors, as before a survey.
        """
        if not (anchors or dimension):
            raise InputError("there are no anchors: give at least two known positions")
        bearings, edges, truth = list(bearings), list(edges), truth or {}
        pairs = [(observer, target) for observer, target, _ in bearings]
        mentioned = [name for pair in edges + pairs for name in pair]
        names = tuple(dict.fromkeys([*anchors, *followers, *truth, *mentioned]))
        index = {name: number for number, name in enumerate(names)}
        dimension = len(next(iter(anchors.values()), range(dimension)))

        def numbered(named: list[tuple[str, str]]) -> np.ndarray:
            return np.array([(index[a], index[b]) for a, b in named], dtype=int).reshape(-1, 2)

        directions = _rows([direction for _, _, direction in bearings], dimension, "direction")
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        if not lengths.all():
            observer, target = pairs[int(lengths.argmin())]
            raise InputError(f"the direction from {observer} to {target} is zero: give it a length")
        true_rows = _rows(list(truth.values()), dimension, "true position")
        return cls(
            names,
            _rows(list(anchors.values()), dimension, "anchor position"),
            numbered(pairs),
            directions / lengths,
            numbered(edges),
            {name: row for name, row in zip(truth, true_rows, strict=True) if name not in anchors},
            bearing_sigma_deg,
            bearing_max_error_deg,
            share_bearings,
        )

    @property
    def dimension(self) -> int:
        return self.anchor_positions.shape[1]

    @property
    def anchor_count(self) -> int:
        return len(self.anchor_positions)

    @property
    def followers(self) -> tuple[str, ...]:
        return self.names[self.anchor_count :]

    @cached_property
    def anchors(self) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.anchor_positions, strict=False))

    @cached_property
    def origin(self) -> np.ndarray:
        """The anchors' centroid. Working about it keeps the digits of map coordinates."""
        return self.anchor_positions.sum(axis=0) / max(self.anchor_count, 1)

    @property
    def is_plan(self) -> bool:
        """Whether sightings are planned but none is measured."""
        return len(self.planned) > 0 and len(self.sightings) == 0

    @property
    def plans_corners(self) -> bool:
        """Whether a planned sighting gives more than a direction."""
        targets = self.named(self.planned[:, 1])
        return self.is_plan and not self.tags.keys().isdisjoint(targets)

    def named(self, nodes: np.ndarray | Sequence[int]) -> list[str]:
        """The names of some node numbers, or of a mask."""
        chosen = np.asarray(nodes)
        numbers = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return [self.names[node] for node in numbers.tolist()]

    def require_compass(self, who: str, fix: str) -> None:
        if self.without_compass:
            name = next(name for name in self.names if name in self.without_compass)
            raise InputError(f"{who} needs a compass on every robot, and {name} has none: {fix}")

    def true_positions(self) -> np.ndarray:
        """One row for each node."""
        missing = [name for name in self.followers if name not in self.truth]
        if missing:
            raise InputError(f"{missing[0]} has no true position: add it under `truth`")
        return np.vstack([self.anchor_positions, *(self.truth[name] for name in self.followers)])

    def bearings(self) -> tuple[np.ndarray, np.ndarray]:
        """Sightings and their unit directions: as measured or, for a plan, exact."""
        if not self.is_plan:
            return self.sightings, self.directions
        positions = self.true_positions()
        offsets = positions[self.planned[:, 1]] - positions[self.planned[:, 0]]
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        if not lengths.all():
            observer, target = (self.names[end] for end in self.planned[lengths.argmin()])
            raise InputError(f"{observer} and {target} are in one spot: move one of them")
        return self.planned, offsets / lengths


def _rows(vectors: Sequence[Sequence[float]], dimension: int, what: str) -> np.ndarray:
    if dimension < 2 or any(len(vector) != dimension for vector in vectors):
        raise InputError(f"every {what} needs the same number of coordinates, two or more")
    rows = np.array(vectors, dtype=float).reshape(-1, dimension)
    if not np.isfinite(rows).all():
        raise InputError(f"every {what} must be finite: remove NaN and infinite values")
    return rows
