"""Each mistake is made in a lap of one room, and must be named with its true value."""

import math
import re
from dataclasses import replace

import pytest
from drives import LAP, ROOM, wheels
from graphs import finish, listed_as, site_of

from bearing_localization.fleet.fleet import Mount
from bearing_localization.fleet.readings import Detections
from bearing_localization.protocols.diagnosis.examination import examine, first_look
from bearing_localization.protocols.diagnosis.verdict import verdict_on
from bearing_localization.sensing.drives.anchors import listing_of

pytestmark = pytest.mark.slow
HALF = ROOM.but(seconds=21)
CENTRES = HALF.but(size=0)


def verdict_of(scene, fleet=None, arrivals=None):
    site, briefing = site_of(scene, fleet, arrivals)
    listing = listing_of(site, briefing, 0.015)
    free, first = finish(first_look(site, listing))
    return verdict_on(finish(examine(site, listing, free, first)), site, briefing), first[0]


def assert_named(verdict, culprit, pattern, *values, within=0.03):
    (suspect,) = verdict[0].suspects
    assert f"{suspect.name} {suspect.part}" == culprit and not verdict[1].is_usual(0.5)
    found = re.search(pattern.replace("#", r"(-?[\d.]+)"), suspect.detail)
    assert found, suspect.detail
    assert list(map(float, found.groups())) == pytest.approx(values, rel=within, abs=within)


def with_images(scene, change):
    return [
        each._replace(content=change(each.content))
        if isinstance(each.content, Detections)
        else each
        for each in scene.arrivals()
    ]


def with_pixels(scene, move):
    def moved(found):
        return found._replace(
            point=move(*found.point), corners=tuple(move(*c) for c in found.corners)
        )

    return with_images(scene, lambda image: image._replace(found=tuple(map(moved, image.found))))


@pytest.mark.parametrize("scene", [HALF, CENTRES], ids=["corners", "centres"])
def test_a_healthy_robot_is_not_searched_and_a_search_would_name_nobody(scene):
    verdict, first = verdict_of(scene.but(askew_deg=1, focal_error=0.01))
    assert first.is_usual(0.5) and not verdict.plausible


@pytest.mark.parametrize("scene", [HALF, CENTRES], ids=["corners", "centres"])
def test_a_focal_length(scene):
    verdict = verdict_of(scene.but(focal_error=0.25))
    assert_named(verdict, "r0 camera", "focal length .* fits # px, not 900:", 1125)


def test_an_image_that_was_scaled():
    verdict = verdict_of(HALF, arrivals=with_pixels(HALF, lambda u, v: (u / 2, v / 2)))
    assert_named(verdict, "r0 camera", r"centre \(#, #\).*scaled by #", 320, 180, 0.5)


def test_a_raw_image():
    def bent(u, v):
        gain = 1 - 0.2 * ((u - 640) ** 2 + (v - 360) ** 2) / 900**2
        return 640 + gain * (u - 640), 360 + gain * (v - 360)

    verdict = verdict_of(HALF, arrivals=with_pixels(HALF, bent))
    assert_named(verdict, "r0 camera", "distortion of #", -0.25, within=0.06)


@pytest.mark.parametrize("listed", [(0, 20, 0), (180, 0, 0), (0, 0, 90)])
def test_a_mount(listed):
    fleet = replace(HALF.fleet, mounts={"camera": Mount(HALF.mount.xyz, listed)})
    pattern = r"fits rpy_deg \[#, #, #\]"
    assert_named(verdict_of(HALF, fleet), "r0 camera", pattern, 0, 0, 0, within=1)


@pytest.mark.parametrize("scene", [HALF, CENTRES], ids=["corners", "centres"])
@pytest.mark.parametrize(
    ("travel", "turn", "pattern"), [(-1, 1, "# times the way:"), (1, -1, "# times each turn")]
)
def test_odometry_that_runs_the_wrong_way(scene, travel, turn, pattern):
    verdict = verdict_of(scene.but(wheels=wheels(LAP, travel, turn)))
    assert_named(verdict, "r0 odometry", pattern, -1, within=0.06)


def test_early_stamps():
    early = with_images(HALF, lambda image: image._replace(stamp=image.stamp - 0.4))
    assert_named(verdict_of(HALF, arrivals=early), "r0 timing", "# s early", 0.4)


def test_a_size_with_its_margin():
    verdict = verdict_of(HALF, replace(HALF.fleet, tag_size_m=0.2))
    assert_named(verdict, "fleet map", "fits #, not 0.2: .* margin", 0.16, within=0.004)


@pytest.mark.parametrize("scene", [HALF, CENTRES], ids=["corners", "centres"])
@pytest.mark.parametrize(("unit", "metres"), [("feet", 0.3048), ("centimetres", 0.01)])
def test_a_map_in_another_unit(scene, unit, metres):
    verdict = verdict_of(scene, listed_as(scene.fleet, lambda places: places / metres))
    assert_named(verdict, "fleet map", f"multiplied by #, as if they were in {unit}", metres)


def test_a_mirrored_map():
    verdict = verdict_of(CENTRES, listed_as(CENTRES.fleet, lambda places: places * [1, -1]))
    assert_named(verdict, "fleet map", "mirrored")


def test_where_the_map_and_the_wheels_fit_alike_both_are_named():
    scene = ROOM.but(size=0, wheels=wheels(LAP, 1.6, 1), mount=Mount((0, 0, 0.4)))
    pattern = "# times the way.*or else the anchors fit when multiplied by #"
    assert_named(verdict_of(scene), "r0 odometry", pattern, 1.6, 1.6)


def test_a_mistyped_tag():
    fleet = listed_as(HALF.fleet, lambda places: places + [[0, 0.7 * (n == 4)] for n in range(8)])
    assert_named(verdict_of(HALF, fleet), "a4 position", r"near \(#, #\)", 6, 3, within=0.01)


def test_a_turned_tag():
    tags = HALF.fleet.tags
    fleet = replace(HALF.fleet, tags=tags | {"a3": replace(tags["a3"], rpy_deg=(0, 0, 180))})
    pattern = r"rpy_deg fits \[#, #, #\]"
    assert_named(verdict_of(HALF, fleet), "a3 position", pattern, 0, 0, -90, within=2)


def test_a_rough_map_and_its_worst_tag():
    errors = [[0.15 * math.cos(4 * n), 0.15 * math.sin(4 * n) + 0.6 * (n == 6)] for n in range(8)]
    verdict, _ = verdict_of(ROOM, listed_as(ROOM.fleet, lambda places: places + errors))
    assert [each[:2] for each in verdict.suspects] == [("fleet", "map"), ("a6", "position")]


def test_a_parked_robot_names_nobody_but_gives_the_causes():
    scene = ROOM.but(seconds=1.0)
    verdict, _ = verdict_of(scene, replace(scene.fleet, tag_size_m=0.24))
    assert not verdict.suspects and any("tag_size_m fits" in each for each in verdict.causes)
