"""From a bag to a fleet file that `replay` takes as it is."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rosbags")

from drives import ROOM, ROOM_TAGS, as_messages, map_errors
from sample_bags import blank, record, stamped_at
from scenes import START

from bearing_localization.io.files.fleet_file import load_fleet

pytestmark = pytest.mark.slow
GIVEN = """\
# Halle 3, Süd
Protocol: tracking   # it moves
compass: false
followers: [r0]
anchors:
  door: [0, 1]       # by the hinge
  window: [6, 3]
  cellar: [9, 9]
tags:
  0: door
  "4": {Name: window}   # the small one
  5: dock
  30: cellar
  31: lost
cameras: [{detections: detections}]
mounts: {camera: {xyz: [0.2, 0, 0.4]}}
tag_size_m: 0.16
"""


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    joint, mounts = blank("geometry_msgs/msg/TransformStamped"), blank("tf2_msgs/msg/TFMessage")
    joint.header.frame_id, joint.child_frame_id = "base_link", "camera"
    joint.transform.translation.x, joint.transform.translation.z = 0.2, 0.4
    joint.transform.rotation.w = 1.0
    mounts.transforms.append(joint)
    stamped = [stamped_at(START, "/tf_static", mounts), *as_messages(ROOM.arrivals())]
    return record(tmp_path_factory.mktemp("survey") / "bag", stamped)


def test_a_lone_robot_needs_no_fleet_file(cli, bag, tmp_path):
    said = cli("survey", bag, "--out", tmp_path, "--tag-size", 0.16)
    assert said.status == 0 and "tag7" in said.out and "To improve it" in said.out
    fleet = load_fleet(tmp_path / "fleet.yaml")
    assert max(map_errors(fleet.network.anchors, ROOM_TAGS).values()) < 0.015
    assert (tmp_path / "report.png").read_bytes()[1:4] == b"PNG"

    flags = "--fleet", tmp_path / "fleet.yaml", "--out", tmp_path / "replay", "--json"
    result = cli("replay", bag, *flags).json
    assert result["suspects"] == result["warnings"] == []
    smoothed, tracked = (np.loadtxt(folder / "r0.tum") for folder in (tmp_path, flags[3]))
    assert tracked[-1, 1:3] == pytest.approx(smoothed[-1, 1:3], abs=0.05)
    assert "add --force" in cli("survey", bag, "--out", tmp_path).err


def test_the_users_file_keeps_its_keys_and_comments(cli, bag, tmp_path):
    (given := tmp_path / "fleet.yaml").write_bytes(GIVEN.encode("cp1252"))
    assert "that you gave" in cli("survey", bag, "--fleet", given, "--out", tmp_path, "--force").err
    result = cli("survey", bag, bag, "--fleet", given, "--out", tmp_path / "out", "--json").json
    assert result["anchors"]["dock"] == pytest.approx([6, 1], abs=0.02)
    assert result["sigmas"].keys() == result["anchors"].keys() and result["suspects"] == []
    assert result["unplaced"] == {"lost": "it was never seen: drive past it"}
    text = (tmp_path / "out/fleet.yaml").read_text(encoding="utf-8")
    assert all(each in text for each in ("Halle 3, Süd", "it moves", "by the hinge", "small one"))
    fleet = load_fleet(tmp_path / "out/fleet.yaml")
    assert yaml.safe_load(text)["anchors"]["cellar"] == [9, 9] and "31" not in fleet.tags
    assert abs(fleet.tags["4"].rpy_deg[2]) == pytest.approx(180, abs=1)
    assert given.read_bytes() == GIVEN.encode("cp1252")


@pytest.mark.parametrize(
    ("without", "flags", "line"),
    [
        ("detections", (), "the bag has no detections: record"),
        ("camera_info", (), "nothing has come on /r0/camera_info"),
        ("nothing", (), "unknown frame 'camera_optical_frame'"),
        ("nothing", ("--tag-size", 160), "looks like millimetres"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, without, flags, line):
    stamped = [
        each for each in as_messages(ROOM.but(seconds=3).arrivals()) if without not in each.topic
    ]
    said = cli("survey", record(tmp_path / "bag", stamped), "--out", tmp_path / "out", *flags)
    assert said.status == 2 and line in said.err and said.err.count("\n") == 1
    assert not (tmp_path / "out").exists()
