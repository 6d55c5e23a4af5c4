"""Plans in which robots lack a compass."""

from dataclasses import replace

import numpy as np
import pytest
import reference_maths as reference

from bearing_localization import InputError, Network, check
from bearing_localization.analysis import compass_free

ANCHORS = {"a": [5, 0], "b": [0, 5], "c": [-4, -3]}


def plan(truth, edges, anchors=ANCHORS):
    network = Network.build(anchors, truth=truth, edges=map(tuple, edges.split()))
    return replace(network, without_compass=frozenset(truth))


def random_plan(seed):
    """On a grid, many robots share a line or a circle. Some anchors lack a compass too."""
    rng = np.random.default_rng(seed)
    dimension, nodes = 2 + seed % 2, rng.integers(4, 9)
    cells = np.unravel_index(rng.choice(4**dimension, nodes, replace=False), (4,) * dimension)
    points = np.column_stack(cells) + (seed % 4 > 1) * rng.random((nodes, dimension))
    pairs = rng.permutation(np.argwhere(~np.eye(nodes, dtype=bool)))[: rng.integers(3, 4 * nodes)]
    network = reference.network_of(points, rng.integers(1, 4), pairs[:0])
    lacking = frozenset(name for name in network.names[:-1] if rng.random() < 0.7)
    return replace(network, planned=pairs, without_compass=lacking | {network.names[-1]})


def body_jacobian(network):
    """Of the directions in each observer's own frame, by complex steps; and its unknowns."""
    points, (observers, targets) = network.true_positions(), network.planned.T
    unknowns = [(name, axis) for name in network.followers for axis in range(network.dimension)]
    unknowns += [(name, -1) for name in network.names if name in network.without_compass]
    columns = []
    for name, axis in unknowns:
        poses = np.column_stack([points, np.zeros(len(points))]).astype(complex)
        poses[network.names.index(name), axis] += 1e-30j
        x, y, *z = (poses[targets, :-1] - poses[observers, :-1]).T
        cos, sin = np.cos(poses[observers, -1]), np.sin(poses[observers, -1])
        seen = np.array([cos * x + sin * y, cos * y - sin * x, *z])
        columns.append((seen / np.sqrt(np.sum(seen**2, axis=0))).imag.ravel() * 1e30)
    return np.column_stack(columns), unknowns


def undetermined(network, surveyed=()):
    """Positions and headings. An unknown is determined if the rank falls without its column."""
    matrix, unknowns = body_jacobian(network)
    matrix[:, [name in surveyed and axis >= 0 for name, axis in unknowns]] = 0
    rank = np.linalg.matrix_rank(matrix, 1e-8)
    free = [
        unknown
        for column, unknown in enumerate(unknowns)
        if np.linalg.matrix_rank(np.delete(matrix, column, axis=1), 1e-8) == rank
    ]
    positions = {name for name, axis in free if axis >= 0} - set(surveyed)
    return positions, {name for name, axis in free if axis < 0}


def test_positions_headings_and_repairs_agree_with_an_independent_rank():
    verdicts, repaired = [], 0
    for seed in range(200):
        network = random_plan(seed)
        report = check(network)
        found = set(report.unlocalizable), set(report.unknown_headings)
        assert found == undetermined(network), seed
        assert (report.lambda_min > 1e-10) == (report.verdict == "localizable")
        verdicts.append(report.verdict)
        assert not undetermined(network, report.suggestions["anchors"])[0], seed
        if edges := report.suggestions["edges"]:
            added = [[network.names.index(name) for name in pair] for pair in edges]
            planned = np.vstack([network.planned, added])
            assert not undetermined(replace(network, planned=planned))[0], seed
            repaired += 1
    assert 50 < verdicts.count("localizable") < 150
    assert repaired > 40


def test_hansens_problem_needs_both_robots_to_see_each_other():
    truth = {"r": [1, 1], "s": [7, 6]}
    report = check(plan(truth, "ra rb sa sb rs sr"))
    assert (report.verdict, report.unknown_headings, report.warnings) == ("localizable", [], [])
    report = check(plan(truth, "ra rb sa sb rs"))
    assert report.unlocalizable == report.unknown_headings == ["r", "s"]


def test_a_robot_slides_along_the_circle_through_its_three_targets():
    report = check(plan({"r": [3, -4]}, "ra rb rc"))
    assert report.unlocalizable == report.unknown_headings == ["r"]
    assert np.abs(report.free_motions["r"]) == pytest.approx(np.array([[0.8, 0.6]]))
    near, inside = (check(plan({"r": [3, y]}, "ra rb rc")) for y in (-3.95, -1))
    assert near.verdict == inside.verdict == "localizable"
    assert "barely determined" in near.warnings[0]
    assert inside.warnings == []


def test_a_robot_that_is_only_seen_has_a_position_but_no_heading():
    report = check(plan({"r": [1, 1]}, "ar br"))
    assert (report.verdict, report.unknown_headings) == ("localizable", ["r"])
    assert report.lambda_min == pytest.approx(
        check(replace(plan({"r": [1, 1]}, "ar br"), without_compass=frozenset())).lambda_min
    )


def test_nothing_that_rests_on_a_compass_is_reported():
    report = check(plan({"r": [1, 1]}, "ra rb rc")).as_dict()
    assert report["error_bounds"] == {"r": None}
    for key in ("paper_bound", "tolerated_error_deg", "nullity", "least_anchors", "rigid"):
        assert report[key] is None


def test_a_fleet_with_no_sightings_yet_is_told_to_see_three_anchors():
    network = replace(Network.build(ANCHORS, followers=["r"]), without_compass=frozenset("r"))
    assert sorted(check(network).suggestions["edges"]) == [["r", "a"], ["r", "b"], ["r", "c"]]


def test_the_drawn_covariances_allow_for_the_headings():
    network = plan({"r": [1, 1], "s": [7, 6], "t": [2, 9]}, "ra rb sa sb rs sr ta")
    matrix, _ = body_jacobian(network)
    expected = np.radians(1) ** 2 * np.linalg.pinv(matrix.T @ matrix, 1e-12)
    covariances = compass_free.as_planned(network).covariances
    assert covariances["s"] == pytest.approx(expected[2:4, 2:4])
    assert covariances["t"] is None


def test_a_plan_that_cannot_be_judged_gets_one_line(monkeypatch):
    network = plan({"r": [1, 1], "s": [7, 6]}, "ra rb rc")
    with pytest.raises(InputError, match="set share_bearings to true"):
        check(replace(network, share_bearings=False))
    monkeypatch.setattr(compass_free, "MOST_UNKNOWNS", 5)
    with pytest.raises(InputError, match="too large to judge without a compass"):
        check(network)
