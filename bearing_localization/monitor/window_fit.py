"""One fit of the whole fleet's recent sightings, tied together by odometry.

Each district's sightings go to a patch of its own, a second at a time. A small fleet is one patch.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bearing_localization.geometry.directions import Pose, Sight
from bearing_localization.monitor.districts import Districts
from bearing_localization.monitor.evidence import Evidence, Faults
from bearing_localization.monitor.misses import Heading, Misses, Nodes
from bearing_localization.monitor.patch import Patch, Rows, Step
from bearing_localization.monitor.seams import Fitted, Part

# A follower that is sighted only in other patches stays for so long, in one that is no larger.
_LINGER_S, _ROOM = 10.0, 40


class WindowFit:
    def __init__(self, nodes: Nodes, dimension: int, span: float) -> None:
        self.sources = [(name, "position") for name in nodes.names] + [
            (name, part) for part in ("odometry", "heading") for name in nodes.followers
        ]
        """A follower's position is wrong if others see it in the wrong place."""
        self.sources += [(name, "facing") for name in nodes.faced]
        self._numbers = {source: number for number, source in enumerate(self.sources)}
        self._owners = np.array([nodes.numbers[name] for name, _ in self.sources])
        self._nodes, self._followers = len(nodes.names), len(nodes.followers)
        self._dimension, self._time = dimension, 0.0
        self._unknown = np.array([*[(30 * span) ** 2] * dimension, math.pi**2])
        self._districts = Districts(self._followers)
        self._patches = [Patch(self._unknown) for _ in range(self._districts.count)]
        self._sighted_at = np.full((len(self._patches), self._nodes), -math.inf)
        self._evidence = Evidence.none(len(self.sources), dimension)

    def add(
        self,
        places: np.ndarray,
        steps: Mapping[int, Step],
        misses: Misses,
        headings: list[Heading],
        elapsed: float,
    ) -> None:
        """`places` are the followers' published positions."""
        self._time += elapsed if elapsed < math.inf else 0.0
        rows = self._rows(misses, headings)
        homes = np.full(self._nodes, len(self._patches))
        homes[: self._followers] = self._districts.of(places)
        districts = homes[rows.nodes].min(axis=1) % len(self._patches)
        members = self._regroup(districts, rows)
        if steps:
            self._move(steps, members)
        # A heading counts wherever its ends are known, which may not be at home.
        is_held = members[districts[:, None], rows.nodes].all(axis=1)
        districts[~is_held] = members[:, rows.nodes[~is_held]].all(axis=2).argmax(axis=0)
        is_held = members[districts[:, None], rows.nodes].all(axis=1)
        innovations = []
        for number in np.unique(districts[rows.is_sighting]).tolist():
            chosen = is_held & (districts == number)
            innovations.append(self._patches[number].add(Rows(*(each[chosen] for each in rows))))
        self._evidence = self._evidence.faded(elapsed).plus(innovations)

    def solve(self) -> tuple[Faults, Iterator[Fitted]]:
        """The fits cover the followers that were ever sighted, some more than once."""
        held = np.concatenate([patch.followers for patch in self._patches])
        faults = self._evidence.faults(self._unknown[0])
        whole = Part(self._patches, np.bincount(held, minlength=self._followers), faults)
        if whole.ties:
            faults = self._evidence.plus(whole.ties).faults(self._unknown[0])
        return faults, whole.fits(faults)

    def _regroup(self, districts: np.ndarray, rows: Rows) -> np.ndarray:
        """For each patch and node, whether the one holds the other."""
        times, seen = self._sighted_at, rows.is_sighting
        times[districts[seen, None], rows.nodes[seen]] = self._time
        latest = times.max(axis=0)
        members = times > latest - _LINGER_S
        if self._followers > _ROOM:
            oldest = np.partition(times[:, : self._followers], -_ROOM - 1, axis=1)[:, -_ROOM - 1]
            members &= (times > oldest[:, None]) | (times == latest)
        members[:, self._followers :] = times[:, self._followers :] > -math.inf
        for patch, held in zip(self._patches, members, strict=True):
            patch.regroup(
                np.flatnonzero(held[: self._followers]), np.flatnonzero(held[self._owners])
            )
        return members

    def _move(self, steps: Mapping[int, Step], members: np.ndarray) -> None:
        followers = np.array(list(steps))
        columns = [np.array(column) for column in zip(*steps.values(), strict=True)]
        shares = 1 / np.maximum(members[:, followers].sum(axis=0), 1)
        for patch, mine in zip(self._patches, members[:, followers], strict=True):
            own = Step(*(column[mine] for column in columns))
            patch.move(followers[mine], own, self._nodes + followers[mine], shares[mine])

    def _rows(self, misses: Misses, headings: list[Heading]) -> Rows:
        d = self._dimension
        seen = Misses(*(column[~misses.is_outlier] for column in misses))
        origin, sigmas = Pose(np.zeros(d)), seen.fit_sigmas[:, None]
        sight = Sight(seen.directions, origin, Pose(seen.gaps + seen.levers), Pose(seen.levers))
        by_target = (sight.by_observer_position / sigmas[..., None]).reshape(-1, d)
        count, total = len(by_target), len(by_target) + len(headings)
        readings = np.append(sight.residuals / sigmas, np.zeros(len(headings)))
        nodes, sources = np.zeros((2, total, 2), int)
        by_errors, by_faults = np.zeros((total, 2, d + 1)), np.zeros((total, 2, d))
        ends = np.repeat([seen.observers, seen.targets], d - 1, axis=1).T
        nodes[:count] = sources[:count] = ends
        by_errors[:count, 0, :d], by_errors[:count, 1, :d] = by_target, -by_target
        by_errors[:count, 0, d] = (sight.by_observer_angles[..., 0] / sigmas).ravel()
        by_faults[:count, 0] = -by_target * (ends[:, :1] >= self._followers)
        by_faults[:count, 1] = by_target
        for row, (follower, miss, variance, source, carrier) in enumerate(headings, count):
            weight = variance**-0.5
            nodes[row] = follower, follower if carrier is None else carrier
            readings[row], sources[row] = weight * miss, self._numbers[source]
            by_errors[row, :, d] = weight, 0.0 if carrier is None else -weight
            by_faults[row, 0, 0] = weight
        return Rows(readings, nodes, by_errors, sources, by_faults, np.arange(total) < count)
