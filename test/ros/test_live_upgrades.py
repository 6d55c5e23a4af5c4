"""Localizers of this tree beside those of each release, as in a fleet that is being upgraded."""

import subprocess
from pathlib import Path

import live
import live_scene
import numpy as np
import pytest
from live_scene import FOLLOWERS, TICK_S, position_of, seconds_of, sigma_of

ros, scene = live.ros, live_scene.scene
pytestmark = pytest.mark.upgrade
FIRST, SECOND = "197e00d", "3200e19"


@pytest.fixture
def start(scene, tmp_path):
    def run(release, old, protocol):
        """The robots named `old` run that release. Returns their processes."""
        command = "git", "-C", Path(__file__).parent.parent.parent, "archive", release
        archive = subprocess.run([*command, "bearing_localization"], capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout's history lacks {release}")
        (tmp_path / release).mkdir()
        subprocess.run(["tar", "-xC", tmp_path / release], input=archive.stdout, check=True)
        for name in FOLLOWERS:
            scene.ros.estimates(name)
        # Other processes keep pace only with a clock that runs in real time.
        scene.ticker.cancel()
        scene.ros.every(TICK_S, scene.tick)
        scene.velocities = dict.fromkeys(FOLLOWERS, (0.0, 0.0))
        scene.start("monitor", *FOLLOWERS.keys() - old, protocol=protocol, rate_hz=10)
        parameters = f"fleet:={scene.path}", "use_sim_time:=true"
        # Python looks in the working folder first.
        return [
            scene.ros.start(*live.localizer(name, *parameters), cwd=tmp_path / release)
            for name in old
        ]

    return run


def assert_honest(scene, since):
    for name in FOLLOWERS:
        estimates = [each for each in scene.ros.estimates(name) if seconds_of(each) > since]
        errors = [np.linalg.norm(position_of(each) - scene.places[name]) for each in estimates]
        sigmas = np.divide(errors, list(map(sigma_of, estimates)))
        assert len(errors) > 10 and sigmas.max() < 4, name


def lose_the_anchors(scene):
    """The robots see only each other, and their wheels creep while they stand."""
    scene.sightings = [("r1", "r2"), ("r2", "r1"), ("r1", "r3"), ("r2", "r3")]
    scene.velocities = {}

    def creep():
        for name, velocity in zip(FOLLOWERS, [(0.03, 0), (0.02, 0.02), (0, -0.02)], strict=True):
            scene.ros.publish(f"/{name}/odom", scene.odometry(name, velocity))

    scene.actions.append(creep)
    began = scene.time
    scene.run(15)
    assert_honest(scene, began)


@pytest.mark.parametrize(
    ("old", "protocol"),
    [(["r2"], "tracking"), (["r1", "r3"], "tracking"), (["r2"], "accelerated")],
    ids=str,
)
def test_the_second_release_cooperates(scene, start, old, protocol):
    start(SECOND, old, protocol)
    scene.settle(within=0.05)  # r3 sees nothing, and so lives on the notes of r1 and r2.
    scene.ros.wait_for(lambda: all(scene.state(name) == "localized" for name in FOLLOWERS))
    statuses = scene.ros.statuses
    scene.ros.wait_for(lambda: all(f"{name} localizer" in statuses for name in FOLLOWERS))
    assert all("note_version" not in statuses[f"{name} localizer"].values for name in old)
    lose_the_anchors(scene)
    assert not any("bad_note" in statuses[f"{n} localizer"].values["faults"] for n in FOLLOWERS)
    assert "bad_digest" not in statuses["localizability"].values["faults"]
    assert "old_release" not in statuses["localizability"].values["problems"]


@pytest.mark.parametrize("protocol", ["tracking", "projection"])
def test_the_first_release_stays_honest_and_is_named(scene, start, protocol):
    start(FIRST, ["r2"], protocol)
    if protocol == "tracking":
        scene.settle("r1", "r2", within=0.05)
    scene.hear("localizability", "runs on r2: upgrade it")
    assert scene.state("r3") == "lost"  # It has r1's sighting, but not that of r2.
    lose_the_anchors(scene)


def test_the_fleet_is_whole_once_the_last_robot_is_upgraded(scene, start):
    (old,) = start(FIRST, ["r2"], "tracking")
    scene.hear("localizability", "runs on r2: upgrade it")
    assert old.stop() == 0
    scene.add("r2")
    scene.settle(within=0.05)
    scene.ros.wait_for(lambda: "upgrade" not in scene.ros.statuses["localizability"].message)
