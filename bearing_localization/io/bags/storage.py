"""The files of a rosbag2, whole or damaged, as one stream of undecoded messages."""

from __future__ import annotations

import heapq
import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from operator import itemgetter
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import yaml

from bearing_localization.fleet.errors import InputError
from bearing_localization.io.bags import mcap, sqlite
from bearing_localization.io.bags.records import Channel, Contents, Record, zstd
from bearing_localization.io.outputs import progress_bar

_log = logging.getLogger(__name__)

_SUFFIXES = (".mcap", ".db3")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_NO_CHANNEL = ("", "")


class _Part(NamedTuple):
    path: Path
    contents: Contents
    read: Callable[[Path, Mapping[int, Channel]], Iterator[Record]]


class Storage:
    """Times are in nanoseconds. Compressed files are unpacked into `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        surveyed = (_survey(file, scratch) for file in _storage_files(path))
        self._parts = [part for part in surveyed if part.contents.channels]
        if not self._parts:
            raise InputError(f"{path} holds no message that can be read: record it again")
        contents = [part.contents for part in self._parts]
        self.channels = {channel for each in contents for channel in each.channels.values()}
        self.start = min(each.start for each in contents)
        self.end = max(each.end for each in contents)

    def records(self, wanted: Collection[Channel]) -> Iterator[Record]:
        """CDR messages. Times never go back, whatever damage does to them."""
        latest = self.start
        streams = [_stream(part, wanted) for part in self._parts]
        for time, channel, data in heapq.merge(*streams, key=itemgetter(0)):
            if channel is not _NO_CHANNEL:
                if time > latest:
                    latest = time
                yield latest, channel, _unpack_message(data) if data[:4] == _ZSTD_MAGIC else data


def _unpack_message(data: bytes) -> bytes:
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
    is_mcap = plain.suffix == ".mcap"
    plain.open("rb").close()  # A file that we may not read is not damaged.
    if contents := (mcap.index if is_mcap else sqlite.index)(plain):
        return _Part(plain, contents, mcap.read if is_mcap else sqlite.read_indexed)
    contents = (mcap.scan if is_mcap else sqlite.scan)(plain)
    if contents.channels:
        seconds = (contents.end - contents.start) / 1e9
        _log.warning("%s is cut off or damaged: using the %.1f s that can be read", path, seconds)
    else:
        _log.warning("%s is cut off or damaged: none of it can be read", path)
    return _Part(plain, contents, mcap.read if is_mcap else sqlite.read)


def _unpack_file(path: Path, scratch: Path) -> Path:
    """As much as can be unpacked: a cut-off result is then treated like any cut-off file."""
    plain = Path(mkdtemp(dir=scratch), path.stem)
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
    yield part.contents.start, _NO_CHANNEL, b""
    channels = part.contents.channels
    if numbered := {number: channels[number] for number in channels if channels[number] in wanted}:
        yield from part.read(part.path, numbered)
