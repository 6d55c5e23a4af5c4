"""What `check` and `solve` do when the data contradict each other."""

import re
from dataclasses import replace

import noisy_trials
import numpy as np
import pytest
import real_graphs
import reference_maths as reference
from scipy.optimize import least_squares

from bearing_localization import Network, check, solve
from bearing_localization.analysis.misfit import anchor_strains
from bearing_localization.core.edges import Edges
from bearing_localization.sim.random_networks import random_network

pytestmark = pytest.mark.slow

needs_graphs = pytest.mark.skipif(
    not real_graphs.FOLDER.is_dir(), reason="the real graphs are not in ../shared/data"
)


def blamed(result):
    return {(suspect.name, suspect.part) for suspect in result.suspects}


def neighbours(network, names):
    pairs = [set(network.named(pair)) for pair in network.sightings]
    return set().union(*(pair for pair in pairs if pair & names)) - set(network.anchors)


def test_a_healthy_network_has_no_suspects():
    for seed in range(30):
        network = random_network(25, 2 + seed % 2, 3 + seed % 4, 2 + seed % 3, 1.0, seed)
        assert check(network, suggest=False).suspects == solve(network).suspects == [], seed


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("fault", "anchors"), [("swapped", 2), ("swapped", 3), ("swapped", 6), ("moved 10 m", 6)]
)
def test_wrong_anchors_are_named_and_nothing_rests_on_them(fault, anchors, seed):
    clean, faulty, culprits = noisy_trials.faulty_network(fault, anchors, seed)
    report, solution = check(faulty), solve(faulty)
    assert blamed(report) == blamed(solution) == {(name, "position") for name in culprits}
    assert ("seem swapped" in report.suspects[0].detail) == (fault == "swapped")
    assert set(report.error_bounds.values()) == {None}
    assert set(solution.unlocalizable) >= neighbours(clean, culprits)
    if anchors == 6:
        assert reference.rmse(clean, solution.positions) < 0.5
        assert solve(faulty, robust=True).unlocalizable == []
    else:
        assert solution.unlocalizable == list(clean.followers)


def test_a_moved_anchor_is_told_where_it_stands_unless_the_survey_allows_it():
    network = random_network(20, 2, 8, 5, 0.1, seed=0)
    listed = network.anchor_positions.copy()
    listed[2] += [0.3, -0.4]
    moved = replace(network, anchor_positions=listed)
    [suspect] = check(moved).suspects
    size, x, y = map(float, re.findall(r"-?\d+\.\d+", suspect.detail))
    assert suspect.name == "n2"
    assert (size, x, y) == pytest.approx((0.5, *network.anchor_positions[2]), abs=0.06)
    report = check(replace(moved, anchor_sigma_m=0.2))
    assert (report.suspects, report.warnings) == ([], [])
    for name, bound in report.error_bounds.items():
        assert np.linalg.norm(report.linear_positions[name] - network.truth[name]) < bound


def test_of_two_anchors_either_may_be_the_wrong_one():
    _, faulty, _ = noisy_trials.faulty_network("moved 10 m", 2, seed=1)
    solution = solve(faulty, robust=True)
    assert blamed(solution) == {("n0", "position"), ("n1", "position")}
    assert "unless the fault is with" in solution.suspects[0].detail
    assert solution.unlocalizable == list(faulty.followers)


def test_the_strain_of_an_anchor_is_what_freeing_it_saves():
    network = random_network(12, 2, 6, 4, 0.2, seed=0)
    network = replace(network, anchor_positions=network.anchor_positions + 0.2 * np.eye(4, 2))
    points = network.true_positions()

    def fit(free):
        def chords(values):
            trial = points.copy()
            trial[free] = values.reshape(-1, 2)
            fitted = reference.exact_directions(trial, network.sightings)
            return (fitted - network.directions).ravel() / np.radians(0.2)

        return least_squares(chords, points[free].ravel())

    held = fit(list(range(4, 12)))
    savings = [2 * (held.cost - fit([anchor, *range(4, 12)]).cost) for anchor in range(4)]
    positions = np.vstack([points[:4], held.x.reshape(-1, 2)])
    strains = anchor_strains(network, Edges.of(12, *network.bearings()), positions)
    assert strains == pytest.approx(savings, rel=0.05)


def test_only_a_robust_solve_outvotes_a_wrong_sighting():
    anchors = {"a": [0, 0], "b": [10, 0], "c": [10, 10], "d": [0, 10], "e": [5, 12]}
    truth = {"r": [4, 3], "s": [7, 6], "t": [2, 7]}
    bearings = [(r, a, np.subtract(anchors[a], truth[r])) for r in truth for a in anchors]
    network = Network.build(anchors, [("r", "a", [-4, 0]), *bearings[1:]])
    plain, robust = solve(network), solve(network, robust=True)
    assert blamed(plain) == blamed(robust) == blamed(check(network)) == {("r", "sightings")}
    assert "from r to a, by up to 36.9°" in plain.suspects[0].detail
    assert (plain.unlocalizable, plain.rejected) == (["r"], [("r", "a")])
    assert plain.estimates["r"] == pytest.approx([4, 3], abs=1e-4)
    assert robust.positions["r"] == pytest.approx([4, 3], abs=1e-4)


def test_sightings_that_agree_nowhere_place_nobody_and_blame_no_anchor():
    clean = random_network(20, 2, 6, 3, 0.5, seed=0)
    solution = solve(reference.with_outliers(clean, 1.0, np.random.default_rng(0))[0], robust=True)
    assert solution.unlocalizable == list(clean.followers)
    assert {suspect.part for suspect in solution.suspects} == {"sightings"}


@needs_graphs
@pytest.mark.parametrize("robust", [False, True])
def test_a_repeated_tag_is_named_and_misplaces_no_camera(robust):
    network = real_graphs.graph("repeated_tag", 1.0)
    solution = solve(network, robust=robust)
    assert blamed(solution) == {("tag_20", "sightings")}
    assert 0 < len(solution.unlocalizable) < 20
    assert reference.rmse(network, solution.estimates) < 0.005


@needs_graphs
def test_real_cameras_nearly_on_a_line_are_placed():
    network = real_graphs.graph("ladybug_pairs", 0.3)
    solution = solve(network, robust=True)
    assert solution.unlocalizable == []
    assert reference.rmse(network, solution.positions) < 0.13
    assert reference.rmse(network, solve(network).estimates) < 0.13
