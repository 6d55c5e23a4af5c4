"""Rosbags as the readings that reached each robot."""

from __future__ import annotations

import heapq
import logging
import math
import os
from collections import Counter, OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Arrival, Transforms
from bearing_localization.fleet.wiring import SIGHTINGS
from bearing_localization.io.bags.matching import (
    TRUTH,
    Use,
    expected_uses,
    is_under,
    matched,
    renamed,
)
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.inputs import BEARING, TRANSFORMS, hints, parent_namespace
from bearing_localization.io.outputs import progress_bar

if TYPE_CHECKING:
    from bearing_localization.io.bags.records import Channel
    from bearing_localization.io.bags.storage import Storage

_log = logging.getLogger(__name__)

_MOST_LISTED = 12
# Two recorders may note the same message this far apart.
_ECHO_S = 10.0

_Record = tuple[float, "Channel", bytes, list[Use]]


class _Source(NamedTuple):
    path: Path
    storage: Storage
    uses: dict[Channel, list[Use]]

    @property
    def robots(self) -> set[str]:
        """Those whose own sensors it holds."""
        uses = (use for each in self.uses.values() for use in each)
        return {use.robot for use in uses if use.role not in (TRUTH, "tf_static", "tf")}

    def clashes_with(self, other: _Source) -> bool:
        ours, theirs = (
            {use[:3] for uses in each.uses.values() for use in uses if use.role in SIGHTINGS}
            for each in (self, other)
        )
        overlap = min(self.storage.end, other.storage.end) - max(
            self.storage.start, other.storage.start
        )
        return bool(ours & theirs) and overlap > 1e9


def channels_of(paths: Sequence[Path]) -> set[Channel]:
    message_types()
    from bearing_localization.io.bags.storage import Storage

    with TemporaryDirectory(prefix="bearing_localization_") as scratch:
        return {channel for path in paths for channel in Storage(path, Path(scratch)).channels}


class Bag:
    """One or more bags, as one: each a folder, or a .mcap or .db3 file. Times are in seconds.

    `remap` takes a topic or namespace of the bag to the name that the fleet expects.
    `duration` ends the bag that many seconds after its start.
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Sequence[Path],
        fleet: Fleet,
        remap: Mapping[str, str] | None = None,
        duration: float = math.inf,
    ) -> None:
        self._types = message_types()
        self._paths = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(paths)
        self.fleet = fleet
        """Under the namespace in which it was recorded."""
        self.warnings: list[str] = []
        """Of inputs that are missing."""
        self._scratch = TemporaryDirectory(prefix="bearing_localization_")
        try:
            self._sources = self._open(remap or {})
        except BaseException:
            self._scratch.cleanup()
            raise
        self.start = min(source.storage.start for source in self._sources) / 1e9
        end = max(source.storage.end for source in self._sources) / 1e9
        self.end = min(end, self.start + duration)

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    @property
    def input_types(self) -> dict[str, str]:
        """By topic, of the localizers' inputs that it holds."""
        return {
            use.topic: kind
            for source in self._sources
            for (_, kind), uses in source.uses.items()
            for use in uses
            if use.role != TRUTH
        }

    def arrivals(self) -> Iterator[Arrival]:
        """Readings and ground truth, in the order in which the recorder received them."""
        return self._arrivals(self._sources)

    def takes(self) -> list[Iterator[Arrival]]:
        """As `arrivals`, but apart where bags hold one robot's sightings for the same times.

        Two runs in a simulator do, and must not be mixed.
        """
        takes: list[list[_Source]] = []
        for source in self._sources:
            free = [take for take in takes if not any(map(source.clashes_with, take))]
            if not free:
                takes.append([])
            (free or takes[-1:])[0].append(source)
        return [self._arrivals(take) for take in takes]

    def _arrivals(self, sources: list[_Source]) -> Iterator[Arrival]:
        from rosbags.serde import SerdeError

        undecodable: Counter[str] = Counter()
        for time, (topic, kind), data, uses in self._records(sources):
            for use in uses:
                convert, shortcut = use.decoders[kind]
                content = shortcut(data) if shortcut else None
                if content is None:
                    try:
                        content = convert(self._types.deserialize_cdr(data, kind))
                    except (SerdeError, IndexError, AssertionError):
                        undecodable[topic] += 1
                        break
                if isinstance(content, Transforms) and use.is_alone:
                    content = content._replace(is_own=True)
                yield Arrival(time, use.robot, content)
        for topic, count in undecodable.items():
            _log.warning("%s: skipped %d messages that cannot be decoded", topic, count)

    def raw_messages(self) -> Iterator[tuple[float, str, str, bytes]]:
        """The time, topic, type and CDR bytes of the localizers' inputs; never ground truth."""
        for time, (_, kind), data, uses in self._records(self._sources):
            if uses[0].role == "tf":
                data = self._without_localization(data)
            if uses[0].role != TRUTH and data:
                yield time, uses[0].topic, kind, data

    def _without_localization(self, data: bytes) -> bytes:
        """A recorded `map → odom` would vie with that of the nodes. Empty if nothing is left."""
        from rosbags.serde import SerdeError

        frame = self.fleet.settings.frame
        if frame.encode() not in bytes(data):
            return data
        try:
            message: Any = self._types.deserialize_cdr(data, TRANSFORMS)
        except (SerdeError, IndexError, AssertionError):
            return b""
        kept = [each for each in message.transforms if each.header.frame_id.lstrip("/") != frame]
        message.transforms = kept
        return bytes(self._types.serialize_cdr(message, TRANSFORMS)) if kept else b""

    def _records(self, sources: list[_Source]) -> Iterator[_Record]:
        with progress_bar(self._paths[0].name, math.ceil(self.end - self.start), " s") as bar:
            next_update = self.start + 1
            for record in _merged(sources):
                if (time := record[0]) > self.end:
                    break
                if time >= next_update:
                    passed = int(time - next_update) + 1
                    bar.update(passed)
                    next_update += passed
                yield record

    def _open(self, remap: Mapping[str, str]) -> list[_Source]:
        from bearing_localization.io.bags.storage import Storage

        storages = {path: Storage(path, Path(self._scratch.name)) for path in self._paths}
        channels = sorted({channel for each in storages.values() for channel in each.channels})
        title = " + ".join(map(str, storages))
        held = _listing([topic for topic, _ in channels])
        for old in remap:
            if not any(is_under(topic, old) for topic, _ in channels):
                raise InputError(f"{title} has no {old} to remap: it holds {held}")
        names = renamed(channels, remap)
        self.fleet = self.fleet.under(parent_namespace(self.fleet, names.values()))
        expected = list(expected_uses(self.fleet))
        sources = [
            _Source(
                path, each, matched(expected, {c: names[c] for c in names if c in each.channels})
            )
            for path, each in storages.items()
        ]
        used = [use for source in sources for uses in source.uses.values() for use in uses]
        published: dict[str, set[str]] = {}
        for (_, kind), name in names.items():
            published.setdefault(name, set()).add(kind)
        heard = {use.topic for use in used}
        for robot in self.fleet.robots:
            self.warnings += hints(self.fleet, robot, heard, published).values()
        if not any(use.role in SIGHTINGS for use in used):
            wanted = _listing([self.fleet.topics_of(name).sightings for name in self.fleet.robots])
            kind = "detections" if any(use.role == "detections" for use in expected) else BEARING
            raise InputError(
                f"{title} has no bearings for this fleet: it holds {held}, but {kind} was "
                f"expected on {wanted or 'a follower'}; "
                + "; ".join([*self.warnings[:2], "rename topics with --remap FROM:=TO"])
            )
        self.warnings += _gaps(self.fleet, sources)
        return sources


def _gaps(fleet: Fleet, sources: list[_Source]) -> Iterator[str]:
    present = [source.robots for source in sources]
    for robot in fleet.robots:
        if not any(robot in robots for robots in present):
            namespace = fleet.topics_of(robot).namespace
            yield (
                f"{robot} is in no bag, so only what others see of it counts: add its bag, or "
                f"rename its topics with --remap FROM:={namespace}"
            )
    for source, robots in zip(sources, present, strict=True):
        others = [s.storage for s, theirs in zip(sources, present, strict=True) if theirs - robots]
        own = source.storage
        if others and not any(own.start <= o.end and o.start <= own.end for o in others):
            yield (
                f"{source.path} shares no time with the other robots' bags: synchronize the "
                "recorders' clocks"
            )


def _merged(sources: list[_Source]) -> Iterator[_Record]:
    """A message that several recorders have heard counts once for each robot."""

    def stream(number: int, source: _Source) -> Iterator[tuple[float, Channel, bytes, int]]:
        for nanoseconds, channel, data in source.storage.records(source.uses):
            yield nanoseconds / 1e9, channel, data, number

    holders = Counter(
        (use.robot, use.topic) for each in sources for uses in each.uses.values() for use in uses
    )
    echoing = {topic for (_, topic), count in holders.items() if count > 1}
    first_heard: OrderedDict[tuple[str, str, bytes], tuple[float, int]] = OrderedDict()
    streams = (stream(number, source) for number, source in enumerate(sources))
    for time, channel, data, number in heapq.merge(*streams, key=itemgetter(0)):
        uses = sources[number].uses[channel]
        if uses[0].topic in echoing:
            while first_heard and next(iter(first_heard.values()))[0] < time - _ECHO_S:
                first_heard.popitem(last=False)
            uses = [
                use
                for use in uses
                if first_heard.setdefault((use.robot, use.topic, data), (time, number))[1] == number
            ]
        if uses:
            yield time, channel, data, uses


def _listing(topics: list[str]) -> str:
    names = [topic if topic.isprintable() else repr(topic) for topic in topics[:_MOST_LISTED]]
    more = len(topics) - len(names)
    return ", ".join(names) + (f" and {more} more" if more else "")
