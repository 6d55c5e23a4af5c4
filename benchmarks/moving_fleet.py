"""`tracking` and the monitor in large fleets of moving robots, beside a central filter.

python benchmarks/moving_fleet.py --robots 100 1000 [--json]
"""

from __future__ import annotations

import argparse
import gc
import json
import multiprocessing
import os
import resource
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle threads would count as CPU time.

import numpy as np
from central_filter import CentralFilter
from scipy.stats import chi2

from bearing_localization.cli.output import print_table
from bearing_localization.fleet.readings import TruePosition
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.digest import pack
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sim.links import LinkedFleet

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
from scenes import START, STEP, field_of

_SECONDS, _WARM_UP_S = 16, 8
_MOST_FOR_CENTRAL = 200


def error_of(scene, name, estimate):
    return estimate.position - scene.at(name, estimate.stamp - START)[:2]


def accuracy(scene, estimates):
    briefing = Briefing.of(scene.fleet)
    scored = [(name, each) for name, each in estimates if each.stamp > START + _WARM_UP_S]
    fixes = [(name, each) for name, each in scored if briefing.has_fix(each.covariance)]
    errors = np.array([error_of(scene, *each) for each in fixes])
    covariances = np.array([each.covariance for _, each in fixes])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    return {
        "fix": len(fixes) / len(scored),
        "rmse": np.sqrt((errors**2).sum(axis=1).mean()),
        "sigma": np.median(np.einsum("nii->n", covariances)) ** 0.5,
        "inside": np.mean(squares < chi2.ppf(0.95, 2)),
    }


def timed(action, times):
    def run(*arguments):
        began = time.process_time()
        result = action(*arguments)
        times.append(time.process_time() - began)
        return result

    return run


def distributed(scene, readings):
    linked, monitor = LinkedFleet(scene.fleet), Monitor(scene.fleet)
    estimates, rounds, passes, intakes, sizes, bounds, notes = ([] for _ in range(7))
    hear, take_digest = timed(monitor.hear, intakes), timed(monitor.take_digest, intakes)
    for robot in linked.robots.values():
        robot.step = timed(robot.step, rounds)
    for arrived, name, reading in readings:
        while (now := START + linked.rounds * STEP) < arrived:
            # A real node's garbage collector would not have to look at all other robots' objects.
            gc.freeze()
            for sender, output in linked.step(now).items():
                estimates.append((sender, output.estimate))
                notes.append(len(output.notes))
                hear(now, sender, output.estimate)
            if linked.rounds % 10 == 0:
                for robot in linked.robots.values():
                    sizes.append(len(digest := pack(robot.digest(now))))
                    take_digest(now, robot.name, digest)
                review = timed(monitor.review, passes)(now)
                bounds += [
                    (each.error_bound or np.nan, np.hypot(*error_of(scene, name, each.estimate)))
                    for name, each in review.robots.items()
                    if now > START + _WARM_UP_S
                ]
        linked.robots[name].sense(arrived, reading)
    bounds, errors = np.transpose(bounds)
    return accuracy(scene, estimates) | {
        "neighbours": np.mean(notes),
        "round_s": np.mean(rounds[len(rounds) * _WARM_UP_S // _SECONDS :]),
        "monitor_pass_s": np.median(passes[_WARM_UP_S:]),
        "slowest_pass_s": max(passes),
        "monitor_intake_s": sum(intakes) / len(passes),
        "bound": np.nanmedian(bounds),
        "bound_broken": np.mean(errors > bounds),
        "digest_bytes": np.mean(sizes),
        "peak_memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def measure(count):
    scene = field_of(count).but(seconds=_SECONDS)
    readings = [each for each in scene.arrivals() if not isinstance(each.content, TruePosition)]
    figures = distributed(scene, readings)
    if count <= _MOST_FOR_CENTRAL:
        central = CentralFilter(scene.fleet, {name: scene.at(name, 0)[:2] for name in scene.paths})
        figures |= {f"central_{k}": v for k, v in accuracy(scene, central.run(readings)).items()}
    return {"robots": count} | {key: float(f"{value:.4g}") for key, value in figures.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    # A process for each size, so that each has its own peak of memory.
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(measure, arguments.robots, chunksize=1)
    if arguments.json:
        print(json.dumps(results))
    else:
        keys = max(results, key=len)
        rows = [
            [key, *(f"{each[key]:g}" if key in each else "" for each in results)] for key in keys
        ]
        print_table(rows[0], rows[1:])


if __name__ == "__main__":
    main()
