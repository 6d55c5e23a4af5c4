import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rosbags")

from sample_bags import FLEET, START, drive, record

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.readings import Bearing, Estimate, Odometry, TruePosition
from bearing_localization.io import inputs, messages
from bearing_localization.io.bags import cdr
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.bags.writer import PlanarMessages, Stamped
from bearing_localization.io.files.fleet_file import load_fleet

TYPES = message_types()


@pytest.fixture
def read(tmp_path):
    def run(path, fleet=FLEET, **options):
        (tmp_path / "fleet.yaml").write_text(fleet)
        with Bag(path, load_fleet(tmp_path / "fleet.yaml"), **options) as bag:
            return list(bag.arrivals())

    return run


@pytest.fixture
def clean(tmp_path, read):
    return read(record(tmp_path / "clean", drive()))


def storage_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def encode(message, **options):
    return bytes(TYPES.serialize_cdr(message, message.__msgtype__, **options))


def test_arrivals_are_the_recorded_readings(clean):
    assert len(clean) == 505
    odometry, bearing, _, _, truth = (arrival.content for arrival in clean[:5])
    assert odometry == Odometry(
        START, "r1/odom", "r1/base_link", (0.1, 0, 0), (0, 0, 0), (0, 0, 0, 1)
    )
    assert bearing[:3] == (START, "r1/base_link", "a")
    assert bearing.direction == pytest.approx((-(0.5**0.5), -(0.5**0.5), 0))
    assert truth == TruePosition(START, (2, 2, 0), (0, 0, 0, 1))
    assert clean[-1][:2] == (START + 10, "r1")


def test_raw_messages_hold_the_inputs_under_their_new_names_and_no_truth(tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    stamped = drive(robot="tb")
    path = record(tmp_path / "bag", stamped, compression="message")
    with Bag(path, load_fleet(tmp_path / "fleet.yaml"), {"/tb": "/r1"}, duration=2) as bag:
        raw = list(bag.raw_messages())
        assert (bag.start, bag.end) == (START, START + 2)
    assert len(raw) == 21 * 4
    assert {topic for _, topic, _, _ in raw} == {"/r1/odom", "/r1/bearings"}
    assert raw[0] == (START, "/r1/odom", inputs.ODOMETRY, encode(stamped[0].message))


@pytest.mark.parametrize("version", [8, 9])
@pytest.mark.parametrize(
    "storage, compression",
    [("mcap", "storage")]
    + [(storage, mode) for storage in ("mcap", "sqlite3") for mode in ("none", "file", "message")],
)
def test_every_storage_as_a_folder_or_a_file(tmp_path, read, clean, storage, compression, version):
    path = record(tmp_path / "bag", drive(), storage, compression, version)
    assert read(path) == read(storage_file(path)) == clean


def test_humble_database_in_a_folder_with_an_awkward_name(tmp_path, read, clean, caplog):
    path = record(tmp_path / "bag", drive(), "sqlite3")
    with closing(sqlite3.connect(storage_file(path))) as base:
        base.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "ALTER TABLE topics DROP COLUMN type_description_hash;"
        )
    assert read(path.rename(tmp_path / "run #2? 50%41")) == clean
    assert not caplog.text


def test_split_files_are_read_in_time_order(tmp_path, read, clean):
    stamped = drive()
    (tmp_path / "split").mkdir()
    for number in range(11):
        part = record(tmp_path / f"part_{number}", stamped[50 * number : 50 * number + 50])
        shutil.copy(storage_file(part), tmp_path / "split")
    assert read(tmp_path / "split") == clean


def test_a_bag_written_topic_by_topic_is_read_in_time_order(tmp_path, read):
    stamped = drive(200)
    shuffled = read(record(tmp_path / "by_topic", sorted(stamped, key=lambda entry: entry.topic)))
    assert [arrival.time for arrival in shuffled] == [entry.nanoseconds / 1e9 for entry in stamped]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, read, caplog):
    path = record(tmp_path / "bag", drive(200), compression="storage")
    whole, file = read(path), storage_file(path)
    before, magic, rest = file.read_bytes().rpartition(b"\x28\xb5\x2f\xfd")
    second = before.rindex(magic)
    file.write_bytes(before[:second] + bytes(4) + before[second + 4 :] + magic + rest)
    saved = read(path)
    assert (saved[0], saved[-1]) == (whole[0], whole[-1]) and set(saved) < set(whole)
    assert "skipped 1 damaged chunks" in caplog.text


def test_a_missing_part_is_named(tmp_path, read, clean, caplog):
    metadata = record(tmp_path / "bag", drive()) / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap", "- bag.mcap\n  - gone.mcap"))
    assert read(metadata.parent) == clean
    assert "gone.mcap is missing" in caplog.text


@pytest.mark.parametrize(
    "storage, compression",
    [("mcap", "none"), ("mcap", "storage"), ("mcap", "file"), ("sqlite3", "none")],
)
def test_a_cut_off_bag_gives_its_beginning(tmp_path, read, caplog, storage, compression):
    path = record(tmp_path / "bag", drive(100), storage, compression)
    whole = read(path)
    file = storage_file(path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    (path / "metadata.yaml").unlink()
    saved = read(path)
    assert 0.4 * len(whole) < len(saved) < len(whole)
    assert saved == whole[: len(saved)]
    assert "cut off" in caplog.text


def test_messages_left_in_a_write_ahead_log_are_read(tmp_path, read, clean):
    path = record(tmp_path / "bag", drive(), "sqlite3")
    with closing(sqlite3.connect(storage_file(path), isolation_level=None)) as base:
        rows = base.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        base.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL;")
        base.execute("BEGIN").executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        base.execute("COMMIT")
        shutil.copytree(path, tmp_path / "killed")
    assert read(tmp_path / "killed") == clean


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_fuzzed_bags_are_read_or_refused(tmp_path, read, storage):
    file = storage_file(record(tmp_path / "bag", drive(1), storage))
    whole, chance, counts = file.read_bytes(), random.Random(0), set()
    for _ in range(100):
        data = bytearray(whole[: chance.choice([len(whole), chance.randrange(1, len(whole))])])
        for _ in range(chance.choice([1, 30])):
            data[chance.randrange(len(data))] = chance.randrange(256)
        file.write_bytes(data)
        try:
            times = [arrival.time for arrival in read(file)]
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert times == sorted(times)
            counts.add(len(times))
    assert len(counts) > 2


def test_undecodable_messages_are_counted(tmp_path, read, clean, caplog):
    stamped = drive()
    spoilt = {id(entry.message) for entry in stamped[:5]}
    path = record(
        tmp_path / "bag", stamped, encode=lambda m: encode(m)[: 30 if id(m) in spoilt else None]
    )
    assert read(path) == clean[5:]
    assert "/r1/bearings: skipped 3 messages" in caplog.text


def test_unrelated_topics_are_ignored_and_wrong_types_named(tmp_path, read, clean, caplog):
    text = TYPES.types["std_msgs/msg/String"]("hello")
    others = [Stamped(int(START) * 10**9, topic, text) for topic in ("/chatter", "/r1/imu")]
    assert read(record(tmp_path / "bag", others + drive())) == clean
    assert "/r1/imu is ignored: it is std_msgs/msg/String" in caplog.text
    assert "chatter" not in caplog.text


def test_nothing_usable_lists_what_is_held_and_what_is_expected(tmp_path, read, clean):
    path = record(tmp_path / "bag", drive(robot="tb"))
    with pytest.raises(InputError, match=r"holds /tb/bearings, .*expected on /r1/bearings.*remap"):
        read(path)
    with pytest.raises(InputError, match="no /t to remap"):
        read(path, remap={"/t": "/r1"})
    remapped = read(path, remap={"tb": "/elsewhere", "/tb/bearings": "/r1/bearings"})
    assert [type(arrival.content) for arrival in remapped] == [Bearing] * 303


def test_a_remapped_topic_replaces_the_one_of_that_name(tmp_path, read):
    stamped = drive(1)
    filtered = stamped[0]._replace(topic="/r1/filtered")
    arrivals = read(
        record(tmp_path / "bag", [filtered, *stamped]), remap={"/r1/filtered": "/r1/odom"}
    )
    assert sum(isinstance(arrival.content, Odometry) for arrival in arrivals) == 1


@pytest.mark.parametrize("topic, recorded", [("rtk", "/a/rtk"), ("/gps/pose", "/gps/pose")])
def test_moving_anchors_and_truth_as_odometry(tmp_path, read, topic, recorded):
    odometry = PlanarMessages().odometry("r1", START, 0.0, 0.0, heading=0.0)
    pose = odometry.message.pose
    pose.pose.position.x, pose.covariance[7] = 7.0, 0.25
    fix = TYPES.types[inputs.POSE_WITH_COVARIANCE](odometry.message.header, pose)
    extra = [
        odometry._replace(topic="/r1/ground_truth"),
        odometry._replace(topic=recorded, message=fix),
    ]
    path = record(tmp_path / "bag", extra + drive(1, truth=False))
    truth, anchor, *_ = read(path, FLEET + f"moving_anchors: {{a: {topic}}}")
    assert truth.content == TruePosition(START, (7, 0, 0), (0, 0, 0, 1))
    assert anchor.robot == "a" and isinstance(anchor.content, Estimate)
    assert anchor.content.covariance.tolist() == [[0, 0], [0, 0.25]]


@pytest.mark.parametrize(
    "name, words",
    [
        ("old.bag", "ROS 1"),
        ("notes.txt", "not a bag"),
        ("empty.mcap", "no message"),
        ("", "no .mcap"),
    ],
)
def test_what_is_no_bag(tmp_path, read, name, words):
    (tmp_path / name).touch()
    with pytest.raises(InputError, match=words):
        read(tmp_path / name)


def randomize(message, chance):
    for name, value in vars(message).items():
        if name == "__msgtype__":
            continue
        if isinstance(value, float):
            setattr(message, name, chance.normal())
        elif isinstance(value, np.ndarray):
            value[:] = chance.normal(size=len(value))
            value[0] = chance.choice([value[0], -1])
        elif isinstance(value, str):
            setattr(message, name, "é/frame_name"[: chance.integers(12)])
        elif not isinstance(value, int):
            randomize(value, chance)


@pytest.mark.parametrize(
    "make, shortcut, convert",
    [
        (lambda m: m.odometry("r", 1.25, 0.0, 0.0, 0.0), cdr.odometry, messages.odometry_from),
        (lambda m: m.imu("r", 1.25, 0.0), cdr.imu, messages.imu_from),
        (
            lambda m: m.truth("r", "map", 1.25, 0.0, 0.0, 0.0),
            cdr.true_pose,
            lambda message: TruePosition(
                1.25, messages.xyz(message.pose.position), messages.xyzw(message.pose.orientation)
            ),
        ),
    ],
)
def test_shortcuts_agree_with_the_converters(make, shortcut, convert):
    message, chance = make(PlanarMessages()).message, np.random.default_rng(0)
    for _ in range(100):
        randomize(message, chance)
        data = encode(message)
        assert shortcut(data) == convert(message)
        assert shortcut(data[: chance.integers(len(data))]) is None
        assert shortcut(data + bytes(8)) is None
        assert shortcut(encode(message, little_endian=False)) is None


def test_the_shortcut_for_tf_agrees_with_its_converter():
    kinds, chance = message_types().types, np.random.default_rng(0)
    pose = PlanarMessages().truth("r", "map", 1.25, 0.0, 0.0, 0.0).message

    def stamped(length):
        shift = kinds["geometry_msgs/msg/Vector3"](*chance.normal(size=3))
        turn = kinds["geometry_msgs/msg/Quaternion"](*chance.normal(size=4))
        header = kinds["std_msgs/msg/Header"](pose.header.stamp, "/é" + "p" * length)
        place = kinds["geometry_msgs/msg/Transform"](shift, turn)
        return kinds["geometry_msgs/msg/TransformStamped"](header, "c" * (length // 2), place)

    message = kinds["tf2_msgs/msg/TFMessage"]([stamped(length) for length in range(17)])
    data = encode(message)
    assert cdr.transforms(data, "/tf") == messages.transforms_from(message, "/tf")
    assert not any(cdr.transforms(data[:end], "/tf") for end in range(len(data)))
    assert cdr.transforms(encode(message, little_endian=False), "/tf") is None


def test_big_endian_messages(tmp_path, read, clean):
    path = record(tmp_path / "bag", drive(), encode=lambda m: encode(m, little_endian=False))
    assert read(path) == clean
