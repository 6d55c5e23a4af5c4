"""One follower's motion from digest to digest: by its odometry, and as it was published."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from bearing_localization.fleet.readings import Estimate
from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.angles import wrap
from bearing_localization.monitor.patch import Step
from bearing_localization.monitor.watched import DIGEST_TIMEOUT_S
from bearing_localization.protocols.digest import Digest, Insight
from bearing_localization.sensing.briefing import Briefing

_STEPS_TO_JUDGE = 5
# Odometry is wrong where it misses this share of the motion, and by this many of its sigmas.
_WRONG_SHARE, _WRONG_SIGMAS = 0.5, 4.0


class Steps:
    def __init__(self, name: str, briefing: Briefing) -> None:
        self._name, self._briefing = name, briefing
        self._last: tuple[Digest, Insight, np.ndarray] | None = None
        self._sigma = math.inf
        self._measured: deque[Step] = deque(maxlen=_STEPS_TO_JUDGE)

    def to(self, digest: Digest, track: Sequence[Estimate]) -> Step:
        d, insight, last, self._last = self._briefing.dimension, digest.insight, self._last, None
        step = Step(np.zeros(d), np.zeros(d + 1), np.full(d + 1, math.inf), 0.0)
        if not track or not insight or insight.yaw == math.inf:
            self._measured.clear()
            return step
        estimate = min(track, key=lambda each: abs(each.stamp - digest.stamp))
        position, self._sigma = estimate.position, math.sqrt(estimate.covariance.trace())
        self._last = digest, insight, position
        if not last or not 0 < (duration := digest.stamp - last[0].stamp) < 2 * DIGEST_TIMEOUT_S:
            return step
        before, earlier, start = last
        step.correction[d] = wrap(insight.yaw - earlier.yaw)
        step.variances[d] = abs(insight.turned_variance - earlier.turned_variance)
        travel, moved = np.subtract(digest.travel, before.travel), position - start
        if before.velocity is None or digest.velocity is None:
            self._measured.clear()
            # The published motion stands in, and may be wrong by all of its size.
            step.variances[:d] = insight.drift_variance * duration**2 + moved @ moved
            return step
        step.correction[:d] = moved - travel
        step.variances[:d] = insight.drift_variance * duration
        self._measured.append(step := step._replace(travel=travel, duration=duration))
        return step

    def suspect(self) -> Suspect | None:
        """A jump of the estimate spoils one second, and wrong odometry all of them."""
        steps, name = self._measured, self._name
        speeds = sorted(math.hypot(*step.correction[:-1]) / step.duration for step in steps)
        if len(steps) < _STEPS_TO_JUDGE or speeds[1] < _WRONG_SIGMAS * self._briefing.odom_sigma:
            return None
        duration = sum(step.duration for step in steps)
        said = np.sum([step.travel for step in steps], axis=0) / duration
        missed = np.sum([step.correction[:-1] for step in steps], axis=0) / duration
        error, claimed, seen = map(np.linalg.norm, (missed, said, said + missed))
        if error < _WRONG_SHARE * max(claimed, seen, np.mean(speeds)):
            return None
        if error * duration < _WRONG_SIGMAS * self._sigma:
            return None  # An estimate that is still settling moves as much.
        return Suspect(
            name,
            "odometry",
            f"{name}'s odometry is {error:.2g} m/s off: it says {claimed:.2f} m/s, and the "
            f"sightings {seen:.2f} m/s; look for wheels that spin, or a wrong frame",
        )
