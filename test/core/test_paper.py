"""Each result of the paper, on seeded networks, against a calculation of its own."""

from dataclasses import replace

import numpy as np
import pytest
import reference_maths as reference
from paper_networks import EXPECTED, path_of
from scipy.integrate import solve_ivp

from bearing_localization import check, load, solve
from bearing_localization.core import paper
from bearing_localization.core.edges import Edges


class Case:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.points, self.anchors, self.pairs = reference.small_network(self.rng, on_grid=seed % 2)
        self.nodes, self.dimension = self.points.shape
        self.directions = reference.exact_directions(self.points, self.pairs)
        self.edges = Edges.of(self.nodes, self.pairs, self.directions)
        self.followers = np.arange(self.nodes) >= self.anchors
        self.first = self.anchors * self.dimension
        self.matrix = reference.laplacian(self.nodes, self.pairs, self.directions)
        self.sliding = reference.sliding(self.points, self.anchors, self.pairs)
        self.network = reference.network_of(
            self.points, self.anchors, self.pairs, bearing_max_error_deg=0.0
        )

    def both_ways(self, error_deg):
        """Each pair sees each other, with errors of its own: the paper's non-symmetric case."""
        pairs = np.vstack([self.pairs, self.pairs[:, ::-1]])
        directions = reference.exact_directions(self.points, pairs)
        directions = reference.turned(directions, error_deg, self.rng)
        return replace(Edges.of(self.nodes, pairs, directions), directed=True)

    def is_rigid(self, pairs):
        directions = reference.exact_directions(self.points, pairs)
        motions = reference.null_space(reference.laplacian(self.nodes, pairs, directions))
        return motions.shape[1] == self.dimension + 1


@pytest.fixture(scope="module")
def cases():
    return [Case(seed) for seed in range(160)]


@pytest.fixture(scope="module")
def localizable(cases):
    chosen = [case for case in cases if not case.sliding]
    assert 40 < len(chosen) < len(cases) - 40
    return chosen


@pytest.fixture(scope="module")
def reports(cases):
    return [(case, check(case.network, suggest=False)) for case in cases]


@pytest.mark.parametrize("name", EXPECTED)
def test_the_networks_of_the_figures(name):
    report = check(load(path_of(name))).as_dict()
    expected = {
        **EXPECTED[name],
        "lambda_min": pytest.approx(EXPECTED[name]["lambda_min"], abs=1e-6),
    }
    assert {key: report[key] for key in expected} == expected


def test_lemmas_2_and_3_the_laplacian_and_its_blocks(cases):
    for case in cases:
        matrix = paper.bearing_laplacian(case.edges)
        assert np.allclose(matrix, case.matrix)
        assert np.linalg.eigvalsh(matrix)[0] > -1e-12
        translations = np.tile(np.eye(case.dimension), (case.nodes, 1))
        assert np.allclose(matrix @ np.column_stack([translations, case.points.ravel()]), 0)
        own, coupling = paper.follower_blocks(case.edges, case.followers)
        anchors, followers = np.split(case.points.ravel(), [case.first])
        assert np.allclose(own, case.matrix[case.first :, case.first :])
        assert np.allclose(own @ followers + coupling @ anchors, 0)


def test_the_rigidity_matrix_is_the_jacobian_and_shares_the_laplacians_null_space(cases):
    for case in cases:
        matrix = paper.rigidity_matrix(case.edges, case.points)
        nudge = 1e-6 * case.rng.normal(size=case.points.shape)
        ahead, behind = (
            reference.exact_directions(case.points + step, case.pairs) for step in (nudge, -nudge)
        )
        assert np.allclose(matrix @ nudge.ravel(), (ahead - behind).ravel() / 2, atol=1e-12)
        motions = paper.infinitesimal_motions(case.edges)
        assert np.allclose(matrix @ motions, 0)
        assert motions.shape[1] == case.points.size - np.linalg.matrix_rank(matrix, 1e-9)


def test_theorem_1_the_verdict_names_exactly_the_followers_that_slide(reports):
    for case, report in reports:
        assert report.unlocalizable == case.sliding
        assert report.verdict == ("not_localizable" if case.sliding else "localizable")
        smallest = np.linalg.eigvalsh(case.matrix[case.first :, case.first :])[0]
        assert report.lambda_min == pytest.approx(smallest, abs=1e-9)


def test_theorem_1_and_lemma_1_the_closed_form_gives_the_truth(cases):
    for case in cases:
        positions = solve(case.network, "linear").positions
        for name, point in zip(case.network.names, case.points, strict=True):
            if name in case.sliding:
                assert positions[name] is None
            else:
                assert positions[name] == pytest.approx(point, abs=1e-6)


def test_lemma_4_the_linear_solution_is_the_least_squares_minimum(localizable):
    for case in localizable:
        noisy = reference.turned(case.directions, 0.01, case.rng)
        network = replace(case.network, directions=noisy, bearing_max_error_deg=0.01)
        incidence = np.eye(case.nodes)[case.pairs[:, 1]] - np.eye(case.nodes)[case.pairs[:, 0]]
        projections = [np.eye(case.dimension) - np.outer(line, line) for line in noisy]
        rows = np.vstack([np.kron(*parts) for parts in zip(incidence, projections, strict=True)])
        right = -rows[:, : case.first] @ case.points[: case.anchors].ravel()
        best = np.linalg.lstsq(rows[:, case.first :], right, rcond=None)[0]
        found = np.concatenate(list(solve(network, "linear").positions.values()))
        assert np.allclose(found[case.first :], best, atol=1e-7)


def test_theorem_2_every_motion_moves_an_anchor(cases):
    for case in cases:
        motions = paper.infinitesimal_motions(case.edges)
        moves_an_anchor = np.linalg.matrix_rank(motions[: case.first], 1e-8) == motions.shape[1]
        assert moves_an_anchor == (not case.sliding)


def test_rigidity_and_the_augmented_network(reports):
    for case, report in reports:
        joined = np.vstack([case.pairs, np.column_stack(np.triu_indices(case.anchors, 1))])
        assert report.nullity == reference.null_space(case.matrix).shape[1]
        assert report.rigid == case.is_rigid(case.pairs)
        assert report.augmented_rigid == case.is_rigid(joined)


def test_corollaries_1_to_3_and_theorem_3(reports):
    for case, report in reports:
        assert report.least_anchors == -(-report.nullity // case.dimension) >= 2
        if not case.sliding:
            assert case.anchors >= report.least_anchors
        if case.anchors >= 2 and (report.rigid or report.augmented_rigid):
            assert not case.sliding
        if case.anchors == 2:
            assert report.augmented_rigid == (not case.sliding)


def test_theorem_4_the_flow_is_the_protocol(cases):
    for case in cases[:10]:
        start = case.points + case.rng.normal(size=case.points.shape) * case.followers[:, None]

        def rates(_, state, case=case):
            return -(case.matrix @ state) * np.repeat(case.followers, case.dimension)

        integrated = solve_ivp(rates, (0, 2), start.ravel(), rtol=1e-9, atol=1e-9).y[:, -1]
        flow = paper.protocol_flow(case.edges, case.followers, start, 2.0)
        assert np.allclose(flow.ravel(), integrated, atol=1e-6)


def test_theorem_4_it_converges_from_anywhere_just_when_localizable(cases):
    for case in cases:
        start = case.points + case.rng.normal(size=case.points.shape) * case.followers[:, None]
        end = paper.protocol_flow(case.edges, case.followers, start, 1e8)
        assert np.allclose(end, case.points, atol=1e-4) == (not case.sliding)


def test_lemma_5_projections_differ_by_the_sine(cases):
    for case in cases:
        angle = case.rng.uniform(0, 180)
        turned = replace(case.edges, directions=reference.turned(case.directions, angle, case.rng))
        gaps = np.linalg.norm(turned.projections() - case.edges.projections(), 2, axis=(1, 2))
        assert np.allclose(gaps, np.sin(np.radians(angle)))


def test_lemma_6_epsilon_limits_the_change_in_the_blocks(cases):
    for case in cases:
        angle = case.rng.uniform(0, 40)
        measured = case.both_ways(angle)
        epsilon = paper.total_error(measured, case.followers, np.radians(angle))
        neighbours = np.count_nonzero(case.pairs >= case.anchors)
        assert epsilon == pytest.approx(2 * neighbours * np.sin(np.radians(angle)))
        assert paper.total_error(case.edges, case.followers, np.radians(angle)) == pytest.approx(
            epsilon
        )
        own, coupling = paper.follower_blocks(measured, case.followers)
        true_rows = case.matrix[case.first :]
        assert np.linalg.norm(own - true_rows[:, case.first :], 2) <= epsilon + 1e-12
        assert np.linalg.norm(coupling - true_rows[:, : case.first], 2) <= epsilon / 2 + 1e-12


def test_theorems_5_and_6_below_lambda_min_it_is_stable_and_near(localizable):
    for case in localizable:
        smallest = np.linalg.eigvalsh(case.matrix[case.first :, case.first :])[0]
        epsilon = case.rng.uniform(0.1, 0.99) * smallest
        angle = np.degrees(np.arcsin(epsilon / 2 / np.count_nonzero(case.pairs >= case.anchors)))
        edges = case.both_ways(angle)
        matrix = reference.laplacian(case.nodes, edges.ends, edges.directions, directed=True)
        slowest = np.linalg.eigvals(matrix[case.first :, case.first :]).real.min()
        assert paper.stability_margin(edges, case.followers) == pytest.approx(slowest)
        assert slowest > 0

        limit = reference.linear_solution(
            case.points, case.anchors, edges.ends, edges.directions, directed=True
        )
        error = np.linalg.norm(limit - case.points)
        assert error <= paper.sensitivity_bound(epsilon, smallest, case.points, case.followers)
        assert paper.sensitivity_bound(smallest, smallest, case.points, case.followers) is None


@pytest.mark.parametrize("share", [True, False])
def test_theorem_6_holds_without_the_truth(localizable, share):
    bounded = 0
    for case in localizable:
        edges = case.both_ways(0.01)
        network = replace(
            case.network,
            sightings=edges.ends,
            directions=edges.directions,
            truth={},
            bearing_max_error_deg=0.01,
            share_bearings=share,
        )
        report = check(network, suggest=False)
        assert (report.paper_bound is None) == (report.epsilon >= report.lambda_min)
        if report.paper_bound is not None:
            bounded += 1
            error = np.array(list(report.linear_positions.values())) - case.points
            assert np.linalg.norm(error) <= report.paper_bound
    assert bounded > 30


def test_anchor_errors_spread_linearly_and_keep_shifts_and_scalings(localizable):
    for case in localizable:
        influence = paper.anchor_influence(case.edges, case.followers)
        errors = case.rng.normal(size=case.points.shape)
        moved = reference.linear_solution(
            case.points + errors, case.anchors, case.pairs, case.directions
        )
        spread = influence @ errors[: case.anchors].ravel()
        assert np.allclose(spread, (moved - case.points)[case.anchors :].ravel())
        similar = 0.2 * case.points + errors[0]
        anchors, followers = np.split(similar.ravel(), [case.first])
        assert np.allclose(influence @ anchors, followers)
