"""For robots that move: a Kalman filter on each, which finds and regains its own fix."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.readings import Vector
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.protocols.linear.accelerated import Accelerated
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.tracking.doubt import Doubt
from bearing_localization.protocols.tracking.kalman import Belief, Filter, Observation
from bearing_localization.protocols.tracking.timeline import Timeline
from bearing_localization.protocols.tracking.triangulation import Fix, Triangulator
from bearing_localization.sensing.briefing import drift_variance
from bearing_localization.sensing.sensors import Ray
from bearing_localization.sensing.validation import check_not_diverged

_SEARCH_PERIOD_S = 0.25
# Once doubt has outlasted its patience by this much with no rival position, the fix is given up.
_GIVE_UP_S = 10.0
_MOST_WAITING = 500


class _Search(Accelerated):
    """Until a robot has a fix of its own, it solves for one together with its neighbours.

    That also locates robots which are pinned down only as a group, as on the paper's cube.
    """

    def _may_be_moving(self) -> bool:
        return True


class Tracking(Estimator):
    def __init__(self, context: Context, start: np.ndarray, covariance: np.ndarray) -> None:
        super().__init__(context)
        self._filter = Filter(context.briefing, context.sensors)
        self._triangulator = Triangulator(context.briefing, context.sensors.odometer)
        self._mode: _Search | Timeline = _Search(context, start, covariance)
        self._doubt = Doubt()
        self._belief: Belief | None = None
        self._waiting: list[tuple[Neighbour, Ray, bool]] = []
        self._searched_at = self._trusted_since = -math.inf
        self._identity = np.eye(len(start))

    def update(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        briefing, d = self._context.briefing, len(self._identity)
        observations = self._observations(now)
        if isinstance(self._mode, _Search):
            fix = self._triangulate(now, self._trusted_since) if observations else None
            if fix is None:
                return self._mode.update(now)
            self._belief = self._adopt(now, fix)
        else:
            self._belief = self._track(now, self._mode, observations)
        position = self._belief.mean[:d]
        margin = briefing.least_variance + self._doubt.miss**2
        covariance = self._belief.covariance[:d, :d] + margin * self._identity
        check_not_diverged(position, covariance)
        doubt = self._doubt
        if (
            doubt.since is not None
            and doubt.lasted > doubt.patience(len(doubt.objectors)) + _GIVE_UP_S
        ):
            self._trusted_since = doubt.since
            self._search_again(position, briefing.no_fix_sigma**2 * self._identity)
        elif observations and not briefing.has_fix(self._belief.covariance[:d, :d]):
            self._search_again(position, covariance)
        return position, covariance

    def velocity(self, now: float) -> Vector:
        if self._belief is None:
            return super().velocity(now)
        return self._filter.velocity(self._belief)

    def bundle_for(self, neighbour: str) -> np.ndarray | None:
        return self._mode.bundle_for(neighbour) if isinstance(self._mode, _Search) else None

    def _track(self, now: float, timeline: Timeline, observations: list[Observation]) -> Belief:
        if not observations:
            return timeline.belief_at(now)
        misses = timeline.add(observations)
        self._weigh(now, misses)
        belief = timeline.belief_at(now)
        fix = None
        if self._doubt.since is not None:
            fix = self._rival(now, self._doubt.since)
        elif misses and all(miss is None for _, miss in misses):
            # Too uncertain for the filter to use any ray, so a fresh fix may be much better.
            fix, d = self._triangulate(now, self._trusted_since), len(self._identity)
            if fix is not None and 4 * fix.covariance.trace() > belief.covariance[:d, :d].trace():
                fix = None
        return belief if fix is None else self._adopt(now, fix)

    def _weigh(self, now: float, misses: list[tuple[Observation, float | None]]) -> None:
        faults = self._context.faults
        for observation, miss in misses:
            if miss is not None:
                self._doubt.record(now, observation.other, miss)
        self._doubt.review(now)
        for observation, miss in misses:
            if miss and observation.other in self._doubt.objectors:
                detail = f"rays to {observation.other} miss by {miss:.2g} m, and are rejected"
                faults.record(now, "rejected_sighting", f"{detail}; is it the wrong target?")
            elif miss:
                # The gate rejects one good sighting in a thousand, which is worth no warning.
                faults.counts["rejected_sighting"] += 1

    def _rival(self, now: float, doubted_since: float) -> Fix | None:
        """A position that explains recent rays better than the filter does."""
        doubt, fix = self._doubt, self._triangulate(now, doubted_since)
        if fix is None or len(fix.supporters) <= len(doubt.supporters):
            return None
        won_over = len(fix.supporters & doubt.objectors)
        if not won_over or doubt.lasted < doubt.patience(won_over):
            return None
        detail = "the sightings contradicted the position, so it was found anew"
        self._context.faults.record(now, "relocated", detail)
        self._trusted_since = doubted_since
        return fix

    def _triangulate(self, now: float, since: float) -> Fix | None:
        if now - self._searched_at < _SEARCH_PERIOD_S:
            return None
        self._searched_at = now
        fix = self._triangulator.find(now, since)
        # Well inside the limit, so that a robot does not flicker between the two modes.
        return fix if fix and self._context.briefing.has_fix(2 * fix.covariance) else None

    def _adopt(self, now: float, fix: Fix) -> Belief:
        belief = self._filter.start(now, fix.position, fix.covariance)
        keep_s = self._context.briefing.settings.max_delay_s + _SEARCH_PERIOD_S
        self._mode, self._doubt = Timeline(self._filter, belief, keep_s), Doubt()
        return belief

    def _search_again(self, position: np.ndarray, covariance: np.ndarray) -> None:
        self._mode = _Search(self._context, position, covariance)
        self._doubt, self._belief = Doubt(), None

    def _observations(self, now: float) -> list[Observation]:
        """New rays whose other end has a fix. A ray to a neighbour not yet heard waits a little."""
        neighbourhood, briefing = self._context.neighbourhood, self._context.briefing
        rays, self._waiting = self._waiting[-_MOST_WAITING:] + neighbourhood.take_new_rays(), []
        observations = []
        for neighbour, ray, is_own in rays:
            if not neighbourhood.is_located(now, neighbour):
                if now - ray.stamp < briefing.settings.max_delay_s:
                    self._waiting.append((neighbour, ray, is_own))
                continue
            observation = self._observation(neighbour, ray, is_own)
            if observation is None:
                continue
            observations.append(observation)
            # A searching neighbour may lean on this robot, and so cannot give it a first fix.
            if neighbour.note is None or neighbour.note.bundle is None:
                self._triangulator.add(observation)
        return observations

    def _observation(self, neighbour: Neighbour, ray: Ray, is_own: bool) -> Observation | None:
        if neighbour.fixed_position is not None:
            return Observation(neighbour.name, ray, is_own, neighbour.fixed_position, None)
        briefing, estimate = self._context.briefing, neighbour.estimate_before(ray.stamp)
        if not briefing.has_fix(estimate.covariance):
            return None
        # Their velocity is known only roughly, however it was found.
        speed = briefing.speed_sigma if neighbour.note is None else 2 * briefing.odom_sigma
        drift = drift_variance(speed, abs(ray.stamp - estimate.stamp))
        covariance = estimate.covariance + drift * self._identity
        position = neighbour.position_at(ray.stamp, estimate)
        return Observation(neighbour.name, ray, is_own, position, covariance)
