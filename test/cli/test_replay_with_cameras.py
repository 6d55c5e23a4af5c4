"""From rendered images, through a real detector and a bag, to a pose."""

import numpy as np
import pytest

pytest.importorskip("rosbags")

import tag_room
from sample_bags import START
from tag_room import TagCamera, room_bag

from bearing_localization.io.detectors import APRILTAG, ARUCO, ISAAC, VISION

pytestmark = pytest.mark.slow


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


def test_a_new_user_surveys_the_room_and_is_localized_in_it(cli, tmp_path):
    bag, site = room_bag(tmp_path / "bag", APRILTAG, TagCamera()), tmp_path / "site"
    surveyed = cli("survey", bag, "--tag-size", tag_room.TAG_M, "--out", site, "--json").json
    assert surveyed["suspects"] == surveyed["warnings"] == []
    for label, tag in tag_room.FLEET.tags.items():
        place = tag_room.from_the_start(*tag_room.FLEET.network.anchors[tag.name])
        assert surveyed["anchors"][f"tag{label}"] == pytest.approx(place, abs=0.03)
    flags = "--fleet", site / "fleet.yaml", "--out", tmp_path / "out", "--json"
    assert cli("replay", bag, *flags).json["suspects"] == []
    time, *place = np.loadtxt(tmp_path / "out/r1.tum")[-1, :3]
    assert place == pytest.approx(
        tag_room.from_the_start(*tag_room.true_pose(time - START)[:2]), abs=0.03
    )
