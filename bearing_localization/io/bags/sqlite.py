"""Read a bag's database that `rosbags` cannot: cut off, or with messages still in its log."""

from __future__ import annotations

import heapq
import sqlite3
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

from bearing_localization.io.bags.records import Channel, Contents, Record
from bearing_localization.io.outputs import progress_bar

# The time index cannot be trusted in such a file, but a recorder writes nearly in order.
_REORDER_DEPTH = 1000


def scan(path: Path) -> Contents:
    channels, start, end = {}, 2**64, 0
    with progress_bar(f"scanning {path.name}", None, "B") as bar:
        for number, (time, channel, data) in _rows(path):
            channels[number] = channel
            start, end = min(start, time), max(end, time)
            bar.update(len(data))
    return Contents(channels, start, end)


def read(path: Path, wanted: Mapping[int, Channel]) -> Iterator[Record]:
    waiting: list[tuple[int, int, Record]] = []
    for order, (number, record) in enumerate(_rows(path)):
        if number in wanted:
            heapq.heappush(waiting, (record[0], order, record))
            if len(waiting) > _REORDER_DEPTH:
                yield heapq.heappop(waiting)[2]
    yield from (record for _, _, record in sorted(waiting))


def _rows(path: Path) -> Iterator[tuple[int, Record]]:
    """The messages before the damage, as they were written, each with its channel's number."""
    # SQLite pads a cut-off page with zeros, which can still decode; so a page's worth is held back.
    held: deque[tuple[int, Record]] = deque()
    held_bytes = page_size = 0
    address = f"{path.resolve().as_uri()}?mode=ro"
    with suppress(sqlite3.Error, ValueError), closing(sqlite3.connect(address, uri=True)) as base:
        # With this, SQLite opens a file that is shorter than its header says.
        base.execute("PRAGMA writable_schema = ON")
        (page_size,) = base.execute("PRAGMA page_size").fetchone()
        topics = base.execute("SELECT id, name, type FROM topics")
        channels = {number: (str(topic), str(kind)) for number, topic, kind in topics}
        for time, number, data in base.execute("SELECT timestamp, topic_id, data FROM messages"):
            if number in channels and isinstance(time, int) and isinstance(data, bytes):
                held.append((number, (time, channels[number], data)))
                held_bytes += len(data)
                while held_bytes - (oldest := len(held[0][1][2])) > page_size:
                    held_bytes -= oldest
                    yield held.popleft()
    if held and path.stat().st_size % page_size == 0:
        yield from held
