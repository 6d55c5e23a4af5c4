"""Applies observations in the order in which they were made, however they arrive."""

from __future__ import annotations

from bisect import bisect_right

from bearing_localization.protocols.tracking.kalman import Belief, Filter, Observation

# Predictions are stored this often, so that none has to reach back past odometry's history.
_CHECKPOINT_S = 0.5
_MOST_ENTRIES = 4000


class Timeline:
    def __init__(self, kalman: Filter, first: Belief, keep_s: float) -> None:
        self._filter = kalman
        self._keep_s = keep_s
        self._times = [first.time]
        self._observations: list[Observation | None] = [None]
        self._beliefs = [first]

    def add(self, observations: list[Observation]) -> list[tuple[Observation, float | None]]:
        """Go back to the earliest, and run forward again. Returns how far each one missed."""
        new = {id(observation) for observation in observations}
        earliest = len(self._times)
        for observation in observations:
            if observation.ray.stamp >= self._times[0]:
                earliest = min(earliest, self._insert(observation.ray.stamp, observation))
        misses = []
        del self._beliefs[earliest:]
        for time, entry in zip(self._times[earliest:], self._observations[earliest:], strict=True):
            belief = self._filter.predict(self._beliefs[-1], time)
            if entry is not None:
                belief, miss = self._filter.correct(belief, entry)
                if id(entry) in new:
                    misses.append((entry, miss))
            self._beliefs.append(belief)
        return misses

    def belief_at(self, now: float) -> Belief:
        belief = self._filter.predict(self._beliefs[-1], now)
        if now - self._times[-1] > _CHECKPOINT_S:
            self._insert(now, None)
            self._beliefs.append(belief)
        old = bisect_right(self._times, now - self._keep_s) - 1
        old = max(old, len(self._times) - _MOST_ENTRIES)
        if old > 0:
            del self._times[:old], self._observations[:old], self._beliefs[:old]
        return belief

    def _insert(self, time: float, observation: Observation | None) -> int:
        place = bisect_right(self._times, time)
        self._times.insert(place, time)
        self._observations.insert(place, observation)
        return place
