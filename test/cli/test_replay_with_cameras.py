"""From rendered images, through a real detector and a bag, to a pose."""

import pytest

pytest.importorskip("rosbags")

import tag_room
from sample_bags import START, blank, record, stamped_at
from tag_room import TagCamera

from bearing_localization.io.bags.writer import PlanarMessages
from bearing_localization.io.detectors import APRILTAG, ARUCO, ISAAC, VISION

pytestmark = pytest.mark.slow


def room_bag(path, kind, camera, storage="mcap", seconds=16):
    stamped = [stamped_at(START, "/tf_static", tag_room.static_transforms(blank))]
    for step in range(10 * seconds):
        t, truth = step / 10, PlanarMessages().truth
        stamped.append(truth("r1", "map", START + t, *tag_room.true_pose(t)))
        messages = {"/odom": tag_room.odometry(t, blank)}
        if step % 3 == 0:
            messages["/camera/camera_info"] = camera.info(blank)
            messages["/detections"] = camera.detections(t, kind, blank)
        stamped += [stamped_at(START + t, *item) for item in messages.items()]
    return record(path, stamped, storage)


@pytest.fixture
def replay(cli, tmp_path):
    def run(bag, *changes):
        text = tag_room.example_text()
        text += "score_after_s: 5\n"
        for old, new in changes:
            text = text.replace(old, new)
        (fleet := tmp_path / "fleet.yaml").write_text(text)
        return cli("replay", bag, "--fleet", fleet, "--out", tmp_path / "out", "--json", "--force")

    return run


@pytest.mark.parametrize(
    ("kind", "camera", "storage"),
    [
        (APRILTAG, TagCamera(), "sqlite3"),
        (ISAAC, TagCamera("equidistant"), "mcap"),
        (ARUCO, TagCamera(is_rectified=False), "mcap"),
        (VISION, TagCamera(is_rectified=False), "mcap"),
        (VISION, TagCamera("equidistant", is_rectified=False), "mcap"),
    ],
    ids=["apriltag_ros", "isaac", "aruco_opencv", "vision_msgs", "fisheye"],
)
def test_the_example_fleet_needs_nothing_else(replay, tmp_path, kind, camera, storage):
    result = replay(room_bag(tmp_path / "bag", kind, camera, storage)).json
    assert result["rmse"] < 0.04 and result["heading_rmse_deg"] < 1
    assert result["inside_95"] > 0.9 and result["suspects"] == []


def test_a_tag_detector_on_raw_images_and_what_is_said_of_a_wrong_fleet_file(
    replay, tmp_path, caplog
):
    bag = room_bag(tmp_path / "bag", APRILTAG, TagCamera("equidistant", is_rectified=False))
    assert replay(bag).json["rmse"] > 0.04
    as_raw = ("camera_info}", "camera_info, rectified: false}")
    assert replay(bag, as_raw).json["rmse"] < 0.03

    replay(bag, as_raw, ("  6: {", "# {"), ("  7: {", "# {"))
    assert "/detections: ignores the unlisted ids" in caplog.text
    assert "(2 of this kind)" in caplog.text
    no_info = " ".join(replay(bag, ("/camera/camera_info", "info")).json["warnings"])
    assert "/r1/info is silent, but there is /camera/camera_info: set `camera_info`" in no_info
    no_odom = replay(bag, ("odom: /odom", "imu: none")).json["warnings"]
    assert no_odom[0].startswith("/r1/odom is silent, but there is /odom: set `odom` under topics")
    no_camera = replay(bag, ("  - {detections", "#"))
    assert no_camera.status == 2 and "there is /detections: list it under cameras" in no_camera.err
