import numpy as np
import pytest
from drives import ROOM
from graphs import finish, site_of
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from bearing_localization.geometry.bundle.alignment import Matches, alignments, applied
from bearing_localization.geometry.bundle.bending import bend
from bearing_localization.geometry.bundle.factors import Factors
from bearing_localization.geometry.bundle.graph import FIXED, Links, Motion, Noise, euler
from bearing_localization.geometry.bundle.solver import System, costs, fit, learn_noise, open_links
from bearing_localization.geometry.bundle.start import start


def fitted(scene):
    start(graph := site_of(scene)[0].graph)
    finish(fit(graph, 20, is_rough=False))
    return graph


@pytest.fixture(scope="module")
def graph():
    graph = fitted(ROOM.but(seconds=8))
    ends = len(graph.stamps) + np.array([[0, 1]])
    graph.links = Links(ends, np.array([[1.0, 2, 3, 4, 5]]))
    return graph


def nudged(graph, unknown, by):
    graph, size = graph.copy(), graph.nodes.size
    (graph.nodes.reshape(-1) if unknown < size else graph.calibrations)[unknown % size] += by
    return graph


def test_a_bent_step_turns_a_drive_without_stretching_it(graph):
    places, step = graph.positions[:, :2] @ [1, 1j], np.zeros_like(graph.nodes)
    tangents = 1.2j * (places - places[0])
    step[:, 0], step[:, 1], step[:, 3] = tangents.real, tangents.imag, 1.2
    bend(graph, step, np.minimum(np.arange(len(step)), len(graph.stamps) - 1))
    turned = places[0] + np.exp(1.2j) * (places - places[0])
    assert places + step[:, :2] @ [1, 1j] == pytest.approx(turned)


def test_euler_angles_and_their_axes_are_scipys():
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (5, 3))
    rotations, axes = euler(angles)
    assert rotations == pytest.approx(Rotation.from_euler("ZYX", angles).as_matrix())
    for n, nudge in enumerate(1e-6 * np.eye(3)):
        turn = Rotation.from_euler("ZYX", angles + nudge) * Rotation.from_matrix(rotations).inv()
        assert turn.as_rotvec() / 1e-6 == pytest.approx(axes[..., n], abs=1e-5)


@pytest.mark.parametrize("size", [0.16, 0.0], ids=["squares", "rays"])
def test_each_jacobian_is_the_numerical_one(graph, size):
    graph = graph if size else fitted(ROOM.but(seconds=8, size=0))
    count, blocks = graph.nodes.size, Factors(graph).blocks()
    landmark = 6 * len(graph.stamps)
    for unknown in [*range(60, 66), *range(landmark, landmark + 6), *range(count, count + 18)]:
        if unknown == count + Motion.LAG:
            continue
        after, before = (Factors(nudged(graph, unknown, by)).blocks() for by in (1e-6, -1e-6))
        for name, block in blocks.items():
            jacobians, columns = block.linearized()
            ours = (jacobians * (columns == unknown)[:, None]).sum(axis=2)[:, : len(block.noises)]
            theirs = (after[name].residuals - before[name].residuals) / 2e-6
            assert ours == pytest.approx(theirs, abs=1e-2 * abs(theirs).max() + 1e-4), name


def test_the_fit_ends_at_the_least_cost(graph):
    finish(fit(graph := graph.copy(), 20, is_rough=False))
    for unknown in (60, 63, graph.nodes.size + Motion.TURN, graph.nodes.size + Motion.LAG):

        def cost(by, unknown=unknown):
            return sum(map(np.sum, costs(nudged(graph, unknown, by)).values()))

        assert cost(0) - minimize_scalar(cost, bounds=(-0.02, 0.02)).fun < 0.2


def test_drawn_errors_scatter_as_the_fits_of_new_noise_do():
    def gap(nodes, graph):
        return np.linalg.norm(np.subtract(*nodes[len(graph.stamps) + np.array([0, 1]), :3]), axis=0)

    scene, rng, gaps = ROOM.but(seconds=4, noise_px=0.64, wheels=None), np.random.default_rng(0), []
    for seed in range(12):
        start(graph := site_of(scene, arrivals=scene.arrivals(seed))[0].graph)
        graph.tolerances[:], graph.levels[:] = FIXED, (0.21, 1, 0.01, 0.01, 0.01)
        finish(fit(graph, 10, is_rough=False))
        gaps.append(gap(graph.nodes, graph))
    errors = System(graph).draw_errors(200, rng)[: graph.nodes.size].reshape(-1, 6, 200)
    assert 0.5 < gap(graph.nodes[..., None] + errors, graph).std() / np.std(gaps) < 2


def test_noise_is_learned_in_proportion():
    levels = []
    for noise_px in (0.5, 2.0):
        graph, rng = fitted(ROOM.but(seconds=8, noise_px=noise_px)), np.random.default_rng(0)
        for _ in range(5):
            learn_noise(graph, rng)
            finish(fit(graph, 3))
        levels.append(graph.levels[Noise.SHAPE])
    assert levels[1] / levels[0] == pytest.approx(4, rel=0.2)


def test_a_link_closes_unless_that_costs_too_much():
    graph = fitted(ROOM)
    landmarks = np.flatnonzero(graph.subjects >= 0)
    first, *_, again = landmarks[graph.subjects[landmarks] == 0]
    other = landmarks[graph.subjects[landmarks] == 1][0]
    weights = np.array([[500, 500, 500, 0, 0]] * 2)
    graph.links = Links(np.array([[first, again], [first, other]]), weights)
    assert open_links(graph)[:, 0].all()
    finish(fit(graph, 10))
    assert open_links(graph)[:, 0].tolist() == [False, True]


@pytest.mark.parametrize("scale", [1.0, 3.0])
def test_an_alignment_passes_over_wrong_places(scale):
    ours = np.random.default_rng(1).uniform(-5, 5, (8, 3))
    theirs = scale * Rotation.from_euler("z", 2).apply(ours) + (7, 8, 9)
    theirs[:3, :2] += [[4, 0], [0, -5], [-6, 6]]
    best = alignments(Matches(ours, theirs, np.full(8, 0.01), np.full(8, np.nan)), scale > 1)[0]
    assert best.inliers.tolist() == [False] * 3 + [True] * 5
    assert applied(best, ours)[3:] == pytest.approx(theirs[3:])
