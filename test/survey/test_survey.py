import math
from dataclasses import replace

import numpy as np
import pytest
from drives import LAP, ROOM, ROOM_TAGS, driven, map_errors, on_walls, route, wheels
from graphs import finish
from scenes import SOLO, START
from tag_sites import CEILING, Site, driving, rpy

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Detections, Imu, Joint, Odometry, Transforms
from bearing_localization.geometry.rotations import from_rpy
from bearing_localization.survey.recording import record
from bearing_localization.survey.survey import survey

pytestmark = pytest.mark.slow


def surveyed(scene, listed=(), takes=None, from_tf=False, **changes):
    """`listed` maps the anchors that were measured to their positions."""
    fleet = scene.fleet
    network = Network.build(
        dict(listed), followers=fleet.network.followers, dimension=fleet.network.dimension
    )
    tags = {n: t if n[0] == "r" else replace(t, rpy_deg=None) for n, t in fleet.tags.items()}
    fleet = replace(fleet, network=network, tags=tags, **changes)
    return finish(survey(record(takes or [scene.arrivals()], fleet), fleet, from_tf))


def worst(result, tags=ROOM_TAGS, **options):
    places = {name: anchor.position for name, anchor in result.anchors.items()}
    return max(map_errors(places, tags, **options).values())


def true_places(*numbers):
    return {f"a{n}": ROOM_TAGS[f"a{n}"][0][:2] for n in numbers}


def edited(arrivals, kind, change):
    changed = (
        a._replace(content=change(a.content)) if isinstance(a.content, kind) else a
        for a in arrivals
    )
    return [each for each in changed if each.content]


def test_a_room_in_the_frame_of_the_first_pose_with_its_calibrations():
    result = surveyed(ROOM.but(focal_error=0.01))
    assert len(result.anchors) == 8 and not (result.suspects or result.unplaced or result.warnings)
    turn = np.exp(-1j * LAP[0, 2])
    for name, (place, facing) in ROOM_TAGS.items():
        seen, anchor = (complex(*place[:2]) - complex(*LAP[0, :2])) * turn, result.anchors[name]
        assert anchor.position == pytest.approx([seen.real, seen.imag], abs=0.06)
        turned = rpy([0, 0, -math.degrees(LAP[0, 2])]) * rpy(facing)
        assert result.facings[name] == pytest.approx(turned.as_matrix(), abs=0.04)
    assert worst(result) < 0.015
    learned = result.calibrations["r0"]
    assert learned["odom_turn_scale"] == pytest.approx(1 / 0.98, abs=0.01)
    assert learned["camera_optical_frame"]["focal_scale"] == pytest.approx(1.01, abs=0.004)


def test_the_path_is_smoothed_between_keyframes():
    scene = ROOM.but(sees=lambda who, target, t: not 10 < t < 16)
    path = surveyed(scene, true_places(0, 4)).paths["r0"]
    truth = np.array([scene.poses["r0"](t - START) for t in path[:, 0]])
    assert np.diff(path[:, 0]).max() < 1.5 and abs(path[:, 1:3] - truth[:, :2]).max() < 0.06
    yaws = 2 * np.arctan2(path[:, 6], path[:, 7])
    assert abs(np.angle(np.exp(1j * (yaws - truth[:, 2])))).max() < 0.04


def test_centres_alone_take_their_scale_from_two_anchors():
    result = surveyed(ROOM.but(size=0, wheels=wheels(LAP, travel=1.1)), true_places(0, 4))
    assert len(result.anchors) == 8 and worst(result, is_aligned=False) < 0.08


def test_ready_made_directions():
    scene = SOLO.without_compass().but(seconds=40, noise_deg=0.3)
    result = surveyed(scene, {name: scene.anchors[name] for name in ("a0", "a2")})
    assert result.anchors["a1"].position == pytest.approx(scene.anchors["a1"], abs=0.3)


def test_three_dimensions():
    result = surveyed(CEILING.but(dimension=3))
    assert [each.position[2] for each in result.anchors.values()] == pytest.approx(
        [2.8] * 4, abs=0.05
    )


@pytest.mark.parametrize("has_imu", [True, False])
def test_without_odometry_where_tags_overlap(has_imu):
    tags = {f"a{n}": ((n // 3 * 0.6, n % 3 * 0.6, 2.3), (0, 90, 0)) for n in range(24)}
    scene = CEILING.but(tags=tags, poses={"r0": lambda t: (0.6 * t, 0.6, 0.3 * t)})
    imu = edited(scene.arrivals(), Odometry, lambda o: has_imu and Imu(o.stamp, "", o.orientation))
    result = surveyed(scene, takes=[imu])
    assert len(result.anchors) > 20 and worst(result, tags) < 0.03


def test_a_wrong_entry_is_named_and_the_frame_kept():
    result = surveyed(ROOM, true_places(0, 2, 4, 6) | {"a3": (4.5, 4)})
    assert [each[:2] for each in result.suspects] == [("a3", "position")]
    assert worst(result, is_aligned=False) < 0.02


def test_a_wrong_camera_is_named_and_made_up_for():
    result = surveyed(ROOM.but(focal_error=0.4))
    assert [each[:2] for each in result.suspects] == [("r0", "camera")] and worst(result) < 0.03


def test_an_id_that_is_printed_twice_is_named_and_not_averaged():
    def relabelled(image):
        found = (each._replace(label=each.label.replace("a1", "a4")) for each in image.found)
        return image._replace(found=tuple(found))

    result = surveyed(ROOM, takes=[edited(ROOM.arrivals(), Detections, relabelled)])
    assert [each[:2] for each in result.suspects] == [("a4", "position")]
    assert "each id once" in result.unplaced["a4"] and "a4" not in result.anchors
    assert worst(result) < 0.02


def test_two_recordings_are_joined_and_a_tag_that_moved_between_them_is_named():
    moved = ROOM_TAGS | {"a2": ((2.3, 4, 0.5), (0, 0, -90))}
    other = driven(moved, route((4, 2, 2), (2, 2.5), (1.2, 1), (4.5, 1.5), (4, 3)), seed=1)
    result = surveyed(ROOM, takes=[ROOM.arrivals(), other.arrivals()])
    assert list(result.unplaced) == ["a2"] and len(result.anchors) == 7 and worst(result) < 0.02


def test_two_parts_that_no_sighting_links_are_two():
    first, second = (
        ROOM.but(sees=lambda who, name, t, some=some: name[1] in some) for some in ("01234", "567")
    )
    result = surveyed(ROOM, takes=[first.arrivals(), second.arrivals()])
    assert sorted(result.unplaced) == ["a5", "a6", "a7"] and len(result.anchors) == 5
    assert "second part, with a5, a6, a7" in result.warnings[0]


@pytest.mark.parametrize("size", [0.16, 0])
def test_robots_that_see_each_other_join_their_parts(size):
    tags = on_walls((7, 1.6, -150), (7, -1.6, 150), (8, 3, 180), (8, 0.2, 180))
    seen = {"r0": ("a0", "a1"), "r1": ("a2", "a3", "r0")}
    poses = {
        "r0": lambda t: (1.5 + 0.4 * t, 0.5 * math.sin(t), math.atan(1.25 * math.cos(t))),
        "r1": driving(-1, -1.5, 20, 0.6),
    }
    scene = Site(tags, poses, seconds=10, size=size, sees=lambda who, name, t: name in seen[who])
    result = surveyed(scene)
    assert len(result.anchors) == 4 and result.paths.keys() == {"r0", "r1"}
    assert worst(result, tags) < 0.1


def test_the_frame_from_tf():
    arrivals = ROOM.but(wheels=None).arrivals()
    placed = Joint("map", "odom", from_rpy(0, 0, LAP[0, 2]), (*LAP[0, :2], 0))
    with pytest.raises(InputError, match="tf has no map → odom"):
        surveyed(ROOM, takes=[arrivals], from_tf=True)
    arrivals.insert(0, arrivals[0]._replace(content=Transforms("/tf", ((START, placed),))))
    assert worst(surveyed(ROOM, takes=[arrivals], from_tf=True), is_aligned=False) < 0.02


def test_the_weakest_place_is_the_blind_stretch():
    tags = on_walls((3, 1, -90), (15, -1, 90))
    result = surveyed(driven(tags, route((0, 0, 0), (14, 0), speed=1.5), reach=4))
    _, blind = result.weaknesses
    assert blind.place[0] == pytest.approx(6.4, abs=0.7) and "no tag was in view" in blind.advice


@pytest.mark.parametrize(
    ("scene", "takes", "line"),
    [
        (ROOM.but(seconds=1), None, "no robot moves"),
        (ROOM.but(seconds=3, sees=lambda *_: False), None, "no tag was seen: record"),
        (ROOM.but(seconds=3), lambda each: each[1:], "nothing has come on /r0/camera_info"),
        (
            ROOM.but(seconds=3, size=0),
            lambda each: edited(each, Odometry, lambda o: Imu(o.stamp, "", o.orientation)),
            "nothing fixes the map's scale",
        ),
    ],
)
def test_what_cannot_be_surveyed_gets_one_line(scene, takes, line):
    with pytest.raises(InputError, match=line):
        surveyed(scene, takes=takes and [takes(scene.arrivals())])
