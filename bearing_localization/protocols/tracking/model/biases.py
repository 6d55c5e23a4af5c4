"""The bias of each line of sight, as a lens, a reflection or a survey causes it."""

from __future__ import annotations

import numpy as np

from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Line
from bearing_localization.protocols.tracking.model.state import Belief, Noise
from bearing_localization.protocols.tracking.model.times import BIAS_S

_MOST_ROWS = 32


class Biases:
    """Keeps rows in the belief for the lines that are in use."""

    def __init__(self, belief: Belief, noise: NoiseModel) -> None:
        self._belief, self._noise = belief, noise
        self._width = belief.layout.dimension - 1
        self._used_at: dict[Line, float] = {}

    def first_row(self, line: Line) -> int:
        return self._belief.layout.size + self._width * list(self._used_at).index(line)

    def open(self, now: float, line: Line) -> bool:
        """Returns whether there is room for the line."""
        if line not in self._used_at:
            if len(self._used_at) * self._width >= _MOST_ROWS:
                oldest = min(self._used_at, key=self._used_at.__getitem__)
                if self._used_at[oldest] == now:
                    return False
                self._close(oldest)
            rows = self._belief.extend(self._width)
            self._belief.add_noise(rows, self._noise.variances[Noise.BIAS], Noise.BIAS)
        self._used_at[line] = now
        return True

    def close_unseen(self, now: float) -> None:
        for line in [line for line, time in self._used_at.items() if now - time > 2 * BIAS_S]:
            self._close(line)

    def renewals(self, duration: float) -> float:
        """How many times a bias has been renewed in a step."""
        return duration * self._noise.variances[Noise.RENEWAL]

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

    def _close(self, line: Line) -> None:
        first = self.first_row(line)
        self._belief.remove(slice(first, first + self._width))
        del self._used_at[line]
