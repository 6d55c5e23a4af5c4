"""Seeded attempts to break what `check` guarantees. The benchmark runs many more than the tests."""

from dataclasses import replace

import numpy as np
import reference_maths as reference
from paper_networks import NOT_LOCALIZABLE, path_of

from bearing_localization import check, load, solve
from bearing_localization.sim.random_networks import random_network


def singular_network(rng):
    """One of the paper's, or a random one; always with the names of its sliding followers."""
    if rng.random() < 0.4:
        network = load(path_of(rng.choice(NOT_LOCALIZABLE)))
        points, anchors, pairs = network.true_positions(), network.anchor_count, network.planned
    else:
        points, anchors, pairs = reference.small_network(rng, on_grid=rng.random() < 0.6)
    sliding = reference.sliding(points, anchors, pairs)
    if not sliding:
        return singular_network(rng)
    return reference.network_of(points, anchors, pairs), sliding


def is_false_proof(seed, spoil=reference.measured):
    """Whether a sliding follower passes as localizable, with every bearing at its worst error."""
    rng = np.random.default_rng(seed)
    network, sliding = singular_network(rng)
    network = spoil(network, rng.choice([0.01, 1.0, 3.0, 10.0]), rng)
    report = check(replace(network, share_bearings=rng.random() < 0.8), suggest=False)
    unplaced = solve(network).unlocalizable
    return report.verdict == "localizable" or bool(
        set(sliding) - (set(report.unlocalizable) & set(unplaced))
    )


def against_one_robot(network, error_deg, rng):
    """Every bearing off by the full error, to the side that moves one follower furthest."""
    points, pairs, anchors = network.true_positions(), network.sightings, network.anchor_count
    directions = reference.exact_directions(points, pairs)
    first = network.anchor_positions.size
    push = np.zeros_like(points)
    push[rng.integers(anchors, len(points))] = rng.normal(size=network.dimension)
    matrix = reference.laplacian(len(points), pairs, directions)[first:, first:]
    response = np.concatenate([np.zeros(first), np.linalg.pinv(matrix) @ push.ravel()[first:]])
    response = response.reshape(points.shape)
    sides = response[pairs[:, 1]] - response[pairs[:, 0]] + 1e-9 * rng.normal(size=directions.shape)
    directions = reference.turned_towards(directions, sides, error_deg)
    return replace(network, directions=directions, bearing_max_error_deg=error_deg)


def surveyed(network, sigma, rng):
    """Every anchor listed off by the full 3σ that bounds allow."""
    errors = 3 * sigma * reference.unit(rng.normal(size=network.anchor_positions.shape))
    listed = network.anchor_positions + errors
    return replace(network, anchor_positions=listed, anchor_sigma_m=sigma)


def mixed(network, error_deg, rng):
    """Each observer has its own worst error, up to this one, and all its bearings are off by it."""
    shares = rng.choice([0.05, 0.3, 1.0], len(network.names))
    points, pairs = network.true_positions(), network.bearings()[0]
    exact = reference.exact_directions(points, pairs)
    sines = np.sin(np.radians(error_deg)) * shares[pairs[:, :1]]
    aside = reference.turned_towards(exact, rng.normal(size=exact.shape), 90)
    return replace(
        network,
        sightings=pairs,
        directions=exact * np.sqrt(1 - sines**2) + aside * sines,
        bearing_sigma_deg=error_deg / 3,
        bearing_max_error_deg=error_deg,
        error_shares={name: (s, s) for name, s in zip(network.names, shares, strict=True)},
    )


def shares_of_bounds(seed, anchor_sigma=0.0, spoil=None):
    """Each true error over its bound, for the linear and the refined solution."""
    rng = np.random.default_rng(seed)
    nodes, dimension, anchors = rng.integers(8, 30), rng.integers(2, 5), rng.integers(2, 5)
    network = random_network(nodes, dimension, rng.integers(3, 7), anchors, 0.0, seed)
    spoil = spoil or (against_one_robot if seed % 2 else reference.measured)
    network = spoil(network, rng.choice([0.1, 1.0, 3.0]), rng)
    if anchor_sigma:
        network = surveyed(network, anchor_sigma, rng)
    report = check(replace(network, truth={}, share_bearings=rng.random() < 0.8), suggest=False)
    return [
        np.linalg.norm(positions[name] - network.truth[name]) / bound
        for positions in (report.linear_positions, solve(network).positions)
        for name, bound in report.error_bounds.items()
        if bound is not None and positions[name] is not None
    ]


FAULTS = ("healthy", "swapped", "moved 10 m", "moved 2 m", "outliers")


def faulty_network(fault, anchors, seed):
    """30 nodes at 0.5°, in 2-D or 3-D: as they are, with the fault, and the anchors to blame."""
    rng, dimension = np.random.default_rng([seed, 1]), 2 + seed % 2
    clean = random_network(30, dimension, 2 + 2 * dimension, anchors, 0.5, seed)
    listed = clean.anchor_positions.copy()
    if fault == "swapped":
        listed[[0, 1]] = listed[[1, 0]]
        return clean, replace(clean, anchor_positions=listed), {"n0", "n1"}
    if fault.startswith("moved"):
        listed[0] += float(fault.split()[1]) * reference.unit(rng.normal(size=dimension))
        return clean, replace(clean, anchor_positions=listed), {"n0"}
    return clean, reference.with_outliers(clean, 0.05 * (fault == "outliers"), rng)[0], set()
