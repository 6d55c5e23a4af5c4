"""What a localizer tells the monitor."""

import json
import random
from itertools import product

import numpy as np
import pytest
from scenes import SOLO, START, play
from tag_sites import ONE_TAG

from bearing_localization.fleet.readings import Bearing
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.digest import Digest, Digester, pack, unpack
from bearing_localization.sensing.sightings import Ray

EMPTY = Digest(5.0, [], np.empty(0), None, (0.0, 0.0, 0.0), None, [], "", [])


def test_rays_go_out_in_the_global_frame_and_come_back_unchanged():
    digester = Digester(3)
    quarter_turn = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    digester.add([("a", Ray(4.5, (1, 0, 0), (0, 2, 3)))], quarter_turn)
    digest = unpack(pack(digester.filled(EMPTY)), 3)
    assert digest.latest_rays() == {"a": Ray(4.5, (0, 1, 0), (-2, 0, 3))}


@pytest.mark.parametrize("targets", [1, 30, 1000])
def test_a_second_of_any_sensor_takes_under_3_kb(targets):
    digester = Digester(3)
    for number in range(5000):
        ray = Ray(4 + number / 5000, (1, 0, 0), (0, 0, 0))
        digester.add([(f"robot{number % targets}", ray)], np.eye(3))
    digest = digester.filled(EMPTY)
    assert 1500 < len(pack(digest)) < 2900
    assert len(digest.latest_rays()) >= min(targets, 30)
    assert min(ray.stamp for ray in digest.latest_rays().values()) > 4.6


@pytest.mark.slow
def test_no_digest_makes_the_monitor_raise():
    robot, rng = play(SOLO.but(seconds=2)).robots["r0"], random.Random(0)
    header, _, rows = pack(robot.digest(START + 2)).partition(b"\n")
    odd = [None, 0, -1, 1e11, 1e308, 10**400, float("nan"), "x", "\n", [], [[]], {}, [1, 2]]
    monitor = Monitor(SOLO.fleet)
    for now in range(400):
        fields, data = json.loads(header), bytearray(rows)
        fields[0] = now
        spoilt = rng.choice([fields, *filter(lambda f: isinstance(f, list) and f, fields)])
        spoilt[rng.randrange(len(spoilt))] = rng.choice(odd)
        data[rng.randrange(len(data))] ^= rng.choice([0, 0, 64])
        for tenth in range(-9, 1):
            monitor.hear(now + tenth / 10, "r0", robot.estimate._replace(stamp=now + tenth / 10))
        monitor.take_digest(now, "r0", json.dumps(fields).encode() + b"\n" + data)
        bound = monitor.review(now).robots["r0"].error_bound
        assert bound is None or 0 < bound < np.inf
    assert 100 < monitor.faults.counts["bad_digest"] < 380


def test_what_corners_say_survives_packing_and_no_damage_to_it_makes_the_monitor_raise():
    robot = play(ONE_TAG.but(seconds=1)).robots["r0"]
    digest = robot.digest(START + 1)
    ((sent,), (read,)) = digest.rangings, unpack(pack(digest), 2).rangings
    assert read.target == "a0" and np.hstack(read[1:]) == pytest.approx(
        np.hstack(sent[1:]), rel=1e-5
    )
    header, _, rows = pack(digest).partition(b"\n")
    monitor = Monitor(ONE_TAG.fleet)
    odd = [None, 0, -1, 1e11, 1e-300, float("inf"), float("nan"), "r0", []]
    for now, (place, value) in enumerate(product(range(10), odd)):
        fields = json.loads(header)
        fields[0], fields[-1][place] = now, value
        for tenth in range(-9, 1):
            monitor.hear(now + tenth / 10, "r0", robot.estimate._replace(stamp=now + tenth / 10))
        monitor.take_digest(now, "r0", json.dumps(fields).encode() + b"\n" + rows)
        bound = monitor.review(now).robots["r0"].error_bound
        assert bound is None or 0 < bound < np.inf
    assert 30 < monitor.faults.counts["bad_digest"] < 80


def test_a_digest_tells_the_faults_of_the_robots_sensors_and_not_those_of_its_neighbours():
    robot = play(SOLO.but(seconds=1)).robots["r0"]
    robot.read(START + 1, "r1", b"")
    robot.sense(START + 1, Bearing(START + 1, "base_link", "a0", (0, 0, 0)))
    assert [fault[:2] for fault in robot.digest(START + 1).faults] == [("bad_bearing", 1)]
