"""A rosbag2 as the readings that reached each robot."""

from __future__ import annotations

import importlib.util
import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from bearing_localization.core.errors import InputError
from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import Arrival, Reading, TruePosition
from bearing_localization.io import messages
from bearing_localization.io.bags import cdr
from bearing_localization.io.outputs import progress_bar

_log = logging.getLogger(__name__)

BEARING = "geometry_msgs/msg/TransformStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_MOST_LISTED = 12


def message_types() -> Any:
    """The `rosbags` type store. The messages that we use are the same from Humble on."""
    if importlib.util.find_spec("rosbags") is None:
        raise InputError("bags need the rosbags library: run `pip install rosbags`")
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


class _Decoder(NamedTuple):
    from_message: Callable[[Any], Reading | TruePosition]
    shortcut: Callable[[bytes], Reading | TruePosition | None] | None = None


class _Use(NamedTuple):
    """What one topic means to one robot."""

    robot: str
    topic: str
    decoders: Mapping[str, _Decoder]
    is_input: bool = True


class Bag:
    """A bag's folder, or one .mcap or .db3 file. `start` and `end` are in seconds.

    `remap` takes a topic or namespace of the bag to the name that the fleet expects.
    `duration` ends the bag that many seconds after its start.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        fleet: Fleet,
        remap: Mapping[str, str] | None = None,
        duration: float = math.inf,
    ) -> None:
        self._types = message_types()
        from bearing_localization.io.bags.storage import Storage

        self._path = Path(path)
        self._scratch = TemporaryDirectory(prefix="bearing_localization_")
        try:
            self._storage = Storage(self._path, Path(self._scratch.name))
            self._uses = self._match(list(_expected(fleet)), remap or {})
        except BaseException:
            self._scratch.cleanup()
            raise
        self.start = self._storage.start / 1e9
        self.end = min(self._storage.end / 1e9, self.start + duration)

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def arrivals(self) -> Iterator[Arrival]:
        """Readings and ground truth, in the order in which the recorder received them."""
        from rosbags.serde import SerdeError

        undecodable: Counter[str] = Counter()
        for time, channel, data in self._records(self._uses):
            topic, kind = channel
            for use in self._uses[channel]:
                convert, shortcut = use.decoders[kind]
                content = shortcut(data) if shortcut else None
                if content is None:
                    try:
                        content = convert(self._types.deserialize_cdr(data, kind))
                    except (SerdeError, IndexError, AssertionError):
                        undecodable[topic] += 1
                        break
                yield Arrival(time, use.robot, content)
        for topic, count in undecodable.items():
            _log.warning("%s: skipped %d messages that cannot be decoded", topic, count)

    def raw_messages(self) -> Iterator[tuple[float, str, str, bytes]]:
        """The time, topic, type and CDR bytes of the localizers' inputs; never ground truth."""
        topics = {
            channel: use.topic
            for channel, uses in self._uses.items()
            for use in uses
            if use.is_input
        }
        for time, channel, data in self._records(topics):
            yield time, topics[channel], channel[1], data

    def _records(
        self, wanted: Collection[tuple[str, str]]
    ) -> Iterator[tuple[float, tuple[str, str], bytes]]:
        with progress_bar(self._path.name, math.ceil(self.end - self.start), " s") as bar:
            next_update = self.start + 1
            for nanoseconds, channel, data in self._storage.records(wanted):
                time = nanoseconds / 1e9
                if time > self.end:
                    break
                if time >= next_update:
                    passed = int(time - next_update) + 1
                    bar.update(passed)
                    next_update += passed
                yield time, channel, data

    def _match(
        self, expected: list[_Use], remap: Mapping[str, str]
    ) -> dict[tuple[str, str], list[_Use]]:
        """The uses of each topic and type in the bag."""
        channels = sorted(self._storage.channels)
        held = _listing([topic for topic, _ in channels])
        remap = {_absolute(old): _absolute(new) for old, new in remap.items()}
        for old in remap:
            if not any(_is_under(_absolute(topic), old) for topic, _ in channels):
                raise InputError(f"{self._path} has no {old} to remap: it holds {held}")
        renamed = {topic: _renamed(_absolute(topic), remap) for topic, _ in channels}
        # A topic that another is remapped onto gives way to it.
        replaced = {new for topic, new in renamed.items() if new != _absolute(topic)}
        by_topic: dict[str, list[_Use]] = {}
        for use in expected:
            by_topic.setdefault(use.topic, []).append(use)

        uses: dict[tuple[str, str], list[_Use]] = {}
        for topic, kind in channels:
            if renamed[topic] == _absolute(topic) and renamed[topic] in replaced:
                continue
            for use in by_topic.get(renamed[topic], ()):
                if kind in use.decoders:
                    uses.setdefault((topic, kind), []).append(use)
                else:
                    wanted = " or ".join(use.decoders)
                    _log.warning("%s is ignored: it is %s, and must be %s", topic, kind, wanted)
        if not any(kind == BEARING for _, kind in uses):
            wanted = _listing([use.topic for use in expected if BEARING in use.decoders])
            raise InputError(
                f"{self._path} has no bearings for this fleet: it holds {held}, but {BEARING} was "
                f"expected on {wanted or 'a follower'}; rename topics with --remap FROM:=TO"
            )
        return uses


def _expected(fleet: Fleet) -> Iterator[_Use]:
    to_estimate = partial(messages.estimate_from, dimension=fleet.network.dimension)
    truth = {
        POSE: _Decoder(_truth_from_pose, cdr.true_pose),
        ODOMETRY: _Decoder(_truth_from_odometry),
    }
    for robot in fleet.robots:
        yield _Use(robot, f"/{robot}/bearings", {BEARING: _Decoder(messages.bearing_from)})
        yield _Use(
            robot, f"/{robot}/odom", {ODOMETRY: _Decoder(messages.odometry_from, cdr.odometry)}
        )
        yield _Use(robot, f"/{robot}/imu", {IMU: _Decoder(messages.imu_from, cdr.imu)})
        yield _Use(robot, f"/{robot}/ground_truth", truth, is_input=False)
        if topic := fleet.pose_topics.get(robot):
            yield _Use(robot, topic, {POSE_WITH_COVARIANCE: _Decoder(to_estimate)})


def _truth_from_pose(message: Any) -> TruePosition:
    return _truth(message.header.stamp, message.pose)


def _truth_from_odometry(message: Any) -> TruePosition:
    return _truth(message.header.stamp, message.pose.pose)


def _truth(stamp: Any, pose: Any) -> TruePosition:
    orientation = messages.xyzw(pose.orientation)
    return TruePosition(messages.seconds(stamp), messages.xyz(pose.position), orientation)


def _absolute(topic: str) -> str:
    return "/" + topic.strip("/")


def _is_under(topic: str, namespace: str) -> bool:
    return (topic + "/").startswith(namespace.rstrip("/") + "/")


def _renamed(topic: str, remap: Mapping[str, str]) -> str:
    """The most specific rule applies."""
    old = max((old for old in remap if _is_under(topic, old)), key=len, default=None)
    if old is None:
        return topic
    return remap[old].rstrip("/") + topic[len(old.rstrip("/")) :]


def _listing(topics: list[str]) -> str:
    names = [topic if topic.isprintable() else repr(topic) for topic in topics[:_MOST_LISTED]]
    more = len(topics) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")
