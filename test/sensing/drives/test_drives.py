import numpy as np
import pytest
from drives import LAP, ROOM
from graphs import site_of
from tag_sites import TWO_TAGS

from bearing_localization.geometry.bundle.start import start


def test_a_parked_robot_adds_neither_images_nor_samples():
    brief, long = (site_of(TWO_TAGS.but(seconds=seconds))[0].graph for seconds in (5, 30))
    assert len(brief.squares.targets) == len(long.squares.targets) == 8
    assert len(brief.tracks[0].times) == len(long.tracks[0].times)


def test_each_visit_is_a_landmark_and_exact_odometry_starts_it_in_its_place():
    site, _ = site_of(ROOM.but(wheels=None, noise_px=0))
    start(graph := site.graph)
    landmarks = np.flatnonzero(graph.subjects >= 0)
    assert len(landmarks) > len(site.subjects) == 8
    for node in landmarks:
        x, y, z = ROOM.tags[site.subjects[graph.subjects[node]].name][0]
        seen = (complex(x, y) - complex(*LAP[0, :2])) * np.exp(-1j * LAP[0, 2])
        assert graph.positions[node] == pytest.approx([seen.real, seen.imag, z], abs=0.03)


def test_a_long_blind_stretch_gets_keyframes():
    graph = site_of(ROOM.but(sees=lambda who, target, t: not 3 < t < 28))[0].graph
    turns = np.diff(graph.tracks[0].at(graph.stamps)[:, -1])
    assert abs(turns).max() < 1.5 and turns.sum() > 5
