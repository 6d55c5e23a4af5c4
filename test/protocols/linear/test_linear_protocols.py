"""`projection` and `accelerated`, against dense linear algebra."""

from itertools import islice

import numpy as np
import pytest
from paper_networks import EXPECTED, LOCALIZABLE, NOT_LOCALIZABLE, path_of
from standing_robots import STILL, look, next_time, robot_among

from bearing_localization import solve
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.readings import Bearing
from bearing_localization.fleet.settings import PROTOCOLS, Settings
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.sim import standing
from bearing_localization.sim.links import LinkedFleet
from bearing_localization.sim.random_networks import perturb, random_network

LINEAR = ["projection", "accelerated"]


def after(rounds, fleet, **links):
    linked = standing.patient_links(fleet, **links)
    return next(islice(standing.rounds_of(fleet, linked), rounds - 1, None))


def positions_of(estimates, fleet):
    return np.array([estimates[name].position for name in fleet.network.followers])


def dense_solution(network, both_ways=True):
    nodes, dimension = len(network.names), network.dimension
    matrix = np.zeros((nodes, dimension, nodes, dimension))
    for (i, j), g in zip(*network.bearings(), strict=True):
        for row, other in ((i, j), (j, i))[: 1 + both_ways]:
            matrix[row, :, row] += np.eye(dimension) - np.outer(g, g)
            matrix[row, :, other] -= np.eye(dimension) - np.outer(g, g)
    known = network.anchor_positions.size
    rows = matrix.reshape(nodes * dimension, -1)[known:]
    pull = -rows[:, :known] @ network.anchor_positions.ravel()
    return np.linalg.solve(rows[:, known:], pull).reshape(-1, dimension)


def seen_both_ways(network, seed):
    pairs, directions = network.bearings()
    noisy = perturb(np.vstack([directions, -directions]), 2.0, np.random.default_rng(seed))
    return Network(
        network.names, network.anchor_positions, np.vstack([pairs, pairs[:, ::-1]]), noisy
    )


@pytest.mark.slow
@pytest.mark.parametrize("protocol", LINEAR)
@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_noisy_one_way_sightings_give_the_least_squares_answer(protocol, dimension):
    fleet = Fleet(random_network(9, dimension, 6, 3, 2.0, dimension)).with_settings(
        protocol=protocol
    )
    found = positions_of(after(900, fleet, loss=0.2, delay=2), fleet)
    assert found == pytest.approx(dense_solution(fleet.network), abs=1e-4)


@pytest.mark.parametrize("protocol", LINEAR)
def test_mutual_sightings_are_fused_into_one_direction(protocol):
    mutual = seen_both_ways(load_fleet(path_of("fig3f")).network, seed=1)
    there, back = np.split(mutual.directions, 2)
    mean = (there - back) / np.linalg.norm(there - back, axis=1, keepdims=True)
    fused = Network(mutual.names, mutual.anchor_positions, mutual.sightings[: len(mean)], mean)
    fleet = Fleet(mutual).with_settings(protocol=protocol)
    assert positions_of(after(300, fleet), fleet) == pytest.approx(dense_solution(fused), abs=1e-6)


def test_without_sharing_it_is_the_papers_unsymmetric_case():
    network = seen_both_ways(load_fleet(path_of("fig3f")).network, seed=1)
    fleet = Fleet(network).with_settings(share_bearings=False)
    expected = dense_solution(network, both_ways=False)
    assert positions_of(after(300, fleet), fleet) == pytest.approx(expected, abs=1e-6)
    assert abs(expected - dense_solution(network)).max() > 0.01


def test_without_sharing_a_robot_that_is_only_seen_has_no_fix():
    bearings = [("a", "r", [1, 1]), ("b", "r", [-1, 1])]
    fleet = Fleet(Network.build({"a": [0, 0], "b": [2, 0]}, bearings))
    assert after(100, fleet)["r"].position == pytest.approx([1, 1])
    assert after(100, fleet.with_settings(share_bearings=False))["r"].covariance.trace() > 100


@pytest.mark.slow
@pytest.mark.parametrize("protocol", LINEAR)
@pytest.mark.parametrize("seed", range(6))
def test_bad_links_and_the_largest_gain_never_make_it_diverge(protocol, seed):
    network = random_network(8, 2 + seed % 2, 5, 3, 3.0, seed)
    fleet = Fleet(network).with_settings(protocol=protocol, gain=0.99)
    linked = standing.patient_links(fleet, loss=0.14 * seed, delay=6 - seed, seed=seed)
    goal = dense_solution(network)
    rounds = islice(standing.rounds_of(fleet, linked), 500)
    errors = [np.linalg.norm(positions_of(estimates, fleet) - goal) for estimates in rounds]
    start = np.linalg.norm(network.anchor_positions.mean(axis=0) - goal)
    assert max(errors) < 2 * start
    assert errors[-1] < start / 20


@pytest.mark.parametrize("gain", [1, 1.5, 0, -0.5, float("nan")])
def test_an_unstable_gain_is_refused(gain):
    with pytest.raises(InputError, match=r"gain is .*from 0\.001 to 0\.99"):
        Settings(gain=gain)


@pytest.mark.long
def test_accelerated_needs_a_tenth_of_the_rounds():
    network = random_network(50, 2, 6, 4, 1.0, seed=1)
    goal = dense_solution(network)

    def error(protocol, rounds):
        fleet = Fleet(network).with_settings(protocol=protocol)
        return np.linalg.norm(positions_of(after(rounds, fleet), fleet) - goal)

    assert error("accelerated", 60) < error("projection", 600)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("name", NOT_LOCALIZABLE)
def test_a_robot_that_nothing_pins_down_has_no_fix_even_with_noise(protocol, name):
    fleet = load_fleet(path_of(name)).with_settings(protocol=protocol)
    estimates = after(300, standing.with_bearing_errors(fleet, 1.0, seed=0))
    for robot in EXPECTED[name]["unlocalizable"]:
        assert not LinkedFleet(fleet).briefing.has_fix(estimates[robot].covariance)


@pytest.mark.parametrize("protocol", LINEAR)
def test_noise_does_not_slowly_talk_a_robot_into_a_fix(protocol):
    robot, here = robot_among(protocol=protocol, bearing_sigma_deg=5.0), np.array([5.0, 5.0])
    estimate = look(robot, here, "a", rounds=4000, noise_deg=5.0)
    assert np.linalg.norm(estimate.position - here) < estimate.covariance.trace() ** 0.5


@pytest.mark.long
@pytest.mark.parametrize("protocol", LINEAR)
def test_the_covariance_covers_the_error_that_noise_causes(protocol):
    squares = []
    for seed in range(12):
        fleet = Fleet(random_network(8, 2, 5, 3, 1.0, seed)).with_settings(protocol=protocol)
        for name, estimate in after(250, fleet).items():
            if name in fleet.network.truth:
                error = estimate.position - fleet.network.truth[name]
                squares.append(error @ np.linalg.solve(estimate.covariance, error))
    assert np.mean(np.array(squares) < 5.99) >= 0.9
    assert np.median(squares) > 0.1


@pytest.mark.parametrize("protocol", LINEAR)
def test_each_sighting_counts_with_its_observers_error(protocol):
    def run(**sigmas):
        own = {name: {"bearing_sigma_deg": sigma} for name, sigma in sigmas.items()}
        fleet = Fleet(network, own_settings=own).with_settings(protocol=protocol)
        return after(300, fleet), solve(fleet.network, "linear").positions

    bearings = [("r", "a", (-1, -1)), ("r", "b", (1, -1)), ("a", "r", (1, 1.04))]
    bearings += [("a", "seen", (1, -1)), ("b", "seen", (-1, -1))]
    network = Network.build({"a": [0, 0], "b": [10, 0]}, bearings)
    (plain, _), (rough, solution) = run(), run(a=3.0, b=3.0)
    assert rough["r"].position == pytest.approx(solution["r"], abs=1e-3)
    assert abs(rough["r"].position - 5).max() < abs(plain["r"].position - 5).max() / 4
    growth = {
        name: rough[name].covariance.trace() / plain[name].covariance.trace()
        for name in ("r", "seen")
    }
    assert growth["r"] < 1.5 and growth["seen"] > 6


@pytest.mark.slow
@pytest.mark.parametrize("name", NOT_LOCALIZABLE)
def test_the_answer_on_a_singular_network_depends_on_the_start(name):
    fleet = load_fleet(path_of(name))
    one, other = (after(300, fleet, starts=standing.random_starts(fleet, seed)) for seed in (0, 1))
    moved = [n for n in one if np.linalg.norm(one[n].position - other[n].position) > 1e-3]
    assert sorted(moved) == EXPECTED[name]["unlocalizable"]


@pytest.mark.parametrize("name", LOCALIZABLE)
def test_the_answer_on_a_localizable_network_does_not(name):
    fleet = load_fleet(path_of(name)).with_settings(protocol="accelerated")
    estimates = after(300, fleet, starts=standing.random_starts(fleet, 0))
    truth = [fleet.network.truth[robot] for robot in fleet.network.followers]
    assert positions_of(estimates, fleet) == pytest.approx(np.array(truth), abs=1e-5)


@pytest.mark.parametrize("name", ["fig3b", "fig3f"])
def test_tracking_starts_from_them_where_only_the_whole_network_holds_a_robot(name):
    fleet = load_fleet(path_of(name)).with_settings(protocol="tracking")
    briefing = LinkedFleet(fleet).briefing
    assert all(briefing.has_fix(each.covariance) for each in after(100, fleet).values())


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("scale", "origin"), [(1, [500_000, 5_400_000, 300]), (0.003, [0, 0, 0]), (500, [0, 0, 0])]
)
def test_place_and_size_do_not_matter(protocol, scale, origin):
    network = random_network(8, 3, 5, 3, 0.0, seed=0)
    moved = Network(
        network.names,
        scale * network.anchor_positions + origin,
        network.sightings,
        network.directions,
    )
    fleet = Fleet(moved).with_settings(protocol=protocol)
    estimates = after(500, fleet)
    truth = scale * np.array(list(network.truth.values())) + origin
    assert positions_of(estimates, fleet) == pytest.approx(truth, abs=1e-4 * scale, rel=0)
    briefing = LinkedFleet(fleet).briefing
    assert all(briefing.has_fix(estimate.covariance) for estimate in estimates.values())


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_odometry_carries_the_estimate_between_sightings(protocol):
    robot = robot_among(protocol=protocol, sighting_timeout_s=0.5)
    before = look(robot, np.array([4.0, 3.0]), "abc", rounds=200, odometry=True)
    facing_north = STILL._replace(velocity=(1.0, 0.0, 0.0), orientation=(0, 0, 1, 1))
    for _ in range(60):
        now = next_time(robot)
        robot.sense(now, facing_north._replace(stamp=now))
        estimate = robot.step(now).estimate
    assert estimate.position == pytest.approx([4, 6], abs=0.05)
    assert estimate.covariance.trace() > before.covariance.trace()


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_group_cut_off_from_the_anchors_loses_its_fix_and_regains_it(protocol):
    network = random_network(7, 2, 5, 2, 0.0, seed=3)
    fleet = Fleet(network).with_settings(protocol=protocol, lost_sigma_m=3.0)
    linked, sightings = LinkedFleet(fleet), standing.sightings_of(network)

    def has_fix_after(seconds, blind):
        for _ in range(20 * seconds):
            now = 1 + linked.rounds / 20
            for observer, target, direction in sightings:
                if observer not in blind:
                    linked.robots[observer].sense(now, Bearing(now, "map", target, direction))
            linked.step(now)
        return {linked.robots[name].health(now).has_fix for name in network.followers}

    assert has_fix_after(15, blind=()) == {True}
    assert has_fix_after(15, blind=network.anchors) == {False}
    assert has_fix_after(10, blind=()) == {True}


def test_a_sighting_with_the_wrong_sign_is_reported_and_costs_the_fix():
    robot = robot_among()
    for _ in range(200):
        now = next_time(robot)
        robot.sense(now, Bearing(now, "map", "a", (1.0, 1.0)))
        robot.sense(now, Bearing(now, "map", "b", (1.0, -1.0)))
        robot.step(now)
    assert "a ends up behind" in robot.health(now).problems["target_behind"]
    assert not robot.health(now).has_fix
