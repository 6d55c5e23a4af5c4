"""Measures `check` and `solve`.

python benchmarks/central.py [speed] [accuracy] [guarantees] [faults]

`speed` and `faults` need the `gtsam` package, which the product does not.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bearing_localization import check, load, solve
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Bearing
from bearing_localization.io.files.csv_network import write_network_csv
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.sim.random_networks import random_network
from bearing_localization.sim.standing import sightings_of

# The reference calculations and the trials are those of the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "helpers"))
import noisy_trials
import real_graphs
import reference_maths as reference
from paper_networks import path_of

# A child's peak memory starts at its parent's, so a small process stands in between.
_MEASURED_RUN = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-m", "bearing_localization", *sys.argv[1:]], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def run_command(command, network):
    """The whole command, from CSV: its JSON, and seconds, CPU seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        bearings, anchors = Path(folder, "bearings.csv"), Path(folder, "anchors.csv")
        write_network_csv(network, bearings, anchors)
        words = [command, bearings, "--anchors", anchors, "--json"]
        output = subprocess.check_output([sys.executable, "-c", _MEASURED_RUN, *words], text=True)
    result, costs = output.splitlines()
    return json.loads(result), [float(cost) for cost in costs.split()]


def run_gtsam(network, huber=False):
    """Only its solve is timed. It finds a shape, which is then shifted and scaled to the anchors.

    Given the anchors as known offsets instead, it is slower and can miss the optimum.
    """
    import gtsam

    noise = gtsam.noiseModel.Isotropic.Sigma(2, np.radians(network.bearing_sigma_deg))
    if huber:
        noise = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber(1.345), noise)
    bearings = [
        gtsam.BinaryMeasurementUnit3(a, b, gtsam.Unit3(direction), noise)
        for (a, b), direction in zip(network.sightings.tolist(), network.directions, strict=True)
    ]
    start, start_cpu = time.perf_counter(), time.process_time()
    values = gtsam.TranslationRecovery().run(bearings, 1.0)
    costs = [time.perf_counter() - start, time.process_time() - start_cpu]
    shape = np.array([values.atPoint3(node) for node in range(len(network.names))])
    shape -= shape[: network.anchor_count].mean(axis=0)
    seen = shape[: network.anchor_count]
    scale = np.sum(seen * network.anchor_positions) / np.sum(seen**2)
    return dict(zip(network.names, network.origin + scale * shape, strict=True)), costs


def speed():
    def show(what, outcome, costs):
        memory = f", {costs[2]:.0f} MB" if costs[2:] else ""
        print(f"{what}: {costs[0]:.2f} s, {costs[1]:.2f} s CPU{memory}; {outcome}")

    for nodes in (1000, 10_000, 100_000):
        network = random_network(nodes, 3, 8, nodes // 50, 1.0, seed=0)
        result, costs = run_command("solve", network)
        rmse = reference.rmse(network, result["positions"])
        show(f"{nodes} solve", f"RMSE {rmse:.4f} m, {len(result['unlocalizable'])} null", costs)
        result, costs = run_command("check", network)
        show(f"{nodes} check", result["verdict"], costs)
        if nodes <= 10_000:
            positions, costs = run_gtsam(network)
            show(f"{nodes} GTSAM", f"RMSE {reference.rmse(network, positions):.4f} m", costs)
    for dimension, nearest in [(2, 6), (3, 8), (3, 3), (3, 99)]:
        networks = (random_network(100, dimension, nearest, 4, 1.0, seed) for seed in range(5))
        times = 1000 * np.concatenate([monitor_passes(network) for network in networks])
        print(
            f"monitor pass, 100 robots, {dimension}-D, k = {nearest}: "
            f"median {np.median(times):.0f} ms, most {times.max():.0f} ms"
        )


def monitor_passes(network):
    """Seconds for each of ten reviews in a row, after one that loads the libraries."""
    monitor, times = Monitor(Fleet(network)), []
    for now in range(1, 12):
        for observer, target, direction in sightings_of(network):
            monitor.sense(now, observer, Bearing(now, "map", target, direction))
        start = time.perf_counter()
        monitor.review(now)
        times.append(time.perf_counter() - start)
    return times[1:]


def accuracy():
    shapes = [(300, 2, 6), (300, 2, 8), (1000, 2, 6), (1000, 2, 8), (300, 3, 8), (1000, 3, 8)]
    for nodes, dimension, nearest in shapes:
        ratios, linear, proven_at_9 = [], [], 0
        for seed in range(10):
            network = random_network(nodes, dimension, nearest, 2, 3.0, seed)
            proven_at_9 += not solve(network, "linear").unlocalizable
            network = replace(network, bearing_max_error_deg=3.0)
            solution = solve(network)
            if not solution.unlocalizable:
                optimum = zip(
                    network.names, reference.gauss_newton_from_truth(network), strict=True
                )
                best = reference.rmse(network, dict(optimum))
                ratios.append(reference.rmse(network, solution.positions) / best)
                linear.append(reference.rmse(network, solve(network, "linear").positions) / best)
        print(
            f"{nodes} nodes, {dimension}-D, k = {nearest}: of 10, fully placed {proven_at_9} at 9° "
            f"and {len(ratios)} at 3°; RMSE over optimum: refined at most {max(ratios):.3f}, "
            f"linear median {np.median(linear):.1f}"
        )
    ratios, counts = [], np.zeros(4, dtype=int)
    for seed in range(10):
        clean = random_network(1000, 3, 8, 20, 1.0, seed)
        spoiled, wrong = reference.with_outliers(clean, 0.1, np.random.default_rng([seed, 1]))
        solution = solve(spoiled, robust=True)
        baseline = reference.rmse(clean, solve(clean).positions)
        ratios.append(reference.rmse(clean, solution.positions) / baseline)
        planted = {(clean.names[a], clean.names[b]) for a, b in clean.sightings[wrong]}
        found = set(solution.rejected)
        counts += [
            len(x) for x in (planted, planted - found, found - planted, solution.unlocalizable)
        ]
    print(f"robust: RMSE over clean {min(ratios):.2f} to {max(ratios):.2f}")
    print("robust: {} outliers, {} missed, {} good sightings rejected, {} null".format(*counts))


def guarantees():
    print(f"false proofs in 3000 trials: {sum(map(noisy_trials.is_false_proof, range(3000)))}")
    for survey in (0.0, 0.1):
        shares = np.concatenate(
            [noisy_trials.shares_of_bounds(seed, survey) for seed in range(1000)]
        )
        print(
            f"bounds, anchor_sigma_m {survey}: {np.sum(shares > 1)} of "
            f"{len(shares)} exceeded; the largest error is {shares.max():.4f} of its bound"
        )
    rng = np.random.default_rng(0)
    for error in (0.1, 0.3, 1.0, 3.0):
        cube = reference.measured(load(path_of("fig3f")), error, rng)
        report = check(cube)
        actual = np.linalg.norm(list(report.linear_positions.values()) - cube.true_positions())
        bound = np.linalg.norm(list(report.error_bounds.values()))
        print(f"cube, {error}°: error {actual:.3f}, bound {bound:.3f}, paper {report.paper_bound}")
    for dimension, nearest in [(2, 6), (2, 8), (3, 6), (3, 8)]:
        networks = (random_network(100, dimension, nearest, 4, 0.0, seed) for seed in range(20))
        reports = [check(reference.measured(network, 1.0, rng)) for network in networks]
        proven = [report for report in reports if report.verdict == "localizable"]
        bounds = [bound for report in proven for bound in report.error_bounds.values()]
        tolerated = [report.tolerated_error_deg for report in proven]
        print(
            f"100 nodes, {dimension}-D, k = {nearest}, 1°: {len(proven)} of 20 localizable, "
            f"tolerating {min(tolerated):.1f}° to {max(tolerated):.1f}°; {bounds.count(None)} "
            f"robots without a bound, median {np.median(list(filter(None, bounds))):.2f} m"
        )


def faults():
    for fault in noisy_trials.FAULTS:
        for anchors in (2, 3, 6):
            outcomes = Counter()
            for seed in range(50):
                clean, faulty, culprits = noisy_trials.faulty_network(fault, anchors, seed)
                solution = solve(faulty)
                named = {s.name for s in solution.suspects if s.part == "position"}
                outcomes["any suspect"] += bool(solution.suspects)
                outcomes["anchors named exactly"] += named == culprits
                outcomes["among others"] += named > culprits
                allowed = 3 * worst_error(clean, solve(clean).positions) + 0.5
                outcomes["a position far off"] += worst_error(clean, solution.positions) > allowed
            print(f"{fault}, {anchors} anchors, of 50: {dict(outcomes)}")
    for moved in (0, 3):
        network = random_network(100, 3, 8, 4, 1.0, seed=0)
        network.anchor_positions[0, 0] += moved
        times = timeit.repeat(
            partial(check, network, suggest=False), timer=time.process_time, number=1
        )
        print(f"check, 100 nodes, an anchor {moved} m off: {1000 * np.median(times):.0f} ms CPU")
    if not real_graphs.FOLDER.is_dir():
        print(f"real graphs: skipped, as {real_graphs.FOLDER} is missing")
        return
    for name, sigma in (("repeated_tag", 1.0), ("ladybug_pairs", 0.3)):
        network = real_graphs.graph(name, sigma)
        for robust in (False, True):
            solution = solve(network, robust=robust)
            print(
                f"{name}, robust {robust}: {len(solution.unlocalizable)} of "
                f"{len(network.followers)} null; RMSE of positions "
                f"{reference.rmse(network, solution.positions):.4f}, of estimates "
                f"{reference.rmse(network, solution.estimates):.4f}"
            )
    errors = [reference.rmse(network, run_gtsam(network, huber=True)[0]) for _ in range(11)]
    print(f"ladybug_pairs, GTSAM with a Huber loss, 11 starts: {np.sort(errors).round(3)}")


def worst_error(network, positions):
    placed = (name for name in network.followers if positions[name] is not None)
    return max((math.dist(positions[name], network.truth[name]) for name in placed), default=0.0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, accuracy, guarantees, faults)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"== {name}, at a load of {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
        parts[name]()
