"""The files of a rosbag2, whole or damaged, as one stream of undecoded messages."""

from __future__ import annotations

import heapq
import logging
from collections.abc import Callable, Collection, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import yaml
from rosbags.rosbag2 import Reader

from bearing_localization.core.errors import InputError
from bearing_localization.io.bag_salvage import Channel, Record, salvage, zstd
from bearing_localization.io.outputs import progress_bar

_log = logging.getLogger(__name__)

_SUFFIXES = (".mcap", ".db3")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_NO_CHANNEL = ("", "")
# A recorder writes messages nearly in order; only a file's index sorts them fully.
_REORDER_DEPTH = 1000


class _Part(NamedTuple):
    path: Path
    channels: set[Channel]
    start: int
    end: int
    read: Callable[[Collection[Channel]], Iterator[Record]]


class Storage:
    """Times are in nanoseconds. Compressed files are unpacked into `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        surveyed = (_survey(file, scratch) for file in _storage_files(path))
        self._parts = [part for part in surveyed if part.channels]
        if not self._parts:
            raise InputError(f"{path} holds no message that can be read: record it again")
        self.channels = set().union(*(part.channels for part in self._parts))
        self.start = min(part.start for part in self._parts)
        self.end = max(part.end for part in self._parts)

    def records(self, wanted: Collection[Channel]) -> Iterator[Record]:
        streams = [_stream(part, wanted) for part in self._parts if part.channels & set(wanted)]
        for record in heapq.merge(*streams, key=itemgetter(0)):
            if record[1] is not _NO_CHANNEL:
                yield record


def unpacked(data: bytes) -> bytes:
    """A message's CDR bytes, also where the bag compresses each message."""
    if data[:4] != _ZSTD_MAGIC:
        return data
    try:
        return zstd.decompress(data)
    except zstd.ZstdError:
        return b""


def _storage_files(path: Path) -> list[Path]:
    if path.name == "metadata.yaml" and path.exists():
        path = path.parent
    if not path.is_dir():
        if not path.exists():
            raise InputError(f"{path} does not exist: give a bag's folder, .mcap or .db3 file")
        if path.suffix == ".bag":
            raise InputError(f"{path} is a ROS 1 bag: convert it with `rosbags-convert`")
        if not _is_storage(path):
            raise InputError(f"{path} is not a bag: give a bag's folder, .mcap or .db3 file")
        return [path]
    listed = _listed_files(path)
    for file in listed:
        if not file.is_file():
            _log.warning("%s is missing: replaying the rest of the bag", file)
    found = sorted(filter(_is_storage, path.iterdir()))
    # A recorder that died while compressing leaves a file in both forms; the plain one is whole.
    files = [file for file in listed if file.is_file()] or [
        file for file in found if file.with_suffix("") not in found
    ]
    if not files:
        inner = next(path.glob("*/metadata.yaml"), None)
        fix = f"did you mean {inner.parent}?" if inner else "give the folder of a bag"
        raise InputError(f"{path} holds no .mcap or .db3 file: {fix}")
    return files


def _is_storage(path: Path) -> bool:
    return path.name.removesuffix(".zstd").endswith(_SUFFIXES) and path.is_file()


def _listed_files(folder: Path) -> list[Path]:
    """What metadata.yaml lists. A recording that was cut off has none, and needs none."""
    try:
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / Path(name).name for name in names]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return []


def _survey(path: Path, scratch: Path) -> _Part:
    plain = _unpack_file(path, scratch) if path.suffix == ".zstd" else path
    # The library ignores a write-ahead log, which holds the last messages of a killed recorder.
    log = plain.with_name(plain.name + "-wal")
    if not (log.exists() and log.stat().st_size):
        if plain.parent != scratch and set(str(plain)) & set("?#%"):
            # The library puts a database's path into a URI without escaping it.
            plain = Path(mkdtemp(dir=scratch), f"link{plain.suffix}")
            plain.symlink_to(path.resolve())
        try:
            with Reader(plain) as reader:
                channels = {(c.topic, c.msgtype) for c in reader.connections if c.msgcount}
                start, end = reader.start_time, reader.end_time - 1
            return _Part(path, channels, start, end, partial(_read_indexed, plain))
        except PermissionError:
            raise
        except Exception:  # Damage surfaces as any kind of error.
            _log.debug("the index of %s cannot be read", path, exc_info=True)
    channels, start, end = set(), 2**63, 0
    with progress_bar(f"scanning {path.name}", None, " messages") as bar:
        for time, channel, _ in salvage(plain):
            channels.add(channel)
            start, end = min(start, time), max(end, time)
            bar.update()
    kept = f"the {(end - start) / 1e9:.1f} s that can be read" if channels else "none of it"
    _log.warning("%s is cut off or damaged: using %s", path, kept)
    return _Part(path, channels, start, end, partial(_read_salvaged, plain))


def _unpack_file(path: Path, scratch: Path) -> Path:
    """As much as can be unpacked: a cut-off result is then treated like any cut-off file."""
    plain = scratch / path.stem
    bar = progress_bar(f"unpacking {path.name}", None, "B")
    with bar, zstd.open(path) as source, plain.open("wb") as target:
        try:
            while block := source.read1(2**20):
                bar.update(target.write(block))
        except (EOFError, zstd.ZstdError):
            _log.debug("%s ends early", path, exc_info=True)
    return plain


def _stream(part: _Part, wanted: Collection[Channel]) -> Iterator[Record]:
    # This placeholder keeps a file closed until the merge reaches its start.
    yield part.start, _NO_CHANNEL, b""
    try:
        yield from part.read(wanted)
    except Exception as error:  # Damage surfaces as any kind of error.
        _log.warning("%s is damaged (%s): skipping the rest of it", part.path, error)


def _read_indexed(path: Path, wanted: Collection[Channel]) -> Iterator[Record]:
    with Reader(path) as reader:
        connections = [c for c in reader.connections if (c.topic, c.msgtype) in wanted]
        channels = {c.id: (c.topic, c.msgtype) for c in connections}
        for connection, time, data in reader.messages(connections):
            yield time, channels[connection.id], data


def _read_salvaged(path: Path, wanted: Collection[Channel]) -> Iterator[Record]:
    waiting: list[tuple[int, int, Record]] = []
    latest = 0
    for number, (time, channel, data) in enumerate(salvage(path)):
        if channel in wanted:
            time = max(time, latest)
            heapq.heappush(waiting, (time, number, (time, channel, data)))
            if len(waiting) > _REORDER_DEPTH:
                latest, _, record = heapq.heappop(waiting)
                yield record
    yield from (record for _, _, record in sorted(waiting))
