"""Read a cut-off bag file from its front. `rosbags` needs the index, which is at the end."""

from __future__ import annotations

import io
import sqlite3
import struct
import sys
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Channel = tuple[str, str]
"""A topic and its type."""
Record = tuple[int, Channel, bytes]
"""A message, with the time in nanoseconds at which it was received."""

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_MAX_RECORD_BYTES = 2**30


def salvage(path: Path) -> Iterator[Record]:
    """The messages before the damage, in the order in which they were written."""
    return _salvage_mcap(path) if path.suffix == ".mcap" else _salvage_sqlite(path)


def _salvage_sqlite(path: Path) -> Iterator[Record]:
    address = f"{path.resolve().as_uri()}?mode=ro"
    # SQLite pads a cut-off page with zeros, which can still decode; so a page's worth is held back.
    held: deque[Record] = deque()
    held_bytes = page_size = 0
    with suppress(sqlite3.Error, ValueError), closing(sqlite3.connect(address, uri=True)) as base:
        # With this, SQLite opens a file that is shorter than its header says.
        base.execute("PRAGMA writable_schema = ON")
        (page_size,) = base.execute("PRAGMA page_size").fetchone()
        topics = base.execute("SELECT id, name, type FROM topics")
        channels = {number: (str(topic), str(kind)) for number, topic, kind in topics}
        for time, number, data in base.execute("SELECT timestamp, topic_id, data FROM messages"):
            if number in channels and isinstance(time, int) and isinstance(data, bytes):
                held.append((time, channels[number], data))
                held_bytes += len(data)
                while held_bytes - len(held[0][2]) > page_size:
                    held_bytes -= len(held[0][2])
                    yield held.popleft()
    if held and path.stat().st_size % page_size == 0:
        yield from held


def _salvage_mcap(path: Path) -> Iterator[Record]:
    types: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    # lz4 reports damage as a RuntimeError.
    damage = (struct.error, ValueError, RuntimeError, zstd.ZstdError)
    with path.open("rb") as file, suppress(*damage):
        if file.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            return
        for opcode, body in _mcap_records(file):
            if opcode == _SCHEMA:
                types[struct.unpack_from("<H", body)[0]] = _string(body, 2)
            elif opcode == _CHANNEL:
                number, schema = struct.unpack_from("<HH", body)
                channels[number] = _string(body, 4), types.get(schema, "")
            elif opcode == _MESSAGE:
                number, _, time, _ = struct.unpack_from("<HIQQ", body)
                if number in channels:
                    yield time, channels[number], body[22:]


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Every whole record, those inside chunks included, even inside one that was cut off."""
    while len(head := file.read(9)) == 9:
        opcode, size = struct.unpack("<BQ", head)
        if opcode in (0, _DATA_END) or size > _MAX_RECORD_BYTES:
            return
        body = file.read(size)
        if opcode == _CHUNK:
            yield from _mcap_records(io.BytesIO(_chunk_content(body)))
        elif len(body) == size:
            yield opcode, body


def _chunk_content(body: bytes) -> bytes:
    size, checksum = struct.unpack_from("<QI", body, 16)
    compression = _string(body, 28)
    content = body[40 + len(compression) :]
    if compression == "zstd":
        content = zstd.ZstdDecompressor().decompress(content, _MAX_RECORD_BYTES)
    elif compression == "lz4":
        content = lz4.frame.LZ4FrameDecompressor().decompress(content)
    elif compression:
        raise ValueError(f"unknown compression {compression}")
    if checksum and len(content) == size and zlib.crc32(content) != checksum:
        raise ValueError("wrong checksum")
    return content


def _string(body: bytes, offset: int) -> str:
    (size,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + size].decode()
