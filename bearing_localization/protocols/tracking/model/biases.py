"""Errors that last, as rows of the belief that come and go with what is in view."""

from __future__ import annotations

import math
from collections.abc import Hashable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bearing_localization.protocols.tracking.model.motion import TILT_MEMORY_S, Step
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.state import Belief, Noise
from bearing_localization.protocols.tracking.model.times import BIAS_S

_NEW_VIEW_M, _NEW_VIEW_RAD = 0.5, 0.25
_SCALE_MEMORY_S = 600.0


class Bias(IntEnum):
    """The last three have a variance of 1, and are scaled by whoever uses them."""

    OF_LINE = 0
    """Of a line of sight, as a lens or a reflection causes it."""
    OF_LENS = 1
    """Of a line of its own. A turn renews that too, as it sweeps the line across the lens."""
    OF_FLOOR = 2
    """A tilt of a robot in a plane."""
    OF_VIEW = 3
    """It stays for as long as the robot does."""
    OF_SCALE = 4
    """A constant that views hardly show. Their noise would make it creep, so it slowly fades."""
    CONSTANT = 5


class Block(NamedTuple):
    """The rows that each thing of one kind has."""

    name: str
    rows: tuple[Bias, ...]
    most: int
    """How many such things have rows at a time."""


class Biases:
    def __init__(self, belief: Belief, noise: NoiseModel) -> None:
        self._belief, self._noise = belief, noise
        self._used_at: dict[tuple[Block, Hashable], float] = {}
        self._first_rows: dict[tuple[Block, Hashable], int] = {}
        self._kinds = np.empty(0, int)

    def has(self, block: Block, key: Hashable = None) -> bool:
        return (block, key) in self._used_at

    def rows(self, block: Block, key: Hashable = None) -> slice:
        first = self._first_rows[block, key]
        return slice(first, first + len(block.rows))

    def mean(self, block: Block, key: Hashable = None) -> np.ndarray:
        """Zero for what has no rows."""
        is_open = self.has(block, key)
        return self._belief.mean[self.rows(block, key)] if is_open else np.zeros(len(block.rows))

    def open(
        self, now: float, block: Block, key: Hashable = None, errors: np.ndarray | None = None
    ) -> bool:
        """Returns whether there is room. The one that was used longest ago makes way.

        `errors` are weights on the shared errors, for rows that other robots have too.
        """
        if (block, key) not in self._used_at:
            alike = [each for each in self._used_at if each[0].name == block.name]
            if len(alike) >= block.most:
                oldest = min(alike, key=self._used_at.__getitem__)
                if self._used_at[oldest] == now:
                    return False
                self._close(*oldest)
            rows = self._belief.extend(len(block.rows))
            self._first_rows[block, key] = rows.start
            self._kinds = np.append(self._kinds, block.rows)
            if errors is None:
                diagonals = np.einsum("kii->ki", self._belief.matrices)
                diagonals[:, rows] = self._variances()[:, block.rows]
            else:
                self._belief.shared[rows] = errors
        self._used_at[block, key] = now
        return True

    def close_unseen(self, now: float) -> None:
        """A constant is kept, or its next sighting would pass for news."""
        for (block, key), time in list(self._used_at.items()):
            if now - time > 2 * BIAS_S and max(block.rows) < Bias.OF_SCALE:
                self._close(block, key)

    def renewal(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """For each row: how often it is drawn anew in the step, and its part of `matrices`."""
        moving_s = step.duration * (not step.is_parked)
        way = moving_s / BIAS_S if step.travel is None else math.hypot(*step.travel)
        by_line = step.duration * self._noise.variances[Noise.RENEWAL]
        by_turn = abs(step.turn) / _NEW_VIEW_RAD
        counts = [
            by_line,
            by_line + by_turn,
            moving_s / TILT_MEMORY_S,
            by_turn + way / _NEW_VIEW_M,
            moving_s / _SCALE_MEMORY_S,
            0.0,
        ]
        return np.array(counts)[self._kinds], self._variances()[:, self._kinds]

    def note_renewal(self, duration: float) -> None:
        """After a step, add how it depended on the lines' rate of renewal, which is learned too."""
        belief, variances, first = self._belief, self._noise.variances, self._belief.layout.size
        shares = min(duration * variances[Noise.RENEWAL], 0.3) * (self._kinds <= Bias.OF_LENS)
        derivative, lost = belief.causes[Noise.RENEWAL], shares[:, None] * belief.private[first:]
        derivative[first:] -= lost
        derivative[:, first:] -= lost.T
        np.einsum("ii->i", derivative)[first:] += 2 * shares * variances[Noise.BIAS]
        belief.sensitivities[first:, Noise.RENEWAL] -= shares * belief.mean[first:]

    def _variances(self) -> np.ndarray:
        """A column for each `Bias`, and a row for each of the belief's `matrices`."""
        table = np.zeros((1 + len(Noise), len(Bias)))
        table[0] = 1.0
        for bias, noise in enumerate((Noise.BIAS, Noise.BIAS, Noise.TILT)):
            table[0, bias] = table[1 + noise, bias] = self._noise.variances[noise]
        return table

    def _close(self, block: Block, key: Hashable) -> None:
        rows, first = self.rows(block, key), self._belief.layout.size
        self._belief.remove(rows)
        self._kinds = np.delete(self._kinds, slice(rows.start - first, rows.stop - first))
        del self._used_at[block, key], self._first_rows[block, key]
        for each, row in self._first_rows.items():
            self._first_rows[each] = row - len(block.rows) * (row > rows.start)
