"""What `check` says beyond the paper: proofs under noise, bounds, repairs and warnings."""

import json
from dataclasses import replace

import noisy_trials
import numpy as np
import pytest
import reference_maths as reference
from paper_networks import LOCALIZABLE, NOT_LOCALIZABLE, path_of
from scipy.linalg import eigh

from bearing_localization import Network, check, load, solve
from bearing_localization.core import bounds
from bearing_localization.core.edges import Edges
from bearing_localization.core.motions import weak_motions
from bearing_localization.sim.random_networks import random_network

TWO_ANCHORS = {"a": [0, 0], "b": [4, 0]}
FIXED = [("r", "a", [-2, -3]), ("r", "b", [2, -3])]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.slow
def test_noise_never_fakes_a_proof():
    assert not [seed for seed in range(300) if noisy_trials.is_false_proof(seed)]


def test_a_singular_network_that_looks_regular_is_uncertain_and_gets_no_positions(rng):
    network = reference.measured(load(path_of("fig2c")), 1.0, rng)
    report = check(network)
    assert report.lambda_min > 1e-6
    assert (report.verdict, report.rigid, report.nullity) == ("uncertain", False, 4)
    assert report.tolerated_error_deg < 1.0
    assert report.unlocalizable == solve(network).unlocalizable == ["n4", "n5", "n6"]
    assert set(report.error_bounds.values()) == {None}


def test_one_anchor_is_never_enough_even_if_noise_is_declared_absent():
    network = replace(random_network(12, 2, 6, 1, 1.0, seed=0), bearing_max_error_deg=0.0)
    assert check(network).verdict == "not_localizable"
    assert len(solve(network).unlocalizable) == 11


@pytest.mark.parametrize("name", LOCALIZABLE)
def test_the_tolerated_error_is_where_the_verdict_turns(name, rng):
    network = reference.measured(load(path_of(name)), 1.0, rng)
    tolerated = check(network).tolerated_error_deg
    first, (pairs, directions) = network.anchor_positions.size, network.bearings()
    bearing = reference.laplacian(len(network.names), pairs, directions)
    graph = reference.laplacian(len(network.names), pairs, 0 * directions)
    joint = eigh(bearing[first:, first:], graph[first:, first:], eigvals_only=True)[0]
    assert tolerated >= np.degrees(np.arcsin(np.sqrt(joint))) - 1e-9
    assert check(replace(network, bearing_max_error_deg=0.99 * tolerated)).verdict == "localizable"
    assert check(replace(network, bearing_max_error_deg=46.0)).verdict == "uncertain"


def test_the_proven_rest_keeps_its_positions_and_bounds(rng):
    cube = load(path_of("fig3f"))
    points = np.vstack([cube.true_positions(), [[15, 3, 4], [18, 9, 1], [14, 7, 8], [30, 0, 0]]])
    hinged_at_2 = [(2, 8), (2, 9), (2, 10), (8, 9), (9, 10), (10, 8), (3, 11)]
    network = reference.network_of(points, 2, np.vstack([cube.planned, hinged_at_2]))
    report = check(reference.measured(network, 1.0, rng))
    assert report.unlocalizable == ["n8", "n9", "n10", "n11"]
    for node in range(2, 8):
        error = np.linalg.norm(report.linear_positions[f"n{node}"] - points[node])
        assert error <= report.error_bounds[f"n{node}"] < 1.0
    for node, pivot in [(8, 2), (9, 2), (10, 2), (11, 3)]:
        [direction] = report.free_motions[f"n{node}"]
        assert abs(direction @ reference.unit(points[node] - points[pivot])) > 0.99


@pytest.mark.parametrize("near", [[], [[0.5, 1]]])
@pytest.mark.parametrize("far", [[[0, 200]], [[0, 200], [150, 150], [-90, 260]]])
def test_robots_too_far_for_the_anchors_to_show_parallax_are_not_placed(near, far, rng):
    points = np.array([[0, 0], [1, 0], *near, *far], dtype=float)
    pairs = np.column_stack(np.triu_indices(len(points), 1))
    network = reference.measured(reference.network_of(points, 2, pairs), 1.0, rng)
    solution = solve(replace(network, bearing_max_error_deg=3.0))
    assert solution.unlocalizable == list(network.names[-len(far) :])


def test_a_robot_fixed_by_way_of_a_sliding_one_is_placed():
    points = np.array([[0.0, 0], [4, 4], [2, 0], [4, 0]])
    pairs = np.array([(0, 2), (2, 3), (3, 1)])
    network = reference.network_of(points, 2, pairs, bearing_max_error_deg=0.0)
    assert check(network).unlocalizable == ["n2"]
    assert solve(network).positions["n3"] == pytest.approx([4, 0], abs=1e-6)


@pytest.mark.slow
def test_bounds_never_fail_and_are_nearly_reached():
    shares = np.concatenate([noisy_trials.shares_of_bounds(seed) for seed in range(100)])
    assert len(shares) > 1500
    assert 0.7 < shares.max() <= 1.0


@pytest.mark.parametrize("sigma", [0.03, 0.3])
def test_bounds_allow_for_the_survey_of_the_anchors(sigma):
    shares = np.concatenate([noisy_trials.shares_of_bounds(seed, sigma) for seed in range(20)])
    assert len(shares) > 300
    assert 0.6 < shares.max() <= 1.0


def test_the_bound_on_the_cube_is_under_two_metres(rng):
    report = check(reference.measured(load(path_of("fig3f")), 1.0, rng))
    assert np.linalg.norm(list(report.error_bounds.values())) < 2.0
    assert report.paper_bound is None


@pytest.mark.parametrize(("dimension", "nearest"), [(2, 8), (3, 6)])
def test_bounds_are_finite_on_a_hundred_nodes(dimension, nearest, rng):
    network = reference.measured(random_network(100, dimension, nearest, 4, 0.0, seed=1), 1.0, rng)
    report = check(network)
    assert None not in report.error_bounds.values()
    assert report.warnings == []


@pytest.mark.parametrize(("scale", "shift"), [(1, [500000, 5400000]), (1e-4, 0), (1e3, 0)])
def test_neither_the_origin_nor_the_unit_matters(scale, shift):
    network = random_network(20, 2, 6, 3, 1.0, seed=2)
    moved = replace(network, anchor_positions=scale * network.anchor_positions + shift)
    before, after = check(network), check(moved)
    assert after.tolerated_error_deg == pytest.approx(before.tolerated_error_deg)
    here, there = solve(network).positions, solve(moved).positions
    for name, bound in before.error_bounds.items():
        assert after.error_bounds[name] == pytest.approx(scale * bound, rel=1e-6)
        assert there[name] - shift == pytest.approx(scale * here[name], abs=1e-6 * scale)


def assert_each_list_repairs(network):
    """Returns the suggestions, and the verdict once the sightings are added."""
    suggestions, number = check(network).suggestions, network.names.index
    points, (pairs, directions) = network.true_positions(), network.bearings()
    anchors = [*range(network.anchor_count), *map(number, suggestions["anchors"])]
    order = anchors + [node for node in range(len(points)) if node not in anchors]
    promoted = reference.network_of(
        points[order], len(anchors), np.argsort(order)[pairs], directions
    )
    assert check(replace(promoted, share_bearings=network.share_bearings)).verdict == "localizable"
    if suggestions["edges"]:
        added = np.array([[number(a), number(b)] for a, b in suggestions["edges"]])
        directions = np.vstack([directions, reference.exact_directions(points, added)])
        joined = replace(network, sightings=np.vstack([pairs, added]), directions=directions)
        assert not reference.sliding(points, network.anchor_count, joined.sightings)
        return suggestions, check(joined).verdict
    return suggestions, None


@pytest.mark.parametrize("name", NOT_LOCALIZABLE)
def test_repairs_of_the_papers_networks_are_short(name, rng):
    plan = load(path_of(name))
    for network in (plan, reference.measured(plan, 1.0, rng)):
        suggestions, verdict = assert_each_list_repairs(network)
        assert len(suggestions["anchors"]) == 1
        # All of fig2a lies on one line, so that no sighting can help.
        expected = (0, None) if name == "fig2a" else (1, "localizable")
        assert (len(suggestions["edges"]), verdict) == expected


@pytest.mark.slow
@pytest.mark.parametrize("share", [True, False])
def test_repairs_of_random_networks(share):
    verdicts = []
    for seed in range(10):
        network = replace(random_network(25, 2 + seed % 2, 2, 3, 1.0, seed), share_bearings=share)
        verdicts.append(assert_each_list_repairs(network)[1])
    # Where a sliding robot really is, nobody knows, so a new sighting may turn out too oblique.
    assert None not in verdicts
    assert verdicts.count("localizable") >= 8


def test_without_sharing_a_robot_needs_its_own_sightings_of_sound_robots():
    seen_only = [("a", "s", [1, 1]), ("b", "s", [-3, 1])]
    leaning = [("t", "a", [-1, 2]), ("t", "b", [3, 2]), ("t", "s", [0, 1])]
    network = Network.build(TWO_ANCHORS, FIXED + seen_only + leaning)
    assert check(network).verdict == "localizable"
    report = check(replace(network, share_bearings=False))
    assert (report.verdict, report.unlocalizable) == ("not_localizable", ["s", "t"])
    assert report.linear_positions["r"] == pytest.approx([2, 3])
    assert "sharing sightings would localize 2 more robots" in report.warnings[0]


def test_without_sharing_a_localizable_verdict_means_that_the_protocol_gets_there():
    delivered = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        points = rng.uniform(0, 10, (7, 2))
        pairs = np.argwhere((rng.random((7, 7)) < 0.55) & ~np.eye(7, dtype=bool))
        network = reference.network_of(points, 2, pairs, share_bearings=False)
        network = reference.measured(network, 0.5, rng)
        report = check(network, suggest=False)
        if report.verdict == "localizable":
            delivered += 1
            matrix = reference.laplacian(7, pairs, network.directions, directed=True)[4:, 4:]
            steps = 0.99 / np.repeat(np.bincount(pairs[:, 0])[2:], 2)
            assert np.abs(np.linalg.eigvals(np.eye(10) - steps[:, None] * matrix)).max() < 1
            limit = reference.linear_solution(points, 2, pairs, network.directions, directed=True)
            assert np.allclose(list(report.linear_positions.values()), limit)
    assert delivered > 20


def test_a_declared_error_that_is_too_small_is_reported():
    network = random_network(30, 2, 6, 4, 2.0, seed=0)
    assert check(network).warnings == []
    report = check(replace(network, bearing_max_error_deg=0.5))
    assert "bearing_max_error_deg (0.5°) looks too small" in report.warnings[0]
    assert set(report.error_bounds.values()) == {None}


@pytest.mark.parametrize("sigma", [0.0, 1.0])
def test_a_reversed_sighting_is_reported_and_moves_nobody_far(sigma):
    network = replace(random_network(20, 2, 6, 3, sigma, seed=0), bearing_max_error_deg=3.0)
    directions = network.directions.copy()
    directions[-1] *= -1
    observer, target = (network.names[end] for end in network.sightings[-1])
    reversed_once = replace(network, directions=directions)
    solution = solve(reversed_once)
    for result in (solution, check(reversed_once)):
        assert result.warnings[0].startswith(f"{target} ends up behind {observer}")
    assert reference.rmse(network, solution.positions) < 1.0


@pytest.mark.parametrize("share", [True, False])
@pytest.mark.parametrize(
    ("anchors", "bearings", "unlocalizable"),
    [
        ({"a": [0, 0]}, [], ["r"]),
        (TWO_ANCHORS, [], ["r"]),
        (TWO_ANCHORS, [("a", "b", [1, 0])], ["r"]),
        (TWO_ANCHORS, [("r", "r", [1, 0])], ["r"]),
        (TWO_ANCHORS, FIXED * 3, []),
        (TWO_ANCHORS, [*FIXED, ("r", "a", [2, 3])], ["r"]),
        (TWO_ANCHORS, [*FIXED, ("s", "t", [1, 0])], ["s", "t"]),
        (TWO_ANCHORS, [*FIXED, *(("s", *rest) for _, *rest in FIXED), ("r", "s", [1, 0])], []),
        ({"a": [1, 1], "b": [1, 1]}, FIXED, ["r"]),
    ],
)
def test_odd_live_networks(anchors, bearings, unlocalizable, share):
    network = Network.build(anchors, bearings, followers=["r"], share_bearings=share)
    report, solution = check(network), solve(network, covariances=True)
    assert report.unlocalizable == solution.unlocalizable == unlocalizable
    if "r" not in unlocalizable:
        assert solution.positions["r"] == pytest.approx([2, 3])
    for result in (report, solution, solve(network, robust=True)):
        json.dumps(result.as_dict(), allow_nan=False)


def test_a_network_without_followers_is_localizable():
    report = check(Network.build(TWO_ANCHORS))
    assert (report.verdict, report.lambda_min, report.error_bounds) == ("localizable", None, {})


def test_a_large_network_gets_its_verdict_and_says_what_was_left_out(monkeypatch):
    monkeypatch.setattr(bounds, "MOST_UNKNOWNS", 900)
    network = random_network(500, 3, 8, 10, 1.0, seed=0)
    report = check(network)
    assert (report.verdict, report.rigid, report.nullity) == ("localizable", True, 4)
    matrix = reference.laplacian(500, network.sightings, network.directions)[30:, 30:]
    assert report.lambda_min == pytest.approx(np.linalg.eigvalsh(matrix)[0], rel=0.02)
    assert [warning.split(":")[0] for warning in report.warnings] == ["error_bounds"]


@pytest.mark.parametrize("loose", [False, True])
def test_a_large_grid_without_triangles_is_judged_by_factorization(loose, rng):
    """Anchors down one side fix the rows, and anchors along another the columns."""
    side = 24
    cells = [(x, y) for x in range(side) for y in range(side) if x or y]
    anchors = [cell for cell in cells if 0 in cell and not (loose and cell == (0, 5))]
    cells = anchors + [cell for cell in cells if cell not in anchors]
    number = {cell: node for node, cell in enumerate(cells)}
    steps = [((x, y), (x + dx, y + 1 - dx)) for x, y in cells for dx in (0, 1)]
    pairs = np.array([(number[a], number[b]) for a, b in steps if b in number])
    network = reference.measured(
        reference.network_of(np.array(cells, float), len(anchors), pairs), 0.1, rng
    )
    edges = Edges.of(len(cells), pairs, network.directions)
    [piece] = edges.pieces(np.arange(len(cells)) >= len(anchors))
    motions = weak_motions(piece, np.sin(np.radians(0.1)))
    assert motions.count == loose
    if loose:
        assert {cells[node][1] for node in piece.nodes[motions.shares() > 0.3]} == {5}
    else:
        assert motions.margin > 0.01
