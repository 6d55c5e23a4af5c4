"""What a localizer and the monitor make of a mistake while the robot drives."""

import itertools
from dataclasses import replace

import pytest
from drives import LAP, ROOM, wheels
from graphs import listed_as
from scenes import play

from bearing_localization.fleet.readings import Detections, VerdictSample
from bearing_localization.protocols.diagnosis import examiner
from bearing_localization.sim.replay import replay

pytestmark = pytest.mark.slow


class Misled:
    """A scene whose fleet file is wrong."""

    def __init__(self, scene, fleet):
        self.fleet, self.arrivals = fleet, scene.arrivals


def named(scene):
    samples = (
        each for each in replay(scene.fleet, scene.arrivals(0)) if isinstance(each, VerdictSample)
    )
    return {f"{name} {part}" for each in samples for name, part, _ in each.suspects}


def test_a_wrong_size_is_covered_meanwhile_and_then_named():
    run = play(Misled(ROOM, replace(ROOM.fleet, tag_size_m=0.2))).during(2.5)
    assert run.confidently_wrong == 0
    assert run.problems()["wrong_set_up"].startswith("tag_size_m fits 0.16")


def test_a_robot_that_gets_no_fix_is_told_why():
    scene = ROOM.but(size=0, seconds=20)
    run = play(Misled(scene, listed_as(scene.fleet, lambda places: places / 0.3048))).during(6)
    assert not run.has_fix.any() and "in feet" in run.problems()["wrong_set_up"]


def test_a_mistyped_tag_is_left_out():
    scene = ROOM.but(size=0)
    fleet = listed_as(scene.fleet, lambda places: places - [[0, 0.7 * (n == 3)] for n in range(8)])
    run = play(Misled(scene, fleet)).during(27)
    assert run.has_fix.all() and run.rmse < 0.08
    assert run.problems()["wrong_anchor"].startswith("a3 seems to stand")


def test_a_miss_is_covered_before_the_search_for_its_cause_has_ended(monkeypatch):
    monkeypatch.setattr(examiner, "examine", lambda *_: itertools.repeat(1000))
    fleet = listed_as(ROOM.fleet, lambda places: places - [[0, 0.7 * (n == 3)] for n in range(8)])
    assert play(Misled(ROOM, fleet)).during(27).sigmas.min() > 0.7 / 2


def test_early_stamps_are_made_up_for():
    early = [
        each._replace(content=each.content._replace(stamp=each.content.stamp - 0.6))
        if isinstance(each.content, Detections)
        else each
        for each in ROOM.arrivals()
    ]
    run = play(ROOM, arrivals=early).during(22)
    assert run.has_fix.all() and run.rmse < 0.04 and "s early" in run.problems()["late_stamps"]


@pytest.mark.parametrize(
    ("scene", "culprits"),
    [
        (ROOM.but(askew_deg=1), set()),
        (ROOM.but(wheels=wheels(LAP, 1, -1)), {"r0 odometry"}),
        (ROOM.but(focal_error=0.4), {"r0 camera"}),
    ],
    ids=["healthy", "turns", "focal"],
)
def test_the_monitor_names_the_culprit_and_no_other(scene, culprits):
    assert named(scene) == culprits
