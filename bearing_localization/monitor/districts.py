"""Divides a fleet by place into districts of equal size, which change little as it moves."""

from __future__ import annotations

import numpy as np

_MOST_FOLLOWERS = 40
# A cut keeps its axis until another is this many times longer.
_CLEARLY_LONGER = 1.5


class Districts:
    """They are halves of halves, so districts with neighbouring numbers lie together."""

    def __init__(self, followers: int) -> None:
        self.count = 1
        while followers > _MOST_FOLLOWERS * self.count:
            self.count *= 2
        self._axes: dict[tuple[int, int], int] = {}

    def of(self, places: np.ndarray) -> np.ndarray:
        homes = np.zeros(len(places), int)
        self._halve(places, np.arange(len(places)), 0, self.count, homes)
        return homes

    def _halve(
        self, places: np.ndarray, members: np.ndarray, first: int, count: int, homes: np.ndarray
    ) -> None:
        homes[members] = first
        if count == 1:
            return
        extents = places[members].std(axis=0)
        axis = self._axes.get((first, count), int(extents.argmax()))
        if extents.max() > _CLEARLY_LONGER * extents[axis]:
            axis = int(extents.argmax())
        self._axes[first, count] = axis
        low, high = np.array_split(members[np.argsort(places[members, axis], kind="stable")], 2)
        self._halve(places, low, first, count // 2, homes)
        self._halve(places, high, first + count // 2, count // 2, homes)
