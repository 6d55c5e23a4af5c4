"""Judges a fleet that runs `tracking`, over its recent sightings."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.suspects import Suspect, misplaced
from bearing_localization.monitor import culprits
from bearing_localization.monitor.evidence import Faults
from bearing_localization.monitor.misses import Misses, Nodes, headings_of, misses_of
from bearing_localization.monitor.protection import Protection, protections
from bearing_localization.monitor.steps import Steps
from bearing_localization.monitor.watched import DIGEST_TIMEOUT_S, Watched
from bearing_localization.monitor.window_fit import WindowFit
from bearing_localization.protocols.digest import PERIOD_S
from bearing_localization.sensing.briefing import Briefing

_RECENT_PASSES, _CONTRADICTING_PASSES = 6, 2
_LEAST_CONTRADICTIONS = 3


class Standing(NamedTuple):
    """What the window shows of one follower."""

    has_fix: bool
    is_pinned: bool
    """Whether its sightings and odometry determine its position, to within `lost_sigma_m`."""
    supported_at: float
    """When the newest chain of sightings that ties it to an anchor was complete."""
    is_contradicted: bool
    protection: Protection | None


class Window:
    def __init__(self, briefing: Briefing, robots: Mapping[str, Watched]) -> None:
        self.nodes = nodes = Nodes(briefing, robots)
        self.suspects: list[Suspect] = []
        """By the latest pass alone."""
        self._briefing, self._robots = briefing, robots
        self._fit = WindowFit(nodes, briefing.dimension, briefing.span)
        self._recent: deque[Misses] = deque(maxlen=_RECENT_PASSES)
        self._steps = {name: Steps(name, briefing) for name in nodes.followers}
        self._supported_at = np.full(len(nodes.names), math.inf)
        self._supported_at[: len(nodes.followers)] = -math.inf
        self._offsets: dict[str, np.ndarray] = {}
        """Where each anchor that was ever named seemed to be, from its listed place."""
        self._standings: dict[str, Standing] = {}
        self._time = -math.inf

    def judge(self, now: float) -> dict[str, Standing]:
        if now - self._time > 0.7 * PERIOD_S:
            self._standings = self._pass(now)
        return self._standings

    def _pass(self, now: float) -> dict[str, Standing]:
        misses = self._read_digests(now)
        self._recent.append(misses)
        self._spread_support(now, misses)
        followers, (faults, fits) = self.nodes.followers, self._fit.solve()
        robots = [self._robots[name] for name in followers]
        published = np.array(
            [r.track[-1].covariance.trace() if r.track else np.inf for r in robots]
        )
        levels = protections(fits, faults, self._fit.sources, published)
        is_pinned = np.array([each.variance for each in levels]) < self._briefing.lost_sigma**2
        is_pinned &= np.isfinite(published)
        is_pinned &= np.array([robot.fresh_digest(now) is not None for robot in robots], bool)
        offsets = self._anchor_offsets(faults)
        self._offsets |= offsets
        contradicted = self._contradicted([self.nodes.numbers[name] for name in offsets])
        self.suspects = self._suspects(now, offsets, contradicted)
        latest = self._latest(_CONTRADICTING_PASSES)
        in_sight = np.array([latest.observers, latest.targets])[:, ~latest.is_outlier]
        for number in np.setdiff1d(np.arange(len(followers)), in_sight).tolist():
            # Nothing would show that it has been carried.
            levels[number] = levels[number].resting_on(f"{followers[number]} odometry")
        return {
            name: Standing(
                bool(robots[number].track),
                bool(is_pinned[number]),
                float(self._supported_at[number]),
                bool(contradicted[number]),
                levels[number] if is_pinned[number] and not contradicted[number] else None,
            )
            for number, name in enumerate(followers)
        }

    def _read_digests(self, now: float) -> Misses:
        digests, headings, steps = [], [], {}
        for name, robot in self._robots.items():
            digests += [(name, digest) for digest in robot.unread]
            if robot.unread and name in self._steps:
                digest, number = robot.unread[-1], self.nodes.numbers[name]
                steps[number] = self._steps[name].to(digest, robot.track)
                headings += headings_of(self._briefing, self.nodes, name, digest)
                if digest.insight and not digest.insight.drift_variance:
                    # A parked robot is as well placed as it was when it stopped.
                    parked_s = min(now - self._time, DIGEST_TIMEOUT_S)
                    self._supported_at[number] = min(self._supported_at[number] + parked_s, now)
            robot.unread.clear()
        misses = misses_of(now, self._briefing, self.nodes, self._robots, digests)
        estimates = (self._robots[name].estimate for name in self.nodes.followers)
        places = np.array([each.position if each else self._briefing.centre for each in estimates])
        self._fit.add(places, steps, misses, headings, max(now - self._time, 0.0))
        self._time = now
        return misses

    def _spread_support(self, now: float, misses: Misses) -> None:
        ends = np.array([misses.observers, misses.targets])[:, ~misses.is_outlier]
        times, before = self._supported_at, np.empty(0)
        while not np.array_equal(times, before):
            before = times.copy()
            np.maximum.at(times, ends.ravel(), np.minimum(times[ends[::-1].ravel()], now))

    def _latest(self, passes: int) -> Misses:
        return Misses(*map(np.concatenate, zip(*list(self._recent)[-passes:], strict=True)))

    def _anchor_offsets(self, faults: Faults) -> dict[str, np.ndarray]:
        nodes, recent = self.nodes, self._latest(_RECENT_PASSES)
        ends = {end for line in culprits.outlying_lines(recent) for end in line}
        missed = [nodes.names[end] for end in sorted(ends) if end >= len(nodes.followers)]
        places, found = self._briefing.fixed_anchors, {}
        for name in missed:
            guesses = [self._offsets[name]] if name in self._offsets else []
            # It may have been swapped with another.
            guesses += [places[n] - places[name] for n in missed if {n, name} <= places.keys()]
            if (offset := culprits.gross_offset(nodes.numbers[name], recent, guesses)) is not None:
                found[name] = offset
        return found or culprits.subtle_offset(self._briefing, nodes, faults, recent)

    def _contradicted(self, named: list[int]) -> np.ndarray:
        """For each node, whether most of its lines miss, from more than one other end."""
        latest, count = self._latest(_CONTRADICTING_PASSES), len(self.nodes.names)
        ends = np.array([latest.observers, latest.targets])
        counted = ~np.isin(ends, named).any(axis=0)
        wrong = ends[:, counted & latest.is_outlier]
        misses = np.bincount(wrong.ravel(), minlength=count)
        pairs = np.unique(wrong.ravel() * count + wrong[::-1].ravel())
        is_most = 2 * misses > np.bincount(ends[:, counted].ravel(), minlength=count)
        accusers = np.bincount(pairs // count, minlength=count)
        return is_most & (misses >= _LEAST_CONTRADICTIONS) & (accusers > 1)

    def _suspects(
        self, now: float, offsets: dict[str, np.ndarray], contradicted: np.ndarray
    ) -> list[Suspect]:
        briefing, nodes, recent = self._briefing, self.nodes, self._latest(_RECENT_PASSES)
        places = dict(briefing.fixed_anchors) | {
            name: estimate.position
            for name in briefing.moving_anchors
            if (estimate := self._robots[name].estimate)
        }
        digests = {name: self._robots[name].fresh_digest(now) for name in nodes.followers}
        # What a robot with a doubtful set-up sees is no evidence against anybody else.
        unsure = [nodes.numbers[name] for name, each in digests.items() if each and each.is_unsure]
        excused = {*unsure, *recent.targets[np.isin(recent.observers, unsure)].tolist()}
        suspects = misplaced(offsets, places, briefing.moving_anchors)
        suspects = [each for each in suspects if nodes.numbers[each.name] not in excused]
        told = [suspect for each in digests.values() if each for suspect in each.suspects]
        named = {*offsets, *(suspect.name for suspect in told if suspect.part == "position")}
        for line in culprits.outlying_lines(recent):
            if not any(
                nodes.names[end] in named or contradicted[end] or end in unsure for end in line
            ):
                suspects.append(culprits.wrong_sightings(nodes, line, recent))
        for number, name in enumerate(nodes.followers):
            if not (contradicted[number] or number in unsure) and (
                suspect := self._steps[name].suspect()
            ):
                suspects.append(suspect)
        # A wrong anchor can make a good compass look wrong.
        return suspects + [each for each in told if each.part != "heading" or not offsets]
