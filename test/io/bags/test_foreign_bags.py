"""Healthy files that rosbag2 would not have written in just that way, and the libraries."""

import sqlite3
import struct
import sys
from contextlib import closing

import pytest

pytest.importorskip("rosbags")

from sample_bags import FLEET, drive, record

from bearing_localization.fleet.errors import InputError
from bearing_localization.io import detectors
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.files.fleet_file import load_fleet

mcap = pytest.importorskip("mcap.writer", reason="mcap is missing: install the `dev` extra")
DRIVE = drive(2)
NO_SUMMARY = {
    "index_types": mcap.IndexType.NONE,
    **dict.fromkeys(["repeat_channels", "repeat_schemas"], False),
    **dict.fromkeys(["use_statistics", "use_summary_offsets"], False),
}


@pytest.fixture
def read(tmp_path):
    def run(path):
        (tmp_path / "fleet.yaml").write_text(FLEET)
        with Bag(path, load_fleet(tmp_path / "fleet.yaml")) as bag:
            return list(bag.arrivals())

    return run


@pytest.fixture
def clean(tmp_path, read):
    return read(record(tmp_path / "clean", DRIVE))


def write_mcap(path, profile="ros2", encoding="ros2msg", json_topic=None, **options):
    types, channels = message_types(), {}
    with path.open("wb") as file:
        writer = mcap.Writer(file, **options)
        writer.start(profile)
        if json_topic:
            time = DRIVE[0].nanoseconds
            writer.add_message(writer.register_channel(json_topic, "json", 0), time, b"{}", time)
        for time, topic, message in DRIVE:
            kind = message.__msgtype__
            if topic not in channels:
                schema = writer.register_schema(kind, encoding, b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(
                channels[topic], time, bytes(types.serialize_cdr(message, kind)), time
            )
        writer.finish()
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"json_topic": "/zoë/notes"},
        {"profile": ""},
        {"encoding": "unknown"},
        {"repeat_channels": False},
        {"repeat_schemas": False},
        {"use_chunking": False},
        {"compression": mcap.CompressionType.LZ4},
        NO_SUMMARY,
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_healthy_mcap_file_is_read_without_a_word(tmp_path, read, clean, caplog, options):
    assert read(write_mcap(tmp_path / "run.mcap", **options)) == clean
    assert caplog.text == ""


def test_json_on_an_input_is_named(tmp_path, read, clean, caplog):
    assert read(write_mcap(tmp_path / "run.mcap", json_topic="/r1/imu")) == clean
    assert "/r1/imu is ignored: it is a message in json" in caplog.text


@pytest.mark.parametrize("compression", list(mcap.CompressionType))
def test_a_chunk_may_hold_more_than_its_records(tmp_path, read, clean, caplog, compression):
    path = write_mcap(tmp_path / "run.mcap", compression=compression, **NO_SUMMARY)
    data, at = path.read_bytes(), 8
    while (head := struct.unpack_from("<BQ", data, at))[0] != 6:
        at += 9 + head[1]
    end, field = at + 9 + head[1], b"a later field"
    longer = struct.pack("<BQ", 6, head[1] + len(field))
    path.write_bytes(data[:at] + longer + data[at + 9 : end] + field + data[end:])
    assert read(path) == clean and caplog.text == ""


def test_a_database_with_an_unknown_definition(tmp_path, read, clean, caplog):
    bag = record(tmp_path / "bag", DRIVE, "sqlite3")
    with closing(sqlite3.connect(bag / "bag.db3")) as base, base:
        assert base.execute("UPDATE message_definitions SET encoding = 'unknown'").rowcount
    assert read(bag) == clean and caplog.text == ""


@pytest.mark.parametrize(
    ("kind", "upstream"),
    [
        (detectors.APRILTAG, "6016bfe513a7c741ccbdbc6419ed6c4cabfe5f11271a96555fbf26565c6b9826"),
        (detectors.ISAAC, "45595f343aa66856ae56aee87f959a0b0ceed2132b038a7f6c6d24be707bcbff"),
        (detectors.ARUCO, "4932ea28a112a7aff8ae8d36c0d5132913f1d4292b669a1addb38316e15384f8"),
        (detectors.VISION, "214274120007f4a683866481336b70310268cfa107aebe9d594a6acf75bda968"),
    ],
)
def test_a_detectors_layout_has_the_type_hash_of_its_own_package(kind, upstream):
    assert message_types().hash_rihs01(kind) == f"RIHS01_{upstream}"


@pytest.mark.parametrize("module", ["rosbags.rosbag2", "lz4.frame", "backports.zstd"])
@pytest.mark.parametrize("hint", ["-m pip install", "-m venv --system-site-packages"])
def test_a_missing_library_gets_one_line(tmp_path, read, monkeypatch, module, hint):
    if module == "backports.zstd" and sys.version_info >= (3, 14):
        pytest.skip("zstd is part of this Python")
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(sys, "base_prefix", sys.prefix if "venv" in hint else "/elsewhere")
    with pytest.raises(InputError, match=f"library {module.partition('.')[0]}.* {hint}"):
        read(tmp_path)
