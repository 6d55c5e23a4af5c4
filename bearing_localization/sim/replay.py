"""Runs recorded readings through a fleet's robots, offline and repeatably."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator

from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import Arrival, Estimate, TruePosition, VerdictSample
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.sim.links import LinkedFleet

logger = logging.getLogger(__name__)

# Across a longer hole in the recording, time jumps instead of ticking.
_LONGEST_GAP_S = 600.0
# Enough for the report, where the verdict is a thin strip; each one costs 3 ms.
_VERDICT_PERIOD_S = 2.0


def replay(
    fleet: Fleet, arrivals: Iterable[Arrival]
) -> Iterator[tuple[str, Estimate] | VerdictSample]:
    """Each estimate rests only on what had arrived by its stamp."""
    linked = LinkedFleet(fleet)
    monitor = Monitor(fleet)
    period = 1 / fleet.settings.rate_hz
    rounds_per_review = max(round(_VERDICT_PERIOD_S / period), 1)
    start, ticks = None, 0
    for time, name, content in arrivals:
        if start is None or time - (start + ticks * period) > _LONGEST_GAP_S:
            start, ticks = time, 0
        while (now := start + ticks * period) < time:
            for robot, output in linked.step_anchors_first(now).items():
                monitor.hear(now, robot, output.estimate)
                monitor.see(robot, output.rays, linked.robots[robot].sensors.odometer)
                yield robot, output.estimate
            if ticks % rounds_per_review == 0:
                yield monitor.sample(now)
            ticks += 1
        if name in linked.robots and not isinstance(content, TruePosition):
            linked.robots[name].sense(time, content)
    for name in linked.robots:
        for line in linked.robots[name].faults.summary():
            logger.warning("%s: %s", name, line)
