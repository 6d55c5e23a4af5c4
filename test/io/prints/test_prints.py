"""Pages are rendered as a printer would, and read by the real detectors."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from tag_room import cv2, detector

pdfium = pytest.importorskip("pypdfium2", reason="install the `dev` extra")

ROOT = Path(__file__).resolve().parents[3]
PIXELS_IN_A_MM = 4
FLEET = """
anchors: {door: [0, 1], lamp: [2, 2], dock: [4, 1]}
followers: [r1]
tag_size_m: 0.1
tags:
  0: door
  1: {name: lamp, rpy_deg: [0, 90, 0], size_m: 0.15}
  tag25h9:1: {name: dock, xyz: [0, 0, 1.2], rpy_deg: [0, 0, 180]}
  5: {name: r1, xyz: [-0.2, 0, 0.3]}
  cone: dock
"""


def pages(path):
    for page in pdfium.PdfDocument(path):
        image = page.render(PIXELS_IN_A_MM * 25.4 / 72, grayscale=True).to_numpy()
        yield image.reshape(image.shape[:2]).copy(), page.get_textpage().get_text_range()


@pytest.mark.parametrize(
    ("family", "size", "paper", "width"),
    [("tag36h11", 0.168, "a4", 210), ("25H9", 0.05, "Letter", 215.9), ("tag16h5", 0.2, "a3", 297)],
)
def test_id_size_and_which_way_is_up(cli, tmp_path, family, size, paper, width):
    flags = "--tag-size", size, "--family", family, "--paper", paper, "--out", tmp_path / "t.pdf"
    assert cli("print", "--ids", "3 – 4,", "11", *flags).status == 0
    name = "tag" + family.lower().removeprefix("tag")
    for number, (image, text) in zip((3, 4, 11), pages(tmp_path / "t.pdf"), strict=True):
        tag = max(detector(name).detect(image), key=lambda each: each.decision_margin)
        assert tag.tag_id == number and f"{name} id {number}" in " ".join(text.split())
        # The library's corners are bottom left, bottom right, top right and top left.
        square = 500 * size * np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)])
        assert (tag.corners - tag.center) / PIXELS_IN_A_MM == pytest.approx(square, abs=0.25)
        assert image.shape[1] / PIXELS_IN_A_MM == pytest.approx(width, abs=0.3)


def test_the_ruler_and_an_aruco_marker(cli, tmp_path):
    cli("print", "--ids", 7, "--tag-size", 0.12, "--family", "4x4_50", "--out", tmp_path / "t.pdf")
    ((image, _),) = pages(tmp_path / "t.pdf")
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    (corners,), numbers, _ = cv2.aruco.ArucoDetector(dictionary).detectMarkers(image)
    assert numbers.ravel().tolist() == [7]
    assert (corners[0, 2] - corners[0, 0]) / PIXELS_IN_A_MM == pytest.approx([120, 120], abs=0.5)
    ticks = np.flatnonzero(image[len(image) // 2 + round(88.5 * PIXELS_IN_A_MM)] < 230)
    assert np.ptp(ticks) / PIXELS_IN_A_MM == pytest.approx(100, abs=0.5)


def test_a_fleets_tags_on_paper_and_in_their_places(cli, tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    flags = "--gazebo", tmp_path / "a <b>", "--out", tmp_path / "t.pdf", "--json"
    result = cli("print", "--fleet", tmp_path / "fleet.yaml", *flags).json
    assert result["tags"] == len(list(pages(tmp_path / "t.pdf"))) == 4
    assert [line.partition(" have")[0] for line in result["warnings"]] == ["tags 0, 5", "tags 0, 1"]
    poses = {
        visual.get("name"): pytest.approx(
            np.array(visual.findtext("pose").split(), float), abs=1e-3
        )
        for name in ("model.sdf", "on_r1.sdf")
        for visual in ElementTree.parse(tmp_path / "a <b>" / name).iter("visual")
    }
    assert poses["tag36h11_0_back"] == [0, 1, 0.5, 0, 0, np.arctan2(1 / 3, 2)]
    assert poses["tag36h11_1_back"] == [2, 2, 2.5, 0, np.pi / 2, 0]
    assert poses["tag25h9_1_back"] == [4, 1, 1.2, 0, 0, np.pi]
    assert poses["tag36h11_5_back"] == [-0.2, 0, 0.3, 0, 0, np.pi]
    assert "add --force" in cli("print", "--fleet", tmp_path / "fleet.yaml", *flags).err


def test_the_warehouse_has_the_tags_of_its_fleet_file(cli, tmp_path):
    shipped, made = ROOT / "worlds/warehouse_tags", tmp_path / "warehouse_tags"
    cli("print", "--fleet", ROOT / "config/warehouse.yaml", "--gazebo", made)
    assert {path.name for path in shipped.iterdir()} == {path.name for path in made.iterdir()}
    for path in made.iterdir():
        read = imread if path.suffix == ".png" else Path.read_text
        assert np.array_equal(read(path), read(shipped / path.name))


@pytest.mark.parametrize(
    ("flags", "line"),
    [
        ("--ids 0 --tag-size 0.2", "use at most 0.168 m, or --paper a3"),
        ("--ids 0 --tag-size 160", "looks like millimetres"),
        ("--ids 0", "the size is missing"),
        ("--ids 5-2 --tag-size 0.1", "rising ranges"),
        ("--ids 580-590 --tag-size 0.1", "has no id 587: use 0 to 586"),
        ("--ids 0 --tag-size 0.1 --family 41h12", "cannot be printed"),
        ("--ids 0 --tag-size 0.1 --gazebo x", "give --fleet"),
        (f"--fleet {ROOT / 'config/yard.yaml'}", "has no id under `tags`"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, flags, line):
    said = cli(
        "print",
        *flags.split(" ", 1 if flags.startswith("--fleet") else -1),
        "--out",
        tmp_path / "t.pdf",
    )
    assert said.status == 2 and line in said.err and said.err.count("\n") == 1
    assert not list(tmp_path.iterdir())
