"""The central solvers."""

from dataclasses import replace

import numpy as np
import pytest
import reference_maths as reference

from bearing_localization import InputError, Network, solve
from bearing_localization.analysis import solver
from bearing_localization.core import linear_algebra
from bearing_localization.sim.random_networks import perturb, random_network


@pytest.mark.parametrize(("nodes", "dimension"), [(30, 4), (400, 2), (900, 3)])
def test_dense_factorized_and_iterative_solves_give_the_closed_form(nodes, dimension):
    network = random_network(nodes, dimension, 8, 10, 1.0, seed=0)
    expected = reference.linear_solution(
        network.true_positions(), 10, network.sightings, network.directions
    )
    assert np.allclose(list(solve(network, "linear").positions.values()), expected, atol=1e-6)


def test_two_sightings_of_a_pair_make_one_edge_of_the_linear_solution():
    points = np.array([[0.0, 0], [4, 0], [0, 5], [2, 3]])
    pairs = np.array([(3, 0), (3, 1), (3, 2)])
    exact, rng = reference.exact_directions(points, pairs), np.random.default_rng(0)
    there, back = reference.turned(exact, 2, rng), -reference.turned(exact[:1], 1, rng)
    network = reference.network_of(points, 3, np.vstack([pairs, (0, 3)]), np.vstack([there, back]))
    there[0] = reference.unit(there[0] - back[0])
    expected = reference.linear_solution(points, 3, pairs, there)[3]
    assert solve(network, "linear").positions["n3"] == pytest.approx(expected)


# Seeds 8 and 19 hold clusters that the linear solution shrinks to a point.
@pytest.mark.parametrize(
    ("dimension", "nearest", "seed"), [(2, 6, 8), (2, 6, 19), (2, 8, 13), (3, 8, 0)]
)
def test_refining_reaches_the_optimum_with_two_anchors_and_much_noise(dimension, nearest, seed):
    network = random_network(300, dimension, nearest, 2, 3.0, seed)
    optimum = dict(zip(network.names, reference.gauss_newton_from_truth(network), strict=True))
    solution = solve(replace(network, truth={}, bearing_max_error_deg=3.0))
    assert solution.converged
    assert not solution.unlocalizable
    assert reference.rmse(network, solution.positions) < 1.1 * reference.rmse(network, optimum)


def test_far_landmarks_do_not_blur_close_robots():
    rng = np.random.default_rng(0)
    points = np.vstack([[[3000, 0], [0, 4000], [0, 0], [0.3, 0]], rng.uniform(0, 0.3, (5, 2))])
    pairs = np.column_stack(np.triu_indices(9, 1))
    network = reference.measured(reference.network_of(points, 4, pairs), 1.0, rng)
    assert reference.rmse(network, solve(network).positions) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", solver.METHODS)
def test_covariances_match_the_scatter_of_repeated_solves(method):
    exact = replace(random_network(8, 2, 5, 3, 0.0, seed=1), bearing_sigma_deg=0.2)
    exact, rng = replace(exact, bearing_max_error_deg=1.0), np.random.default_rng(0)
    runs = [
        solve(replace(exact, directions=perturb(exact.directions, 0.2, rng)), method).positions
        for _ in range(300)
    ]
    covariances = solve(exact, method, covariances=True).covariances
    for name in exact.followers:
        scatter = np.cov([run[name] for run in runs], rowvar=False)
        assert np.linalg.norm(scatter - covariances[name]) < 0.25 * np.linalg.norm(scatter)
    assert solve(exact, method).covariances is None


@pytest.mark.parametrize("method", solver.METHODS)
def test_covariances_allow_for_the_survey_of_the_anchors(method):
    network = replace(random_network(8, 2, 5, 3, 0.0, seed=1), anchor_sigma_m=0.1)
    slopes = []
    for step in 1e-5 * np.eye(6).reshape(6, 3, 2):
        moved = replace(network, anchor_positions=network.anchor_positions + step)
        slopes.append((solve(moved, method).positions["n7"] - network.truth["n7"]) / 1e-5)
    covariance = solve(network, method, covariances=True).covariances["n7"]
    assert covariance == pytest.approx(0.1**2 * np.transpose(slopes) @ slopes, rel=1e-2)


@pytest.mark.parametrize("outliers", [0.0, 0.07])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_corridor_with_two_anchors_does_not_collapse(dimension, outliers):
    clean = reference.corridor(30, dimension, 0.05, 15, 0.3, seed=0)
    optimum = dict(zip(clean.names, reference.gauss_newton_from_truth(clean), strict=True))
    spoiled, _ = reference.with_outliers(clean, outliers, np.random.default_rng(0))
    for robust in (False, True):
        estimates = solve(spoiled, robust=robust).estimates
        assert all(estimate is not None for estimate in estimates.values())
        assert reference.rmse(clean, estimates) < 1.5 * reference.rmse(clean, optimum)


def test_estimates_are_the_best_fit_and_agree_with_the_positions():
    network = replace(random_network(30, 2, 5, 3, 0.5, seed=1), bearing_max_error_deg=20.0)
    solution, optimum = solve(network), reference.gauss_newton_from_truth(network)
    assert 0 < len(solution.unlocalizable) < 27
    for name, best in zip(network.names, optimum, strict=True):
        proven = solution.positions[name]
        expected = best if proven is None else proven
        assert solution.estimates[name] == pytest.approx(expected, abs=0.02)


def test_covariances_that_cost_too_much_are_declined(monkeypatch):
    monkeypatch.setattr(solver, "MOST_COVARIANCE_UNKNOWNS", 10)
    solution = solve(random_network(20, 2, 6, 3, 1.0, seed=0), covariances=True)
    assert solution.covariances is None
    assert "limited to 5 followers in 2-D" in solution.warnings[0]


@pytest.mark.slow
def test_a_robust_solve_finds_random_directions():
    clean = random_network(300, 3, 8, 6, 1.0, seed=0)
    spoiled, wrong = reference.with_outliers(clean, 0.1, np.random.default_rng(1))
    solution = solve(spoiled, robust=True)
    assert not solution.unlocalizable
    baseline = reference.rmse(clean, solve(clean).positions)
    assert reference.rmse(clean, solution.positions) < 1.5 * baseline
    planted = {(f"n{a}", f"n{b}") for a, b in clean.sightings[wrong]}
    assert len(planted ^ set(solution.rejected)) < 0.05 * len(planted)
    assert "solve --robust" in " ".join(solve(spoiled).warnings)


def test_a_robust_solve_keeps_good_sightings():
    network = reference.measured(random_network(40, 2, 6, 3, 0.0, 0), 1.0, np.random.default_rng(0))
    solution = solve(replace(network, bearing_sigma_deg=1.0), robust=True)
    assert solution.rejected == []
    for name, position in solve(network).positions.items():
        assert solution.positions[name] == pytest.approx(position, abs=0.01)


def test_three_lines_that_disagree_in_a_plane_place_nobody():
    anchors = {"a": [0, 0], "b": [10, 0], "c": [5, 10]}
    bearings = [("a", "r", [5, 4]), ("b", "r", [-5, 4]), ("c", "r", [2, -6])]
    assert solve(Network.build(anchors, bearings), robust=True).positions["r"] is None


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(linear_algebra, "CHEAP_FRONT", 3)
    monkeypatch.setattr(linear_algebra, "WIDEST_FRONT", 3)
    solution = solve(random_network(500, 3, 8, 10, 1.0, seed=0), "linear")
    assert not solution.converged
    assert "did not converge" in solution.warnings[-1]


@pytest.mark.parametrize(("declared", "words"), [(2.5, "barely holds"), (3.0, "proven only for")])
def test_a_narrow_triangle_is_reported_on_either_side_of_the_limit(declared, words):
    bearings = [("a", "r", [1, 20]), ("b", "r", [-1, 20])]
    network = Network.build({"a": [0, 0], "b": [2, 0]}, bearings, bearing_max_error_deg=declared)
    [warning] = solve(network).warnings
    assert words in warning
    assert "2.86°" in warning


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="use one of refined, linear"):
        solve(Network.build({"a": [0, 0]}), "best")
