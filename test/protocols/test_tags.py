"""Tags that sit off a robot's centre, and fixed locators."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scenes import CORNERS, PAIR, START, Scene, circle, play
from scipy.spatial.transform import Rotation

from bearing_localization.fleet.fleet import Tag
from bearing_localization.fleet.readings import Bearing, Detection, Detections, TruePosition
from bearing_localization.fleet.wiring import Camera, FleetWiring, Wiring
from bearing_localization.protocols.notes import Note, pack, unpack
from bearing_localization.sensing.sightings import Ray
from bearing_localization.sim.replay import replay

pytestmark = pytest.mark.slow


@dataclass
class Tagged(Scene):
    """Each sighting comes from a camera, and is of the target's tags."""

    tags: tuple = ()
    stances: dict = field(default_factory=dict)
    is_declared: bool = True

    @property
    def fleet(self):
        tags = [tag if self.is_declared else Tag(tag.name) for tag in self.tags]
        return replace(
            super().fleet,
            tags={str(number): tag for number, tag in enumerate(tags)},
            stances=self.stances,
            wiring=FleetWiring(Wiring(cameras=(Camera("detections"),))),
        )

    def arrivals(self, seed=0):
        plain, rng = super().arrivals(seed), np.random.default_rng(seed)
        truths = {(a.robot, a.content.stamp): a.content for a in plain if len(a.content) == 3}

        def pose(name, stamp):
            if name[0] == "a":
                stance = Rotation.from_euler("xyz", self.stances.get(name, (0, 0, 0)), degrees=True)
                return self.at(name, 0), stance
            truth = truths[name, stamp]
            return np.array(truth.position), Rotation.from_quat(truth.orientation)

        def image(who, bearing):
            (here, body), (there, other) = (
                pose(who, bearing.stamp),
                pose(bearing.target, bearing.stamp),
            )
            own = {str(n): tag.xyz for n, tag in enumerate(self.tags) if tag.name == bearing.target}
            found = []
            for label, xyz in (own or {bearing.target: (0, 0, 0)}).items():
                gap = body.inv().apply(there + other.apply(xyz) - here)
                gap += rng.normal(0, math.radians(self.noise_deg), 3) * np.linalg.norm(gap)
                found.append(Detection(label, tuple(gap.tolist())))
            return Detections(bearing.stamp, "base_link", 0, tuple(found), False)

        return [
            a._replace(content=image(a.robot, a.content)) if isinstance(a.content, Bearing) else a
            for a in plain
        ]


def tagged(scene, *tags, **changes):
    changes["settings"] = {
        **scene.settings,
        "bearing_sigma_deg": 0.2,
        **changes.get("settings", {}),
    }
    return Tagged(**vars(scene) | {"noise_deg": 0.2, "tags": tags} | changes)


ON_ROBOTS = Tag("r0", (0.5, 0.2, 0.3)), Tag("r1", (-0.4, 0.3, 0)), Tag("r1", (-0.4, -0.5, 0.2))
ON_ANCHORS = Tag("a0", (0.3, -0.4, 0)), Tag("a1", (0.2, 0.5, 0.1))
STANCES = {"a0": (0, 20, 45), "a1": (5, 10, 135), "a2": (0, 0, -135)}
WATCHED = Scene(
    dict(list(CORNERS.items())[:3]),
    {"r0": circle((12, 8), 3, 0.5)},
    sees=lambda who, *_: who[0] == "a",
)
IN_SPACE = Scene(
    {"a0": [0, 0, 0], "a1": [16, 0, 3], "a2": [8, 14, 1]},
    {"r0": circle((6, 5, 2), 2, 0.5, climb=0.5), "r1": circle((11, 6, 4), 2, -0.5)},
)


@pytest.mark.parametrize("compass", [True, False])
@pytest.mark.parametrize(
    "scene",
    [
        tagged(PAIR, *ON_ROBOTS, *ON_ANCHORS),
        tagged(IN_SPACE, *ON_ROBOTS, *ON_ANCHORS),
        tagged(WATCHED, ON_ROBOTS[0], stances=STANCES),
    ],
    ids=["pair", "in space", "only seen, by fixed locators"],
)
def test_tracking_finds_the_centre(scene, compass):
    scene = scene if compass else scene.without_compass()
    run, undeclared = play(scene), play(scene.but(is_declared=False))
    assert run.during(8).has_fix.all() and run.during(8).rmse < 0.1 < undeclared.during(8).rmse / 2
    assert run.confidently_wrong == 0 and run.inside > 0.9


@pytest.mark.parametrize("protocol", ["projection", "accelerated"])
@pytest.mark.parametrize(
    "scene",
    [tagged(IN_SPACE, *ON_ROBOTS, *ON_ANCHORS), tagged(WATCHED, ON_ROBOTS[0], stances=STANCES)],
    ids=["in space", "only seen"],
)
def test_the_linear_protocols_find_the_centre(scene, protocol):
    scene = scene.standing().but(settings=scene.settings | {"protocol": protocol}, seconds=12)
    assert play(scene).during(8).rmse < 0.1 < play(scene.but(is_declared=False)).during(8).rmse / 3


def test_a_robot_that_cannot_know_its_heading_owns_up_to_its_tags_offset():
    run = play(tagged(WATCHED.standing().without_compass(), ON_ROBOTS[0], stances=STANCES))
    assert run.during(5).has_fix.all() and run.inside > 0.95
    assert run.during(5).sigmas.max() < 1


@pytest.mark.parametrize("scene", [PAIR, WATCHED], ids=["pair", "only seen"])
def test_the_monitor_blames_nobody_and_its_bounds_hold(scene):
    stances = STANCES if scene is WATCHED else {}
    scene = tagged(
        scene.without_compass(), *ON_ROBOTS[: 2 - bool(stances)], stances=stances, seconds=30
    )
    arrivals = [a for a in scene.arrivals() if not isinstance(a.content, TruePosition)]
    estimate, checked = None, 0
    for item in replay(scene.fleet, arrivals):
        if item[0] == "r0":
            estimate = item[1]
        elif len(item) > 2:
            assert not item.suspects
            if (bound := item.bounds["r0"]) is not None:
                checked += item.states["r0"] == "localized"
                assert math.dist(estimate.position, scene.at("r0", item.time - START)[:2]) < bound
    assert checked > 15


def test_a_note_carries_the_tags_of_its_rays():
    rays = Ray(1.0, (1, 0), (0, 0)), Ray(2.0, (0, 1), (0, 0), (0.5, -0.25, 1))
    read = unpack(pack(Note(2.0, (0, 0), True, False, 1, rays)), 2)
    assert [ray.tag for ray in read.rays] == [(0, 0, 0), (0.5, -0.25, 1)]
