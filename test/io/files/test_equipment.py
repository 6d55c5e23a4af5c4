"""The keys `topics`, `cameras`, `tags` and `robots` of a fleet file."""

import pytest

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Tag
from bearing_localization.fleet.wiring import Camera
from bearing_localization.io.files.fleet_file import load_fleet, write_fleet

BASE = "anchors: {mast: [0, 0], b: [4, 0]}\nfollowers: [r1, r2]\n"
EQUIPPED = """\
topics: {imu: imu/data, odom: "/wheels/{name}", tf: tf}
cameras:
  - {detections: front/detections, camera_info: /front/info}
  - {detections: rear/detections, rectified: no}
tags:
  7: mast
  cone: {name: r2, xyz: [0, 0, 0.3]}
robots:
  r2: {compass: false, cameras: [], topics: {imu: none, tf_static: urdf}}
  mast: {rpy_deg: [0, 20, 135]}
"""


@pytest.fixture
def load(tmp_path):
    def run(text):
        (tmp_path / "fleet.yaml").write_text(BASE + text)
        return load_fleet(tmp_path / "fleet.yaml", live=True)

    return run


def test_names_lie_under_the_robot_unless_they_are_absolute(load):
    fleet = load(EQUIPPED).under("/site_a")
    r1, r2 = fleet.topics_of("r1"), fleet.topics_of("r2")
    assert (r1.imu, r1.odom, r1.tf) == ("/site_a/r1/imu/data", "/wheels/r1", "/site_a/r1/tf")
    assert r1.cameras == [
        Camera("/site_a/r1/front/detections", "/front/info"),
        Camera("/site_a/r1/rear/detections", "/site_a/r1/rear/camera_info", False),
    ]
    assert [each.topic for each in r2.inputs] == [
        "/site_a/r2/urdf",
        "/site_a/r2/tf",
        "/wheels/r2",
        "/site_a/r2/initialpose",
        "/site_a/r2/bearings",
    ]
    assert fleet.tags == {"7": Tag("mast"), "cone": Tag("r2", (0, 0, 0.3))}
    assert fleet.robots == ("mast", "r1", "r2") and fleet.stances == {"mast": (0, 20, 135)}


def test_a_tags_size_facing_and_family(load, tmp_path):
    tags = "{0: {name: b, rpy_deg: [0, 0, 0], size_m: 0.1}, tag25h9:0: mast}"
    write_fleet(load(f"tag_size_m: 0.16\ntags: {tags}"), tmp_path / "copy.yaml")
    assert load_fleet(tmp_path / "copy.yaml").sized_tags == {
        "0": Tag("b", rpy_deg=(0, 0, 0), size_m=0.1),
        "tag25h9:0": Tag("mast", size_m=0.16),
    }


def test_what_is_written_reads_back(load, tmp_path):
    fleet = load(EQUIPPED)
    write_fleet(fleet, tmp_path / "copy.yaml")
    copy = load_fleet(tmp_path / "copy.yaml")
    for key in ("wiring", "tags", "stances", "own_settings"):
        assert getattr(copy, key) == getattr(fleet, key)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("topics: {odometry: wheels}", "did you mean `odom`?"),
        ("topics: {imu: imu data}", "'imu data' is not a topic"),
        ("topics: {imu: {name}}", 'write it like imu/data, /imu or "/imu/{name}"'),
        ("topics: {imu: odom}", "/r1/odom is given for imu and for odom"),
        ("topics: {odom: ground_truth}", "given for ground truth and for odom"),
        ("cameras: {detections: d}", "a list belongs here"),
        ("cameras: [{camera_info: info}]", "has no `detections`"),
        ("cameras: [{detections: none}]", "give their topic, or remove the camera"),
        ("cameras: [{detections: d}, {detections: d}]", "give each its own topic"),
        ("cameras: [{detections: d, rectified: maybe}]", "use true or false"),
        ("tags: {7: mats}", "mats is not in the fleet"),
        ("tags: {7: {xyz: [0, 0, 1]}}", "has no `name`"),
        ("tags: {7: {name: r1, xyz: [0, 1]}}", "xyz needs three numbers"),
        ("tag_size_m: 0", "give the side of the black square in metres"),
        ("tag_size_m: -0.16", "give the side of the black square in metres"),
        ("tag_size_m: 16 cm", "tag_size_m is '16 cm': give the side"),
        ("tag_size_m: 160", "looks like millimetres: write 0.16"),
        ("tags: {7: {name: b, size_m: 100}}", "size_m is 100 m, which looks like millimetres"),
        ("tags: {7: {name: b, rpy_deg: [90]}}", "rpy_deg needs three numbers"),
        ("tags: {7: r1, 7: r2}", "is already on line 3"),
        ("robots: {r1: {rpy_deg: [0, 0, 90]}}", "r1 is no fixed anchor"),
        ("robots: {r1: {tags: {7: b}}}", "'tags' is not a key here"),
    ],
)
def test_a_mistake_gets_one_line(load, text, expected):
    with pytest.raises(InputError) as caught:
        load(text)
    assert "line 3" in str(caught.value) and expected in str(caught.value)
