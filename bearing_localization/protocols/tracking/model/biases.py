"""The lasting error of each line of sight, as a lens, a reflection or a survey causes it."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Line
from bearing_localization.protocols.tracking.model.state import Belief, Noise

_MOST_ROWS = 32
_UNSEEN_S = 10.0
# A turn sweeps the targets across the lens, which renews their errors this often in a radian.
_RENEWALS_BY_TURN = 4.0
_WEIGHING_PERIOD_S, _DISTRUST_TIME_S = 0.45, 2.0
_LINES_TO_COMPARE = 4
# In declared variances of a ray. What is worse is left to the test for outliers.
_MOST_DISTRUST = 2.0


class Biases:
    """Keeps rows in the belief for the lines that are in use."""

    def __init__(self, belief: Belief, noise: NoiseModel) -> None:
        self._belief, self._noise = belief, noise
        self._width = belief.layout.dimension - 1
        self._used_at: dict[Line, float] = {}
        self._is_own = np.empty(0)
        self._distrusts: dict[Line, float] = {}
        self._weighed_at = -math.inf

    def first_row(self, line: Line) -> int:
        return self._belief.layout.size + self._width * list(self._used_at).index(line)

    def open(self, now: float, line: Line) -> bool:
        """Returns whether there is room for the line."""
        if line not in self._used_at:
            if len(self._is_own) >= _MOST_ROWS:
                oldest = min(self._used_at, key=self._used_at.__getitem__)
                if self._used_at[oldest] == now:
                    return False
                self._close(oldest)
            rows = self._belief.extend(self._width)
            self._belief.add_noise(rows, self._noise.variances[Noise.BIAS], Noise.BIAS)
            self._is_own = np.append(self._is_own, [line.is_own] * self._width)
        self._used_at[line] = now
        return True

    def close_unseen(self, now: float) -> None:
        for line in [line for line, time in self._used_at.items() if now - time > _UNSEEN_S]:
            self._close(line)

    def renewals(self, duration: float, turn: float) -> np.ndarray:
        """For each row, how many times its error has been renewed in a step."""
        by_time = duration * self._noise.variances[Noise.RENEWAL]
        return by_time + _RENEWALS_BY_TURN * abs(turn) * self._is_own

    def note_renewal(self, duration: float) -> None:
        """After a step, add how it depended on the rate of renewal, which is learned too."""
        belief, variances, first = self._belief, self._noise.variances, self._belief.layout.size
        share, derivative = (
            min(duration * variances[Noise.RENEWAL], 0.3),
            belief.causes[Noise.RENEWAL],
        )
        lost = share * belief.private[first:]
        derivative[first:] -= lost
        derivative[:, first:] -= lost.T
        np.einsum("ii->i", derivative)[first:] += 2 * share * variances[Noise.BIAS]
        belief.sensitivities[first:, Noise.RENEWAL] -= share * belief.mean[first:]

    def distrust(self, line: Line) -> float:
        """How many times the usual variance the line's lasting error has."""
        return self._distrusts.get(line, 1.0)

    def weigh(self, now: float) -> None:
        """One bad anchor should not be taken for a bad sensor, so each line's size adapts too."""
        if (elapsed := now - self._weighed_at) < _WEIGHING_PERIOD_S:
            return
        self._weighed_at, belief, width = now, self._belief, self._width
        first, usual = belief.layout.size, self._noise.variances[Noise.BIAS]
        left = belief.private.diagonal()[first:] + (belief.shared[first:] ** 2).sum(axis=1)
        # An estimate's square is on average what the rays have taught; twice that is a surprise.
        surprises = belief.mean[first:] ** 2 / usual - 2 * np.maximum(1 - left / usual, 0.1)
        by_line = zip(self._used_at.items(), surprises.reshape(-1, width).mean(axis=1), strict=True)
        in_use = [
            (line, min(surprise, 3.0)) for (line, time), surprise in by_line if now - time < 1
        ]
        most = _MOST_DISTRUST * self._noise.guesses[Noise.SCATTER] / usual
        for line, surprise in in_use if len(in_use) >= _LINES_TO_COMPARE else ():
            before, first = self.distrust(line), self.first_row(line)
            after = max(
                min(before * math.exp(surprise * min(elapsed, 1) / _DISTRUST_TIME_S), most), 1
            )
            belief.mean[first : first + width] *= math.sqrt(before / after)
            self._distrusts[line] = after

    def _close(self, line: Line) -> None:
        first = self.first_row(line)
        self._belief.remove(slice(first, first + self._width))
        first -= self._belief.layout.size
        self._is_own = np.delete(self._is_own, slice(first, first + self._width))
        del self._used_at[line]
        self._distrusts.pop(line, None)
