"""Runs recorded readings through a fleet's robots, offline and repeatably."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator

from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import Arrival, Estimate, TruePosition, VerdictSample
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.digest import PERIOD_S
from bearing_localization.sim.links import LinkedFleet

logger = logging.getLogger(__name__)

# Across a longer hole in the recording, time jumps instead of ticking.
_LONGEST_GAP_S = 600.0


def replay(
    fleet: Fleet, arrivals: Iterable[Arrival]
) -> Iterator[tuple[str, Estimate] | VerdictSample]:
    """Each estimate rests only on what had arrived by its stamp."""
    linked = LinkedFleet(fleet)
    monitor = Monitor(fleet)
    period = 1 / fleet.settings.rate_hz
    rounds_per_review = max(round(PERIOD_S / period), 1)
    start, ticks = None, 0
    for time, name, content in arrivals:
        if start is None or time - (start + ticks * period) > _LONGEST_GAP_S:
            start, ticks = time, 0
        while (now := start + ticks * period) < time:
            for sender, output in linked.step_anchors_first(now).items():
                monitor.hear(now, sender, output.estimate)
                yield sender, output.estimate
            if ticks % rounds_per_review == 0:
                for robot in linked.robots.values():
                    monitor.take_digest(now, robot.name, robot.digest(now))
                yield monitor.sample(now)
            ticks += 1
        if name in linked.robots and not isinstance(content, TruePosition):
            linked.robots[name].sense(time, content)
    for name in linked.robots:
        for line in linked.robots[name].faults.summary():
            logger.warning("%s: %s", name, line)
