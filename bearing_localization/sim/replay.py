"""Runs recorded readings through a fleet's robots, offline and repeatably."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Arrival, Estimate, TruePosition, VerdictSample
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.digest import PERIOD_S, pack
from bearing_localization.sim.links import LinkedFleet

logger = logging.getLogger(__name__)

# Across a longer hole in the recording, time jumps instead of ticking.
_LONGEST_GAP_S = 600.0
LEAST_OUTPUT_HZ = 10.0


def replay(
    fleet: Fleet, arrivals: Iterable[Arrival]
) -> Iterator[tuple[str, Estimate] | VerdictSample]:
    """Each estimate rests only on what had arrived by its stamp."""
    linked = LinkedFleet(fleet, packs=True)
    monitor = Monitor(fleet)
    rate_hz = fleet.settings.rate_hz
    ticks_per_round = math.ceil(LEAST_OUTPUT_HZ / rate_hz)
    ticks_per_review = ticks_per_round * max(round(PERIOD_S * rate_hz), 1)
    period = 1 / (rate_hz * ticks_per_round)
    start, ticks = None, 0
    for time, name, content in arrivals:
        if start is None or time - (start + ticks * period) > _LONGEST_GAP_S:
            start, ticks = time, 0
        while (now := start + ticks * period) < time:
            if ticks % ticks_per_round == 0:
                for sender, output in linked.step_anchors_first(now).items():
                    monitor.hear(now, sender, output.estimate)
                    yield sender, output.estimate
            else:
                ahead = ((name, robot.forecast(now)) for name, robot in linked.robots.items())
                yield from ((name, estimate) for name, estimate in ahead if estimate)
            if ticks % ticks_per_review == 0:
                for robot in linked.robots.values():
                    monitor.take_digest(now, robot.name, pack(robot.digest(now)))
                yield monitor.sample(now)
            ticks += 1
        if name in linked.robots and not isinstance(content, TruePosition):
            linked.robots[name].sense(time, content)
    for name in linked.robots:
        for line in linked.robots[name].faults.summary():
            logger.warning("%s: %s", name, line)
