"""Plays a bag to real nodes, on /clock."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import VerdictSample
from bearing_localization.io.bags import Bag
from bearing_localization.io.fleet_file import write_fleet
from bearing_localization.ros import topics
from bearing_localization.ros.fleet_topics import pose_topics
from bearing_localization.ros.local_run import LocalRun, News, local_run
from bearing_localization.ros.outgoing import stamp_of
from bearing_localization.ros.plan import plan_nodes

_CLOCK_PERIOD_S = 0.02
_START_TIMEOUT_S = 120.0
_DRAIN_S = 0.5


def replay_live(fleet: Fleet, bag: Bag, rate: float, duration: float) -> Iterator[News]:
    with TemporaryDirectory(prefix="bearing_localization_") as folder:
        path = Path(folder, "fleet.yaml")
        write_fleet(fleet, path)
        plans = plan_nodes(path, settings={"use_sim_time": True})
        with local_run(fleet, plans, "warn") as run:
            player = _Player(run, bag, fleet)
            for item in player.play(rate, duration):
                stamp = item.time if isinstance(item, VerdictSample) else item[1].stamp
                if stamp >= bag.start:
                    yield item


class _Player:
    def __init__(self, run: LocalRun, bag: Bag, fleet: Fleet) -> None:
        self._run, self._bag, self._robots = run, bag, fleet.robots
        self._clock = run.node.create_publisher(Clock, "/clock", topics.reliable(10))
        inputs = {"bearings": TransformStamped, "odom": Odometry, "imu": Imu}
        types = {f"/{name}/{topic}": inputs[topic] for name in fleet.robots for topic in inputs}
        types.update(dict.fromkeys(pose_topics(fleet).values(), PoseWithCovarianceStamped))
        self._publishers = {
            topic: run.node.create_publisher(kind, topic, topics.reliable(100))
            for topic, kind in types.items()
        }

    def play(self, rate: float, duration: float) -> Iterator[News]:
        self._wait_for_nodes()
        start = now = self._bag.start
        began = time.monotonic()
        for recorded_at, topic, _, data in self._bag.raw_messages():
            if recorded_at > start + duration:
                break
            while now < recorded_at:
                now += _CLOCK_PERIOD_S
                yield from self._run.listen(began + (now - start) / rate - time.monotonic())
                self._set_clock(now)
            self._publishers[topic].publish(bytes(data))
        yield from self._run.listen(_DRAIN_S)

    def _wait_for_nodes(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        for attempt in itertools.count():
            if self._is_connected():
                return
            if time.monotonic() > deadline:
                raise TimeoutError("the nodes did not answer: check that DDS may use loopback")
            # It creeps, or the nodes would warn of a paused clock.
            self._set_clock(self._bag.start + attempt * 1e-6)
            self._run.listen(0.1)

    def _is_connected(self) -> bool:
        return (
            bool(self._run.report)
            and self._clock.get_subscription_count() > len(self._robots)
            and all(publisher.get_subscription_count() for publisher in self._publishers.values())
            and all(self._run.node.count_publishers(f"/{name}/estimate") for name in self._robots)
        )

    def _set_clock(self, now: float) -> None:
        self._clock.publish(Clock(clock=stamp_of(round(now * 1e9))))
