"""Decides when to search for a pose, and whether what is found replaces the filter's."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from itertools import compress
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.angles import rotation_matrices
from bearing_localization.geometry.probability import CLEAR
from bearing_localization.protocols.tracking.fault_exclusion import FaultExclusion
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning
from bearing_localization.protocols.tracking.model.state import Prior
from bearing_localization.protocols.tracking.model.times import ECHO_S, MEMORY_S, MOMENT_S
from bearing_localization.protocols.tracking.search.fix import Fix, search
from bearing_localization.protocols.tracking.search.window import Evidence, Window
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.squares import MOUNT_SIGMA, SCALE_SIGMA

_SEARCH_PERIOD_S = 0.3
# Views are asked for ahead of a search: a round each way, and one to spare.
_ROUNDS_TO_ASK = 3
# Motion alone can show a range, but over a short time so can a reflection that comes or goes.
_LEAST_RAYS_BY_MOTION = 7
# Most of a fix's covariance comes from rays that the filter has used too.
_SHARED_DOUBT = 0.3
# An audit gives an anchor that misses 1 strike, and each that could explain it as well half of one.
_LEAST_STRIKES, _LASTING_STRIKES, _RIVAL_SHARE = 1.5, 2.5, 0.47


class Finding(NamedTuple):
    fix: Fix
    evidence: Evidence

    def prior(self, facing_sigma: float) -> Prior:
        """A filter takes the errors of a square and its camera for new, and would count them twice.

        So a pose that rests on a square is loosened along them, and the filter then fuses it anew.
        """
        prior, d = self.fix.prior, len(self.evidence.problem.directions[0])
        if not self.evidence.squares:
            return prior
        gap = rotation_matrices(prior.pose[d:], 3) @ self.evidence.squares[-1].resection.gap
        about_tag = np.zeros((len(prior.pose), 1))
        about_tag[:2, 0], about_tag[d] = (gap[1], -gap[0]), 1.0
        loose = (facing_sigma**2 + MOUNT_SIGMA**2) * about_tag * about_tag.T
        loose[:d, :d] += (MOUNT_SIGMA**2 + SCALE_SIGMA**2) * (gap @ gap) * np.eye(d)
        return prior._replace(covariance=prior.covariance + CLEAR**2 * loose)

    def inlying_lines(self) -> set[Hashable]:
        """By their latest rays."""
        order = np.argsort(self.evidence.stamps, kind="stable").tolist()
        latest = {self.evidence.lines[row]: self.fix.inliers[row] for row in order}
        return {line for line in latest if latest[line]}

    def anchors_with(self, rays: np.ndarray, seen_by: int = 1) -> set[str]:
        """Those to which so many robots have one of these rays."""
        problem = self.evidence.problem
        return {
            name
            for number, name in enumerate(self.evidence.sources)
            if len(set(problem.near[rays & (problem.sources == number)])) >= seen_by
        }


class Relocalizer:
    """A round has at most one search, whose size is bounded, so that none is held up."""

    def __init__(self, briefing: Briefing, window: Window, exclusion: FaultExclusion) -> None:
        self.is_contradictory = False
        """Whether the latest search found no pose that all rays agree with."""
        self._briefing, self._window, self._exclusion = briefing, window, exclusion
        self._searched_at = self._wanted_at = self._trusted_since = -math.inf
        self._is_on_probation = self._was_fooled = self._is_refuted = False
        self._asking_s = max(_SEARCH_PERIOD_S, _ROUNDS_TO_ASK / briefing.settings.rate_hz)
        self._turn = 0
        self._is_anchor_suspected = False
        self._strikes: dict[str, float] = {}
        """How often of late a group's audit has found each anchor in the wrong place."""
        self._struck_at = -math.inf

    def wants_views(self, now: float) -> bool:
        return now - self._wanted_at < _SEARCH_PERIOD_S

    def is_on_probation(self, now: float, kalman: Filter) -> bool:
        """A fix that no redundant ray has checked is, until it has outlived any reflection."""
        trust = kalman.trust
        if len({line.other for line in trust.supporters}) > 2 or now - trust.began_at > 2 * ECHO_S:
            self._is_on_probation = False
        return self._is_on_probation

    def first_fix(self, present: DeadReckoning) -> Finding | None:
        found = self._seek(present, self._trusted_since)
        if found and found.fix.redundancy <= 0:
            fix, evidence = found
            by_motion = not self.is_contradictory and len(fix.inliers) >= _LEAST_RAYS_BY_MOTION
            # Wheels that creep beside a steady ray put the robot far away, and only vaguely.
            d = self._briefing.dimension
            by_motion &= self._briefing.has_fix(fix.prior.covariance[:d, :d])
            if fix.redundancy < 0 and not by_motion:
                return None
            # After one such fix has failed, the next must rest on lines that are no reflections.
            if self._was_fooled and evidence.shortest_span(fix.inliers) < ECHO_S + MOMENT_S:
                return None
        if found:
            self._is_on_probation = found.fix.redundancy <= 0 and not found.evidence.squares
        return found

    def start_from_hint(self, now: float) -> None:
        """The robot may have been carried, so what it saw before counts no more."""
        self._is_on_probation, self._trusted_since = True, now

    def learn_from_defeat(self, now: float, kalman: Filter) -> None:
        """The pose is given up to its objectors."""
        if self.is_on_probation(now, kalman):
            self._was_fooled = True
        else:
            self._trusted_since = kalman.trust.doubted_since or now

    def rival(self, present: DeadReckoning, kalman: Filter) -> Finding | None:
        """A pose that the rays support better than the filter's."""
        trust = kalman.trust
        since = trust.doubted_since
        if since is None or len(trust.accusers) < 2 or trust.doubted_for < MOMENT_S:
            return self.audit(present, kalman)
        found = self._seek(present, since)
        # With no redundant witness, the rival may rest on reflections alone.
        if not found or (found.fix.redundancy <= 0 and trust.doubted_for < 3 * ECHO_S):
            return None
        if len(set(compress(found.evidence.lines, found.fix.inliers))) <= len(trust.supporters):
            return None
        self._trusted_since, self._is_on_probation = since, False
        return found

    def sharper(self, present: DeadReckoning, kalman: Filter) -> Finding | None:
        """For a filter that is too uncertain to use the rays."""
        if not (found := self.first_fix(present)):
            return None
        belief, d = kalman.belief, self._briefing.dimension
        total = found.fix.prior.covariance + np.inner(
            found.fix.prior.errors, found.fix.prior.errors
        )
        is_turned = not belief.has_heading and total[d, d] < 1
        is_tighter = 4 * total[:d, :d].trace() < belief.position_covariance.trace()
        return found if is_turned or is_tighter else None

    def audit(self, present: DeadReckoning, kalman: Filter) -> Finding | None:
        """A filter, or a group of them, can settle on a wrong answer that all the rays refute."""
        objection = kalman.trust.longest_objection(present.time)
        if self._is_anchor_suspected:
            found = self._search(present, None, MOMENT_S)
        elif self._is_refuted or objection > MOMENT_S / 2:
            found = self._search(present, self._trusted_since, MOMENT_S)
        else:
            found = self._search(present, None, ECHO_S)
        if self._searched_at != present.time:
            return None
        was_suspected = self._is_anchor_suspected
        culprit = self._wrong_anchor(present.time, found) if found else None
        self._is_anchor_suspected = culprit is not None
        if found and (suspects := found.anchors_with(found.fix.displaced)):
            position = kalman.belief.layout.position
            pull = math.dist(found.fix.prior.pose[position], kalman.belief.mean[position])
            suspects.difference_update(self._exclusion.excluded(present.time))
            # One outlier is no reason for doubt.
            if any(self._strikes.get(name, 0.0) > 1 or name == culprit for name in suspects):
                self._exclusion.suspect(present.time, pull)
            if culprit:
                if was_suspected and self._stands_out(culprit):
                    self._exclusion.exclude(present.time, culprit, pull)
                    self._is_anchor_suspected = False
                return None
        if found and found.anchors_with(found.fix.inliers) & set(
            self._exclusion.excluded(present.time)
        ):
            found = None
        was_refuted, self._is_refuted = self._is_refuted, bool(found and _refutes(found, kalman))
        if self._is_refuted and was_refuted:
            self._is_refuted = self._is_on_probation = False
            return found
        self._turn -= self._is_refuted  # The same kind of evidence must say so again.
        return None

    def _wrong_anchor(self, now: float, found: Finding) -> str | None:
        """One that is seen in the wrong place: by several robots, or again and again.

        At one moment another anchor may explain that as well, so the evidence is added up.
        """
        fix = found.fix
        if fix.redundancy <= 0 or len(found.evidence.problem.yaw_offsets) == 1:
            return None
        if len(found.anchors_with(fix.inliers) - found.anchors_with(fix.displaced)) < 2:
            return None  # One anchor outvotes none.
        kept, self._struck_at = math.exp((self._struck_at - now) / (MEMORY_S / 2)), now
        self._strikes = strikes = {name: kept * count for name, count in self._strikes.items()}
        if missed := found.anchors_with(fix.displaced):
            for name in (*missed, *found.anchors_with(~fix.undisputed)):
                strikes[name] = strikes.get(name, 0.0) + 0.5
        if not missed:
            return None
        worst = max(sorted(strikes), key=strikes.__getitem__)
        is_lasting = strikes[worst] > _LASTING_STRIKES
        return worst if is_lasting or found.anchors_with(fix.displaced, seen_by=2) else None

    def _stands_out(self, anchor: str) -> bool:
        """To do without the wrong anchor is worse than to keep all."""
        rival = max((count for name, count in self._strikes.items() if name != anchor), default=0)
        return self._strikes[anchor] >= max(_LEAST_STRIKES, rival / _RIVAL_SHARE)

    def _seek(self, present: DeadReckoning, since: float) -> Finding | None:
        """A pose to adopt. Only an audit looks at excluded anchors, as a verdict can be wrong."""
        return self._search(
            present, since, _SEARCH_PERIOD_S, self._exclusion.excluded(present.time)
        )

    def _search(
        self,
        present: DeadReckoning,
        since: float | None,
        period: float,
        without: Collection[str] = (),
    ) -> Finding | None:
        """By turns with the neighbours' views, and alone on the rays `since` then, if given."""
        now, window = present.time, self._window
        if now - self._searched_at > period - self._asking_s and window.faces_a_robot():
            self._wanted_at = now
        if now - self._searched_at < period:
            return None
        self._turn += 1
        evidence = window.together(present, without) if self._turn % 2 or since is None else None
        if evidence is None and since is not None:
            evidence = window.alone(present, since) or window.together(present, without)
        if evidence is None:
            self._searched_at = now - _SEARCH_PERIOD_S if since is None else self._searched_at
            return None
        self._searched_at = now
        fix, self.is_contradictory = search(evidence.problem)
        if fix is None:
            return None
        fix.prior.pose[: self._briefing.dimension] += self._briefing.centre
        return Finding(fix, evidence)


def _refutes(found: Finding, kalman: Filter) -> bool:
    """Whether it explains an objector, and lies well apart from the filter's position."""
    fix, trust, position = found.fix, kalman.trust, kalman.belief.layout.position
    if fix.redundancy < 0 or not found.inlying_lines() & trust.objectors:
        return False
    gap = fix.prior.pose[position] - kalman.belief.mean[position]
    covariance = (
        kalman.belief.covariance(position)
        + _SHARED_DOUBT * fix.prior.covariance[position, position]
    )
    return bool(gap @ np.linalg.solve(covariance, gap) > CLEAR**2)
