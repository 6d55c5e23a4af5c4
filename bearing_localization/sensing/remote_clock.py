"""Another robot's clock, as its stamps show it."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping

from bearing_localization.sensing.sensors import CLOCK_TOLERANCE_S

_SAMPLES = 20
_JUMP_S = 5.0
_MOST_NAMES = 5


class RemoteClock:
    def __init__(self) -> None:
        self.offset = 0.0
        """Our clock minus theirs, or zero while the two agree."""
        self._lags: deque[float] = deque(maxlen=_SAMPLES)

    def convert(self, now: float, stamp: float) -> float:
        """The stamp of a message that was just sent, in our clock."""
        lag = now - stamp
        if self._lags and abs(lag - self._lags[-1]) > _JUMP_S:
            self._lags.clear()
        self._lags.append(lag)
        # The quickest recent message shows how far the clocks are apart, give or take its transit.
        least = min(self._lags)
        self.offset = least if abs(least) > CLOCK_TOLERANCE_S else 0.0
        return stamp + self.offset


def clock_problems(clocks: Mapping[str, RemoteClock]) -> dict[str, str]:
    skews = [f"{name} by {-clock.offset:+.3g} s" for name, clock in clocks.items() if clock.offset]
    if not skews:
        return {}
    return {
        "clock_offset": f"stamps differ from this clock ({', '.join(skews[:_MOST_NAMES])}), "
        "which is allowed for; synchronize the clocks, or look for a slow link"
    }
