"""What a run produced, kept on disk so that memory does not grow with its length."""

from __future__ import annotations

import bisect
import logging
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import (
    Arrival,
    Estimate,
    Odometry,
    TruePosition,
    VerdictSample,
)
from bearing_localization.io.results.findings import Findings

_log = logging.getLogger(__name__)

VERDICTS = ("localizable", "uncertain", "not_localizable")
STATES = ("localized", "coasting", "lost", "inconsistent")
"""Both run from best to worst, and are stored as their index."""

_BUFFER_NUMBERS = 4096
_BLOCK_NUMBERS = 2**16
_MAX_TRUTH_DELAY_S = 10.0
_UNKNOWN = (math.nan,) * 4


class Samples(NamedTuple):
    """Consecutive estimates of one robot, a row each."""

    times: np.ndarray
    positions: np.ndarray
    covariances: np.ndarray
    orientations: np.ndarray
    """Quaternions; NaN where the orientation is not estimated."""
    truth: np.ndarray
    """Interpolated at `times`; NaN before and after the truth."""
    true_orientations: np.ndarray


class Recording:
    """Estimates, truth and verdicts. `start` defaults to the earliest time that is added."""

    def __init__(self, fleet: Fleet, start: float = math.inf) -> None:
        self.fleet = fleet
        self.robots = fleet.robots
        self.start = start
        self.end = -math.inf
        self.odometry_spans: dict[str, list[float]] = {}
        self.truth_spans: dict[str, list[float]] = {}
        self._scratch = TemporaryDirectory(prefix="bearing_localization_")
        self._dimension = size = fleet.network.dimension
        self._estimates = self._spools("estimate", 5 + size + size * size)
        self._truth = self._spools("truth", 5 + size)
        self._verdicts = _Spool(Path(self._scratch.name, "verdicts"), 2 + 2 * len(self.robots))
        self.findings = Findings()
        self._bad_truth: Counter[str] = Counter()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def add(self, items: Iterable[tuple[str, Estimate | TruePosition] | VerdictSample]) -> None:
        """Take a whole stream. Each robot's estimates, and its truth, come in time order."""
        for item in items:
            if isinstance(item, VerdictSample):
                states = (_rank(item.states.get(robot), STATES) for robot in self.robots)
                bounds = (item.bounds.get(robot) or math.nan for robot in self.robots)
                self._verdicts.append([item.time, _rank(item.verdict, VERDICTS), *states, *bounds])
                self.findings.add(item)
                self._cover(item.time)
                continue
            robot, content = item
            if isinstance(content, TruePosition):
                self._add_truth(robot, content.stamp, content)
                continue
            stamp, _, position, covariance, orientation, pose_covariance = content
            orientation = _UNKNOWN if pose_covariance is None else orientation or _UNKNOWN
            row = [stamp, *position.tolist(), *orientation, *covariance.ravel().tolist()]
            self._estimates[robot].append(row)
            self._cover(stamp)
        for problem, count in self._bad_truth.items():
            _log.warning("%d ground truth messages %s", count, problem)
        self._bad_truth.clear()

    def watch(self, arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
        """Keep the truth and note when odometry runs; pass on everything but the truth."""
        for arrival in arrivals:
            time, robot, content = arrival
            if isinstance(content, TruePosition):
                if abs(content.stamp - time) <= _MAX_TRUTH_DELAY_S and content.stamp:
                    time = content.stamp
                elif content.stamp != time:
                    self._bad_truth["are not stamped in the bag's time: using their arrival"] += 1
                self._add_truth(robot, time, content)
                continue
            if isinstance(content, Odometry):
                self.odometry_spans.setdefault(robot, [time, time])[1] = time
            yield arrival

    def samples(self, robot: str, most: int | None = None) -> Iterator[Samples]:
        """The robot's estimates, block by block; with `most`, thinned to about that many."""
        spool, size = self._estimates[robot], self._dimension
        step = spool.step_for(most)
        for rows in spool.blocks(step):
            # The last row is kept, for it shows where a run ended.
            rows = rows[np.union1d(np.arange(0, len(rows), step), [len(rows) - 1])]
            times, positions, orientations, covariances = np.split(rows, [1, 1 + size, 5 + size], 1)
            truth = np.split(self._truth_at(robot, times[:, 0]), [size], 1)
            yield Samples(
                times[:, 0], positions, covariances.reshape(-1, size, size), orientations, *truth
            )

    def all_verdicts(self) -> Iterator[np.ndarray]:
        """Blocks of rows: the time, the verdict, each robot's state, and each one's bound."""
        return self._verdicts.blocks(1)

    def verdicts(self, most: int) -> np.ndarray:
        """The same rows; the worst of each span, if there are over `most`."""
        step = self._verdicts.step_for(most)
        blocks = [
            np.fmax.reduceat(rows, np.arange(0, len(rows), step))
            for rows in self._verdicts.blocks(step)
        ]
        return np.vstack([np.empty((0, self._verdicts.width)), *blocks])

    def _cover(self, time: float) -> None:
        if time > self.end:
            self.end = time
        if time < self.start:
            self.start = time

    def _spools(self, kind: str, width: int) -> dict[str, _Spool]:
        return {
            robot: _Spool(Path(self._scratch.name, f"{kind}{number}"), width)
            for number, robot in enumerate(self.robots)
        }

    def _add_truth(self, robot: str, time: float, truth: TruePosition) -> None:
        position = truth.position[: self._dimension]
        span = self.truth_spans.get(robot)
        if not math.isfinite(sum(position)):
            self._bad_truth["are not finite: skipped"] += 1
        elif span and time < span[1]:
            self._bad_truth["go back in time: skipped"] += 1
        elif robot in self._truth:
            self.truth_spans.setdefault(robot, [time, time])[1] = time
            self._truth[robot].append([time, *position, *(truth.orientation or _UNKNOWN)])

    def _truth_at(self, robot: str, times: np.ndarray) -> np.ndarray:
        if robot not in self.truth_spans:
            return np.full((len(times), self._dimension + 4), np.nan)
        rows = self._truth[robot].around(times.min(), times.max())
        # A quaternion and its negative are one rotation, but their mean is none.
        turns = rows[:, -4:]
        turns[1:] *= np.cumprod(np.where((turns[1:] * turns[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
        axes = [np.interp(times, rows[:, 0], axis, np.nan, np.nan) for axis in rows[:, 1:].T]
        return np.column_stack(axes)


def _rank(word: str | None, words: tuple[str, ...]) -> float:
    return words.index(word) if word in words else math.nan


class _Spool:
    """Rows of numbers in a file that is open only while in use, so that fleets can be large."""

    def __init__(self, path: Path, width: int) -> None:
        self.width = width
        self._path = path
        self._count = 0
        self._buffer = array("d")

    def append(self, row: list[float]) -> None:
        self._buffer.fromlist(row)
        self._count += 1
        if len(self._buffer) > _BUFFER_NUMBERS:
            self._flush()

    def step_for(self, most: int | None) -> int:
        return max(1, math.ceil(self._count / most)) if most else 1

    def blocks(self, multiple: int) -> Iterator[np.ndarray]:
        size = multiple * math.ceil(_BLOCK_NUMBERS / self.width / multiple)
        for first in range(0, self._count, size):
            yield np.array(self._mapped()[first : first + size])

    def around(self, start: float, end: float) -> np.ndarray:
        """The rows whose first column lies from `start` to `end`, and one more on each side."""
        rows = self._mapped()
        first, last = (bisect.bisect(rows, time, key=lambda row: row[0]) for time in (start, end))
        return np.array(rows[max(first - 1, 0) : last + 1])

    def _mapped(self) -> np.ndarray:
        self._flush()
        return np.memmap(self._path, float, "r", shape=(self._count, self.width))

    def _flush(self) -> None:
        if self._buffer:
            with self._path.open("ab") as file:
                self._buffer.tofile(file)
            del self._buffer[:]
