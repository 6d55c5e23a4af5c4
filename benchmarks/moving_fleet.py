"""`tracking` and the monitor in large fleets of moving robots, beside a central filter.

python benchmarks/moving_fleet.py --robots 100 1000 [--json]
"""

from __future__ import annotations

import argparse
import gc
import json
import multiprocessing
import os
import pickle
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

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
# A fix is confidently wrong if it errs by this much, and by twice its 95 % ellipse.
_WRONG_M = 0.3


def error_of(scene, name, estimate):
    return estimate.position - scene.at(name, estimate.stamp - START)[:2]


def accuracy(scene, estimates):
    briefing = Briefing.of(scene.fleet)
    scored = [(name, each) for name, each in estimates if each.stamp > START + _WARM_UP_S]
    fixes = [(name, each) for name, each in scored if briefing.has_fix(each.covariance)]
    errors = np.array([error_of(scene, *each) for each in fixes])
    covariances = np.array([each.covariance for _, each in fixes])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    edge = chi2.ppf(0.95, 2)
    return {
        "fix": len(fixes) / len(scored),
        "rmse": np.sqrt((errors**2).sum(axis=1).mean()),
        "sigma": np.median(np.einsum("nii->n", covariances)) ** 0.5,
        "inside": np.mean(squares < edge),
        "wrong": np.mean((squares > 4 * edge) & (np.hypot(*errors.T) > _WRONG_M)),
    }


def timed(action, times):
    def run(*arguments):
        began = time.process_time()
        result = action(*arguments)
        times.append(time.process_time() - began)
        return result

    return run


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def localize(count, tape):
    """Writes on the `tape` what the monitor would hear in each second."""
    scene = field_of(count).but(seconds=_SECONDS)
    readings = [each for each in scene.arrivals() if not isinstance(each.content, TruePosition)]
    linked, estimates, rounds, notes, sizes = LinkedFleet(scene.fleet), [], [], [], []
    for robot in linked.robots.values():
        robot.step = timed(robot.step, rounds)
    for arrived, name, reading in readings:
        while (now := START + linked.rounds * STEP) < arrived:
            # A real node's garbage collector would not have to look at all other robots' objects.
            gc.freeze()
            for sender, output in linked.step(now).items():
                estimates.append((sender, output.estimate))
                notes.append(len(output.notes))
            if linked.rounds % 10 == 0:
                digests = {name: pack(robot.digest(now)) for name, robot in linked.robots.items()}
                sizes += map(len, digests.values())
                second = pickle.dumps((now, estimates[-10 * count :], digests))
                (tape / f"{linked.rounds:05}").write_bytes(second)
        linked.robots[name].sense(arrived, reading)
    figures = accuracy(scene, estimates) | {
        "neighbours": np.mean(notes),
        "round_s": np.mean(rounds[len(rounds) * _WARM_UP_S // _SECONDS :]),
        "digest_bytes": np.mean(sizes),
        "peak_memory_mb": peak_megabytes(),
    }
    if count <= _MOST_FOR_CENTRAL:
        central = CentralFilter(scene.fleet, {name: scene.at(name, 0)[:2] for name in scene.paths})
        figures |= {f"central_{k}": v for k, v in accuracy(scene, central.run(readings)).items()}
    return figures


def watch(count, tape):
    scene, passes, intakes, bounds = field_of(count), [], [], []
    monitor = Monitor(scene.fleet)
    hear, take_digest = timed(monitor.hear, intakes), timed(monitor.take_digest, intakes)
    for path in sorted(tape.iterdir()):
        now, estimates, digests = pickle.loads(path.read_bytes())
        for name, estimate in estimates:
            hear(estimate.stamp, name, estimate)
        for name, digest in digests.items():
            take_digest(now, name, digest)
        review = timed(monitor.review, passes)(now)
        for name, each in review.robots.items() if now > START + _WARM_UP_S else ():
            bounds.append(
                (each.error_bound or np.nan, np.hypot(*error_of(scene, name, each.estimate)))
            )
    bounds, errors = np.transpose(bounds)
    return {
        "monitor_pass_s": np.median(passes[_WARM_UP_S:]),
        "slowest_pass_s": max(passes),
        "monitor_intake_s": sum(intakes) / len(passes),
        "monitor_memory_mb": peak_megabytes(),
        "bound": np.nanmedian(bounds),
        "bound_broken": np.mean(errors > bounds),
    }


def measure(count):
    """The robots share one process, and the monitor has another."""
    with TemporaryDirectory() as folder, multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        figures = pool.apply(localize, (count, Path(folder)))
        figures |= pool.apply(watch, (count, Path(folder)))
    return {"robots": count} | {key: float(f"{value:.4g}") for key, value in figures.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    results = [measure(count) for count in arguments.robots]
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
