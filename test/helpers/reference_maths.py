"""Slow and plain calculations that share no code with the package, and networks to try them on."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import spsolve

from bearing_localization import Network


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def exact_directions(points, pairs):
    return unit(points[pairs[:, 1]] - points[pairs[:, 0]])


def turned(directions, error_deg, rng):
    """Each direction turned by exactly the error, to a random side."""
    return turned_towards(directions, rng.normal(size=directions.shape), error_deg)


def turned_towards(directions, sides, error_deg):
    for _ in range(2):  # Once leaves rounding behind where a side is nearly along its direction.
        sides = unit(sides - directions * np.sum(sides * directions, axis=1, keepdims=True))
    angle = np.radians(error_deg)
    return directions * np.cos(angle) + sides * np.sin(angle)


def network_of(points, anchors, pairs, directions=None, **settings):
    names = tuple(f"n{number}" for number in range(len(points)))
    if directions is None:
        directions = exact_directions(points, pairs)
    truth = dict(zip(names[anchors:], points[anchors:], strict=True))
    return Network(names, points[:anchors], pairs, directions, truth=truth, **settings)


def measured(network, error_deg, rng):
    """The network with every bearing off by exactly the error, which it declares."""
    pairs, _ = network.bearings()
    directions = turned(exact_directions(network.true_positions(), pairs), error_deg, rng)
    return replace(network, sightings=pairs, directions=directions, bearing_max_error_deg=error_deg)


def with_outliers(network, share, rng):
    """Some directions replaced by random ones, and a mask of those."""
    wrong = rng.permutation(len(network.sightings)) < share * len(network.sightings)
    random = unit(rng.normal(size=network.directions.shape))
    return replace(network, directions=np.where(wrong[:, None], random, network.directions)), wrong


def small_network(rng, *, on_grid=False):
    """Points, the number of anchors and pairs. About half of these networks are localizable.

    Points on a grid make many lines parallel, which is where counting edges goes wrong.
    """
    dimension, nodes = rng.integers(2, 5), rng.integers(4, 10)
    if on_grid:
        cells = rng.choice(3**dimension, nodes, replace=False)
        points = np.column_stack(np.unravel_index(cells, (3,) * dimension)).astype(float)
    else:
        points = rng.uniform(0, 10, (nodes, dimension))
    pairs = rng.permutation(np.column_stack(np.triu_indices(nodes, 1)))
    return points, int(rng.integers(1, 4)), pairs[: rng.integers(nodes, 5 * nodes // 2)]


def laplacian(nodes, pairs, directions, *, directed=False):
    dimension = directions.shape[1]
    matrix = np.zeros((nodes, dimension, nodes, dimension))
    for (i, j), direction in zip(pairs, directions, strict=True):
        projection = np.eye(dimension) - np.outer(direction, direction)
        for a, b in [(i, j)] if directed else [(i, j), (j, i)]:
            matrix[a, :, a] += projection
            matrix[a, :, b] -= projection
    return matrix.reshape(nodes * dimension, -1)


def linear_solution(points, anchors, pairs, directions, *, directed=False):
    matrix = laplacian(len(points), pairs, directions, directed=directed)
    known = points[:anchors].ravel()
    rows = matrix[len(known) :]
    followers = np.linalg.solve(rows[:, len(known) :], -rows[:, : len(known)] @ known)
    return np.concatenate([known, followers]).reshape(points.shape)


def null_space(matrix):
    _, sizes, axes = np.linalg.svd(matrix)
    return axes[np.count_nonzero(sizes > 1e-11) :].T


def sliding(points, anchors, pairs):
    """The names of the followers that some motion of the true network moves."""
    matrix = laplacian(len(points), pairs, exact_directions(points, pairs))
    first = anchors * points.shape[1]
    moves = np.abs(null_space(matrix[first:, first:])).sum(axis=1).reshape(-1, points.shape[1])
    return [f"n{anchors + follower}" for follower in np.flatnonzero(moves.sum(axis=1) > 1e-7)]


def gauss_newton_from_truth(network):
    """The positions nearest the truth at which the angular error is least.

    At this optimum a few very short edges can have no length at all. Plain Gauss-Newton stalls on
    the way there, so each sighting's miss is divided by √(length² + (1 cm)²), not by the length.
    """
    points, (tails, heads) = network.true_positions(), network.sightings.T
    dimension, first = network.dimension, network.anchor_positions.size
    identity = sparse.identity(len(points), format="csr")
    incidence = sparse.kron(identity[heads] - identity[tails], np.eye(dimension), format="csc")
    starts = np.arange(len(tails) + 1)

    def misses(offsets):
        along = np.sum(offsets * network.directions, axis=1, keepdims=True)
        lengths = np.sqrt(np.sum(offsets**2, axis=1, keepdims=True) + 0.01**2)
        return (offsets - np.maximum(along, 0) * network.directions) / lengths

    def cost(trial):
        return np.sum(misses(trial[heads] - trial[tails]) ** 2)

    for _ in range(200):
        offsets = points[heads] - points[tails]
        slopes = [misses(offsets + h) - misses(offsets - h) for h in 1e-7 * np.eye(dimension)]
        blocks = sparse.bsr_matrix((np.stack(slopes, axis=2) / 2e-7, starts[:-1], starts))
        jacobian = blocks @ incidence[:, first:]
        step = spsolve((jacobian.T @ jacobian).tocsc(), -jacobian.T @ misses(offsets).ravel())
        step = np.concatenate([np.zeros(first), step]).reshape(points.shape)
        before = cost(points)
        while cost(points + step) > before:
            step /= 2
        points = points + step
        if before - cost(points) < 1e-9 * before:
            break
    return points


def rmse(network, positions):
    """Over the followers that have a position."""
    errors = [
        positions[name] - truth
        for name, truth in network.truth.items()
        if positions[name] is not None
    ]
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))


def corridor(nodes, dimension, width, reach, sigma_deg, seed, anchors=2):
    """Nodes a metre apart that stray from a line by `width`, each seeing the next `reach`.

    Two anchors stand at the ends, and any others in between.
    """
    rng = np.random.default_rng(seed)
    points = rng.normal(0, width, (nodes, dimension))
    points[:, 0] = np.arange(nodes) + rng.uniform(-0.4, 0.4, nodes)
    first = np.linspace(0, nodes - 1, anchors).astype(int)
    order = np.concatenate([first, np.setdiff1d(np.arange(nodes), first)])
    pairs = np.column_stack(np.triu_indices(nodes, 1))
    pairs = np.argsort(order)[pairs[pairs[:, 1] - pairs[:, 0] <= reach]]
    exact = exact_directions(points[order], pairs)
    noisy = unit(exact + rng.normal(0, np.radians(sigma_deg), exact.shape))
    limits = {"bearing_sigma_deg": sigma_deg, "bearing_max_error_deg": 3 * sigma_deg}
    return network_of(points[order], anchors, pairs, noisy, **limits)


def derivative(function, at):
    rows = range(len(function(at)))
    return np.array([approx_fprime(at, lambda x, row=row: function(x)[row], 1e-7) for row in rows])
