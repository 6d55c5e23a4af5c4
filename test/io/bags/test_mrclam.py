import math
import random

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags.rosbag2 import Reader

from bearing_localization.fleet.readings import Bearing, Imu, Odometry, TruePosition
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.bags.types import message_types
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.inputs import ODOMETRY

T = 1_248_000_000


@pytest.fixture
def source(tmp_path):
    """Made-up logs in the data set's format. Each robot turns through ±π in its first second."""
    files = {
        "Barcodes": "".join(f"{subject}\t{subject + 20}\n" for subject in range(1, 8)),
        "Landmark_Groundtruth": "6 1.5 -2 0 0\n7 3 4 0 0\n",
    }
    for robot in range(1, 6):
        files[f"Robot{robot}_Groundtruth"] = f"{T} 1 2 3.0\n{T + 1} 3 4 -3.0\n"
        files[f"Robot{robot}_Odometry"] = f"{T}.5 0.08 -0.4\n{T + 2} 0.08 0\n"
        files[f"Robot{robot}_Measurement"] = (
            f"{T}.25 26 3.7 0.5\n{T}.25 99 1 0\n{T}.75 {robot % 5 + 21} 2.2 -0.25\n"
        )
    folder = tmp_path / "source"
    folder.mkdir()
    for name, text in files.items():
        (folder / f"{name}.dat").write_text("# A heading\n" + text)
    return folder


def readings(out, robot, kind):
    with Bag(out / "bag", load_fleet(out / "fleet.yaml")) as bag:
        return [a.content for a in bag.arrivals() if a.robot == robot and type(a.content) is kind]


def yaw(orientation):
    return 2 * np.arctan2(orientation[2], orientation[3]) % math.tau


@pytest.mark.parametrize("storage, file", [("mcap", "bag.mcap"), ("sqlite3", "bag.db3")])
def test_import(cli, source, tmp_path, storage, file):
    out = tmp_path / "out"
    outcome = cli("import", "mrclam", source, out, "--storage", storage, "--json")
    assert outcome.json["robots"]["robot1"] == {
        "sightings": 2,
        "odometry": 1,
        "unknown_barcodes": 1,
        "landmarks_left_out": 0,
        "without_heading": 1,
    }
    assert sorted(path.name for path in out.rglob("*")) == [
        "bag",
        file,
        "fleet.yaml",
        "metadata.yaml",
    ]
    fleet = load_fleet(out / "fleet.yaml", live=True)
    assert fleet.network.anchors["landmark6"].tolist() == [1.5, -2]
    assert (len(fleet.robots), fleet.network.truth, fleet.settings.score_after_s) == (5, {}, 60)

    landmark, robot = readings(out, "robot1", Bearing)
    assert landmark == (
        T + 0.25,
        "robot1/base_link",
        "landmark6",
        (math.cos(0.5), math.sin(0.5), 0),
    )
    assert robot.target == "robot2"
    (odometry,) = readings(out, "robot1", Odometry)
    assert odometry[:4] == (T + 0.5, "robot1/odom", "robot1/base_link", (0.08, 0, 0))
    assert yaw(odometry.orientation) == pytest.approx(math.pi)
    headings = {imu.stamp: yaw(imu.orientation) for imu in readings(out, "robot1", Imu)}
    assert headings[landmark.stamp] == pytest.approx((3 + math.pi) / 2)
    assert [pose[:2] for pose in readings(out, "robot1", TruePosition)] == [
        (T, (1, 2, 0)),
        (T + 1, (3, 4, 0)),
    ]


def test_odometry_holds_no_true_position(cli, source, tmp_path):
    cli("import", "mrclam", source, tmp_path)
    with Reader(tmp_path / "bag") as reader:
        raw = [data for channel, _, data in reader.messages() if channel.msgtype == ODOMETRY]
    poses = [message_types().deserialize_cdr(data, ODOMETRY).pose.pose for data in raw]
    assert [(pose.position.x, pose.position.y) for pose in poses] == [(0, 0)] * 5


def test_landmarks_seen_by_some_and_force(cli, source, tmp_path):
    words = "import", "mrclam", source, tmp_path, "--landmarks-seen-by"
    assert "'robot9' is not one of" in cli(*words, "robot9").err
    assert cli(*words, "robot3").status == 0
    assert "--force" in cli(*words, "robot1,robot2").err
    assert len(readings(tmp_path, "robot3", Bearing)) == 2
    assert cli(*words, "robot1,robot2", "--force").status == 0
    assert [bearing.target for bearing in readings(tmp_path, "robot3", Bearing)] == ["robot4"]
    assert len(readings(tmp_path, "robot2", Bearing)) == 2


@pytest.mark.parametrize(
    "name, text, words",
    [
        ("Robot2_Odometry", f"{T} 0 0\n{T} 0", "Robot2_Odometry.dat, line 2"),
        ("Robot2_Odometry", f"{T} nan 0", "line 1"),
        ("Robot2_Odometry", f"0 0 {T}", "bad time"),
        ("Robot5_Groundtruth", "", "no rows"),
        ("Barcodes", "1 5\n2 5", "barcode 5 more than once"),
        ("Barcodes", "21 1", "no barcode for robot1"),
    ],
)
def test_a_bad_log_is_named_and_nothing_is_written(cli, source, tmp_path, name, text, words):
    (source / f"{name}.dat").write_text(text)
    outcome = cli("import", "mrclam", source, tmp_path / "out")
    assert outcome.status == 2 and words in outcome.err
    assert not (tmp_path / "out").exists()


def test_fuzzed_logs_are_imported_or_get_one_line(cli, source, tmp_path):
    chance, statuses = random.Random(0), set()
    for _ in range(60):
        path = chance.choice(sorted(source.iterdir()))
        whole = path.read_text()
        at = chance.randrange(len(whole))
        path.write_text(whole[:at] + chance.choice([*"-e9. \n#", "e308", "inf"]) + whole[at + 1 :])
        outcome = cli("import", "mrclam", source, tmp_path / "out", "--force")
        assert outcome.err.count("\n") == (outcome.status == 2)
        statuses.add(outcome.status)
        path.write_text(whole)
    assert statuses == {0, 2}


def test_real_sightings_point_at_their_landmarks(cli, mrclam_directory, tmp_path):
    """The first minute is enough to check barcodes, frames and headings."""
    for path in mrclam_directory.glob("*.dat"):
        (tmp_path / path.name).write_text("\n".join(path.read_text().split("\n", 4000)[:4000]))
    cli("import", "mrclam", tmp_path, tmp_path)
    fleet = load_fleet(tmp_path / "fleet.yaml")
    latest, errors = {}, []
    with Bag(tmp_path / "bag", fleet) as bag:
        for _, robot, content in bag.arrivals():
            latest[robot, type(content)] = content
            if isinstance(content, Bearing) and content.target in fleet.network.anchors:
                x, y = fleet.network.anchors[content.target] - latest[robot, TruePosition][1][:2]
                seen = yaw(latest[robot, Imu].orientation) + math.atan2(*content.direction[1::-1])
                errors.append(abs(math.remainder(seen - math.atan2(y, x), math.tau)))
    assert len(errors) > 200
    assert math.degrees(np.median(errors)) < 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "rmse"), [([], 0.25), (["--no-compass"], 0.13)], ids=["projection", "tracking"]
)
def test_real_robots_are_localized(cli, mrclam_directory, tmp_path, flags, rmse):
    cli("import", "mrclam", mrclam_directory, tmp_path, *flags)
    words = ["--fleet", tmp_path / "fleet.yaml", "--out", tmp_path / "out", "--json"]
    result = cli("replay", tmp_path / "bag", *words).json
    assert result["rmse"] < rmse and result["inside_95"] > 0.9
    assert not flags or result["heading_rmse_deg"] < 5.5
    assert "position" not in [suspect["part"] for suspect in result["suspects"]]


def test_without_a_compass_no_true_heading_enters_the_sensors(cli, source, tmp_path):
    cli("import", "mrclam", source, out := tmp_path / "out", "--no-compass")
    assert not load_fleet(out / "fleet.yaml").settings.compass
    assert readings(out, "robot1", Imu) == []
    first, *_, last = readings(out, "robot1", Odometry)
    assert yaw(first.orientation) == 0
    assert yaw(last.orientation) == pytest.approx(math.tau - 0.4 * (last.stamp - first.stamp))
