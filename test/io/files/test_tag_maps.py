"""Each map has tag 7 at (1, 2, 0.5), upright on a wall and facing along y, in its tool's axes."""

import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.errors import InputError
from bearing_localization.io.files.fleet_file import load_fleet, write_fleet

# Seen from the front, its right is against x.
ON_THE_WALL = Rotation.from_matrix(np.column_stack([(-1, 0, 0), (0, 0, 1), (0, 1, 0)]))
BODY = Rotation.from_euler("z", 90, degrees=True)


def xyz(values):
    return dict(zip("xyz", map(float, values), strict=True))


def tagslam():
    def pose(place, rotation):
        return {"position": xyz(place), "rotation": xyz(rotation.as_rotvec())}

    tag = {"id": 7, "pose": pose((2, 0, 0.5), BODY.inv() * ON_THE_WALL)}
    lab = {"is_static": True, "default_tag_size": 0.2, "pose": pose((1, 0, 0), BODY)}
    rig = {"is_static": False, "tags": [tag | {"id": 8}]}
    return json.dumps({"bodies": [{"lab": lab | {"tags": [tag, {"id": 9}]}}, {"rig": rig}]})


QUATERNION = {"W": math.sqrt(0.5), "X": 0, "Y": 0, "Z": math.sqrt(0.5)}
POSE = {"translation": xyz((1, 2, 0.5)), "rotation": {"quaternion": QUATERNION}}
MAPS = {
    "wpilib": (json.dumps({"tags": [{"ID": 7, "pose": POSE}], "field": {}}, indent="\t"), None),
    "newer wpilib": (json.dumps({"name": "hall", "field-tags": [{"ID": 7, "pose": POSE}]}), None),
    "tagslam": (tagslam(), 0.2),
    "fiducials": ("7 1 2 0.5 90 0 180 0.01 12 8 9\n", None),
    "clover": (f"# id size\n\n7\t0.2 1 2 0.5 {math.pi} 0 {math.pi / 2}  # door\n", 0.2),
}


@pytest.fixture
def load(tmp_path):
    def run(text, more=""):
        (tmp_path / "maps").mkdir(exist_ok=True)
        (tmp_path / "maps/hall").write_text(text)
        (tmp_path / "fleet.yaml").write_text(f"anchors: maps/hall\nfollowers: [r1]\n{more}")
        return load_fleet(tmp_path / "fleet.yaml", live=True)

    return run


@pytest.mark.parametrize(("text", "size"), MAPS.values(), ids=MAPS)
def test_each_format(load, tmp_path, text, size):
    fleet = load(text, "dimension: 3")
    assert list(fleet.network.anchors) == ["tag7"] and fleet.tags["7"].size_m == size
    assert fleet.network.anchors["tag7"] == pytest.approx([1, 2, 0.5])
    assert fleet.tags["7"].rpy_deg == pytest.approx((0, 0, 90), abs=1e-6)
    write_fleet(fleet, tmp_path / "again.yaml")
    assert load_fleet(tmp_path / "again.yaml").tags == fleet.tags


def test_a_flat_tag_and_what_the_fleet_file_says_of_an_id(load):
    fleet = load("3 0.3 1 2\n4 0.3 5 6", 'tags: {"4X4_50:3": {name: dock, size_m: 0.1}, 12: r1}')
    assert {n: p.tolist() for n, p in fleet.network.anchors.items()} == {
        "dock": [1, 2],
        "tag4": [5, 6],
    }
    assert [tag.size_m for tag in fleet.tags.values()] == [0.1, None, 0.3]
    facing = Rotation.from_euler("xyz", fleet.tags["4"].rpy_deg, degrees=True)
    assert facing.apply([[1, 0, 0], [0, 0, 1]]) == pytest.approx(np.array([[0, 0, 1], [0, 1, 0]]))


@pytest.mark.parametrize(
    ("text", "more", "line"),
    [
        ("", "", "no tag with a pose"),
        ("1 0.2 0 0\n1 0.2 1 1", "", "line 2: tag 1 is already on line 1"),
        ("1 0.2 0 0\n2 0.2 1,5 1", "", "line 2: '1,5' is not a finite number"),
        ("1 160 0 0", "", "looks like millimetres"),
        ("id size x y", "", "'id' is no tag's id"),
        ("1 0 0 0 0 0 0 0 0\n2 0.2 1 1", "", "line 2: this row has 4 columns"),
        (MAPS["wpilib"][0].replace('"X": 0', '"X": 5'), "", "length is 5.1"),
        (MAPS["wpilib"][0].replace("translation", "place"), "", "`translation` is missing"),
        ("1 0.2 0 0", "dimension: 4", "use 2 or 3"),
    ],
)
def test_bad_input_gets_one_line(load, text, more, line):
    with pytest.raises(InputError, match=line):
        load(text, more)


def test_a_missing_map_and_a_dimension_that_the_anchors_lack(tmp_path):
    for text, line in (
        ("anchors: hall.json", "there is no file 'hall.json'"),
        ("anchors: {a: [0, 0]}\ndimension: 3", "the anchors have 2 coordinates"),
    ):
        (tmp_path / "fleet.yaml").write_text(text)
        with pytest.raises(InputError, match=line):
            load_fleet(tmp_path / "fleet.yaml")
