"""Judges a fleet that runs `tracking`, over its recent sightings."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bearing_localization.core.suspects import Suspect
from bearing_localization.monitor import culprits
from bearing_localization.monitor.misses import Misses, Nodes, misses_of
from bearing_localization.monitor.protection import Protection, protections
from bearing_localization.monitor.watched import DIGEST_TIMEOUT_S, Watched
from bearing_localization.monitor.window_fit import Faults, Step, WindowFit
from bearing_localization.protocols.digest import PERIOD_S, Digest
from bearing_localization.protocols.tracking.state import wrapped
from bearing_localization.sensing.briefing import Briefing

_RECENT_PASSES, _CONTRADICTING_PASSES, _ODOMETRY_PASSES = 6, 2, 5
_LEAST_CONTRADICTIONS = 3
# A robot is pinned down below the first share of `lost_sigma_m`, until it passes the second.
_PINNED_SHARE, _LOOSE_SHARE = 0.7, 1.0
_SCALE_SIGMA = 0.03
# Odometry is wrong where it misses this share of the motion, and by this many of its sigmas.
_WRONG_SHARE, _WRONG_SIGMAS = 0.5, 4.0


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
        self._poses: dict[str, tuple[Digest, np.ndarray]] = {}
        self._steps = {name: deque[Step](maxlen=_ODOMETRY_PASSES) for name in nodes.followers}
        self._supported_at = np.full(len(nodes.names), math.inf)
        self._supported_at[: len(nodes.followers)] = -math.inf
        self._is_pinned = np.zeros(len(nodes.followers), bool)
        self._offsets: dict[str, np.ndarray] = {}
        """Where each anchor that was ever blamed seemed to be, from its listed place."""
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
        fit, followers, faults = self._fit, self.nodes.followers, self._fit.faults()
        robots = [self._robots[name] for name in followers]
        published = np.array(
            [r.track[-1].covariance.trace() if r.track else np.inf for r in robots]
        )
        limits = self._briefing.lost_sigma * np.where(self._is_pinned, _LOOSE_SHARE, _PINNED_SHARE)
        self._is_pinned = (fit.variances[:, :-1].sum(axis=1) < limits**2) & np.isfinite(published)
        self._is_pinned &= np.array([robot.fresh_digest(now) is not None for robot in robots], bool)
        offsets = self._anchor_offsets(faults)
        self._offsets |= offsets
        contradicted = self._contradicted([self.nodes.numbers[name] for name in offsets])
        self.suspects = self._suspects(now, offsets, contradicted)
        levels = protections(fit, faults, published)
        return {
            name: Standing(
                bool(robots[number].track),
                bool(self._is_pinned[number]),
                float(self._supported_at[number]),
                bool(contradicted[number]),
                levels[number] if self._is_pinned[number] and not contradicted[number] else None,
            )
            for number, name in enumerate(followers)
        }

    def _read_digests(self, now: float) -> Misses:
        digests, compasses = [], {}
        for name, robot in self._robots.items():
            digests += [(name, digest) for digest in robot.unread]
            if robot.unread and name in self._steps:
                digest, number = robot.unread[-1], self.nodes.numbers[name]
                self._fit.move(number, self._step(name, digest))
                if (
                    insight := digest.insight
                ) and insight.compass_variance + insight.yaw < math.inf:
                    compasses[number] = wrapped(insight.yaw), insight.compass_variance
            robot.unread.clear()
        misses = misses_of(now, self._briefing, self.nodes, self._robots, digests)
        self._fit.add(misses, compasses, max(now - self._time, 0.0))
        self._time = now
        return misses

    def _step(self, name: str, digest: Digest) -> Step:
        d, track, insight = self._briefing.dimension, self._robots[name].track, digest.insight
        step = Step(np.zeros(d), np.zeros(d + 1), np.full(d + 1, math.inf), 0.0)
        before, start = self._poses.pop(name, (None, step.travel))
        if not track or not insight or insight.yaw == math.inf:
            self._steps[name].clear()
            return step
        position = min(track, key=lambda estimate: abs(estimate.stamp - digest.stamp)).position
        self._poses[name] = digest, position
        if (
            not before
            or not before.insight
            or not 0 < digest.stamp - before.stamp < 2 * DIGEST_TIMEOUT_S
        ):
            return step
        step.correction[d] = wrapped(insight.yaw - before.insight.yaw)
        step.variances[d] = abs(insight.turned_variance - before.insight.turned_variance)
        travel, duration = np.subtract(digest.travel, before.travel), digest.stamp - before.stamp
        if before.velocity is None or digest.velocity is None:
            self._steps[name].clear()
            # The published motion stands in, and may be wrong by all of its size.
            step.variances[:d] = (
                insight.drift_variance * duration**2 + math.dist(position, start) ** 2
            )
            return step
        step.correction[:d] = position - start - travel
        step.variances[:d] = insight.drift_variance * duration + _SCALE_SIGMA**2 * travel @ travel
        self._steps[name].append(step := step._replace(travel=travel, duration=duration))
        return step

    def _spread_support(self, now: float, misses: Misses) -> None:
        ends = np.array([misses.observers, misses.targets])[:, ~misses.is_outlier]
        times, before = self._supported_at, None
        while not np.array_equal(times, before):  # type: ignore[arg-type]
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
        return found or culprits.subtle_offset(self._briefing, nodes, self._fit, faults, recent)

    def _contradicted(self, blamed: list[int]) -> np.ndarray:
        """For each node, whether most of its lines miss, from more than one other end."""
        latest, count = self._latest(_CONTRADICTING_PASSES), len(self.nodes.names)
        ends = np.array([latest.observers, latest.targets])
        counted = ~np.isin(ends, blamed).any(axis=0)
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
        suspects = culprits.misplaced(briefing, offsets, places)
        for line in culprits.outlying_lines(recent):
            if not any(nodes.names[end] in offsets or contradicted[end] for end in line):
                suspects.append(culprits.wrong_sightings(nodes, line, recent))
        for name in nodes.followers:
            if not contradicted[nodes.numbers[name]] and (suspect := self._odometry_suspect(name)):
                suspects.append(suspect)
            if digest := self._robots[name].fresh_digest(now):
                # A wrong anchor can make a good compass look wrong.
                suspects += [s for s in digest.suspects if s.part != "heading" or not offsets]
        return suspects

    def _odometry_suspect(self, name: str) -> Suspect | None:
        """A jump of the estimate spoils one second, and wrong odometry all of them."""
        steps = self._steps[name]
        speeds = [math.hypot(*step.correction[:-1]) / step.duration for step in steps]
        if (
            len(steps) < _ODOMETRY_PASSES
            or sorted(speeds)[1] < _WRONG_SIGMAS * self._briefing.odom_sigma
        ):
            return None
        duration = sum(step.duration for step in steps)
        said = np.sum([step.travel for step in steps], axis=0) / duration
        missed = np.sum([step.correction[:-1] for step in steps], axis=0) / duration
        error, claimed, seen = map(np.linalg.norm, (missed, said, said + missed))
        if error < _WRONG_SHARE * max(claimed, seen, np.mean(speeds)):
            return None
        return Suspect(
            name,
            "odometry",
            f"{name}'s odometry is {error:.2g} m/s off: it says {claimed:.2f} m/s, and the "
            f"sightings {seen:.2f} m/s; look for wheels that spin, or a wrong frame",
        )
