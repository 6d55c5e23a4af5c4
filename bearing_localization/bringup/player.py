"""Plays bags to real nodes, on /clock. As a program, it serves `replay.launch.py`."""

from __future__ import annotations

import argparse
import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from rosgraph_msgs.msg import Clock

from bearing_localization.bringup.local_run import LocalRun, News, listening_to
from bearing_localization.fleet.errors import InputError
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.inputs import TRANSFORMS
from bearing_localization.ros import topics
from bearing_localization.ros.interfaces import how_to_install, message_class
from bearing_localization.ros.outgoing import stamp_of

logger = logging.getLogger(__name__)

_CLOCK_PERIOD_S = 0.02
_LAG_S = 0.2
_CATCH_UP_S = 0.1
_WAIT_S = 0.005
_TIMEOUT_S = 120.0
_DRAIN_S = 0.5


def playable(bag: Bag) -> dict[str, type]:
    """The message class of each topic."""
    types = {}
    for topic, name in bag.input_types.items():
        if kind := message_class(name):
            types[topic] = kind
        elif name == TRANSFORMS:
            logger.warning("%s is not played, as it %s", topic, how_to_install(name))
        else:
            raise InputError(f"{topic} {how_to_install(name)}, or use `replay` without --live")
    return types


class Player:
    def __init__(self, run: LocalRun, bag: Bag, types: dict[str, type]) -> None:
        fleet = bag.fleet
        self._run, self._bag, self._robots = run, bag, fleet.robots
        self._now = bag.start
        self._longest_lag_s = 1 / fleet.settings.rate_hz + _LAG_S
        self._clock = run.node.create_publisher(Clock, "/clock", topics.reliable(10))
        static = {topic for name in fleet.robots for topic in fleet.topics_of(name).tf_static}
        self._publishers = {
            topic: run.node.create_publisher(
                kind, topic, topics.LATCHED if topic in static else topics.reliable(100)
            )
            for topic, kind in types.items()
        }

    def play(self, rate: float, duration: float) -> Iterator[News]:
        yield from self._wait_until(self._is_connected)
        start = self._bag.start
        began = due = time.monotonic()
        for recorded_at, topic, _, data in self._bag.raw_messages():
            if recorded_at > start + duration:
                break
            while self._now < recorded_at:
                due = max(due + _CLOCK_PERIOD_S / rate, time.monotonic() - _CATCH_UP_S)
                yield from self._run.listen(due - time.monotonic())
                yield from self._wait_until(self._have_kept_up)
                self._advance_clock(_CLOCK_PERIOD_S)
            if topic in self._publishers:
                self._publishers[topic].publish(bytes(data))
        if (took := time.monotonic() - began) > 1.2 * (self._now - start) / rate + 1:
            reached = (self._now - start) / took
            logger.warning("the nodes could not keep up, so the bag played at rate %.2g", reached)
        yield from self._run.listen(_DRAIN_S)

    def _wait_until(self, condition: Callable[[], bool]) -> Iterator[News]:
        deadline = time.monotonic() + _TIMEOUT_S
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError("the nodes did not answer: check that DDS may use loopback")
            yield from self._run.listen(_WAIT_S)
            # The clock creeps, or the nodes would warn that it is paused.
            self._advance_clock(1e-6)

    def _is_connected(self) -> bool:
        wanted = list(map(self._bag.fleet.topics_of, self._robots))
        # Only some robots read tf.
        inputs = (s.topic for each in wanted for s in each.inputs if s.role != "tf")
        readers = Counter(filter(self._publishers.__contains__, inputs))
        return (
            bool(self._run.report)
            and self._clock.get_subscription_count() > len(self._robots)
            and all(self._publishers[t].get_subscription_count() >= n for t, n in readers.items())
            and all(self._run.node.count_publishers(each.estimate) for each in wanted)
        )

    def _have_kept_up(self) -> bool:
        """The bag waits for the slowest localizer, so that a busy computer scores no worse."""
        latest, start = self._run.estimates, self._bag.start
        stamps = (latest[name].stamp if name in latest else start for name in self._robots)
        return self._now - min(stamps, default=self._now) < self._longest_lag_s

    def _advance_clock(self, step_s: float) -> None:
        self._now += step_s
        self._clock.publish(Clock(clock=stamp_of(round(self._now * 1e9))))


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("bags", type=Path, nargs="+")
    parser.add_argument("--fleet", type=Path, required=True)
    parser.add_argument("--namespace", default="")
    parser.add_argument("--rate", type=float, default=1.0)
    given = parser.parse_args()
    try:
        with Bag(given.bags, load_fleet(given.fleet, live=True).under(given.namespace)) as bag:
            types = playable(bag)
            with listening_to(bag.fleet) as run:
                for _ in Player(run, bag, types).play(given.rate, bag.end - bag.start):
                    pass
    except (InputError, TimeoutError) as error:
        logger.error("%s", error)
        return 2
    except KeyboardInterrupt:
        pass
    return 0


if __name__ == "__main__":
    sys.exit(main())
