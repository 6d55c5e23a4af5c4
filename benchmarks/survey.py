"""`survey` on long drives through a warehouse, beside GTSAM on the same graph.

python benchmarks/survey.py, after `pip install gtsam`
"""

import itertools
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from bearing_localization.cli.output import print_table
from bearing_localization.geometry.squares import CORNERS
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.building import build
from bearing_localization.survey.recording import record

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
import sample_bags
from drives import as_messages, driven, map_errors, on_walls, route
from scenes import START
from tag_sites import rpy

_FLEET = """
followers: [r0]
compass: false
cameras: [{detections: detections}]
mounts: {camera: {xyz: [0.2, 0, 0.4]}}
tag_size_m: 0.16
"""
_AISLE_M, _TAGS_IN_AISLE = 4.0, 10


def warehouse(aisles, laps):
    """It drives up and down each aisle's length, and comes back along their mouths."""
    places, stops = [], []
    for aisle in range(aisles):
        y, is_up = _AISLE_M * aisle, aisle % 2 == 0
        for n in range(_TAGS_IN_AISLE - 1):
            side = (-1) ** n
            places.append((3 + 3 * n, y + 1.2 * side, -side * (125 if is_up else 55)))
        places.append((-1.5, y + 1, 45))
        stops += [(0, y), (30, y)][:: 1 if is_up else -1]
    rows = route((-0.5, 0, 0), *([*stops, (0, 0.5)] * laps), speed=0.67)
    return driven(on_walls(*places), rows, reach=5.0)


def ours(site, arrivals):
    """The whole command, from the bag to the report: CPU seconds, megabytes, and the anchors."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "given.yaml").write_text(_FLEET)
        bag = sample_bags.record(folder / "bag", list(as_messages(arrivals)))
        flags = "--fleet", folder / "given.yaml", "--out", folder / "out", "--json"
        # A child's peak memory starts at that of the process that forks it, which a shell resets.
        measure = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
            "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
            "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, file=sys.stderr)"
        )
        command = sys.executable, "-m", "bearing_localization", "survey", bag, *flags
        done = subprocess.run(
            [sys.executable, "-c", measure, *command],
            capture_output=True,
            text=True,
            check=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    return *map(float, done.stderr.split()[-2:]), json.loads(done.stdout)["anchors"]


def peers(site, arrivals):
    """The solve alone, from the truth, on our keyframes and sightings: seconds, and the anchors."""
    fleet = site.fleet
    built = build(record([arrivals], fleet).drives, Briefing.of(fleet))
    graph, views = built.graph, built.graph.squares
    factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    mount = gtsam.Pose3(gtsam.Rot3(views.mounts[0]), views.eyes[0])

    def camera(x, y, yaw):
        return gtsam.Pose3(gtsam.Rot3.Yaw(yaw), [x, y, 0]).compose(mount)

    for number, stamp in enumerate(graph.stamps):
        values.insert(X(number), camera(*site.poses["r0"](stamp - START)))
    factors.addPriorPose3(X(0), values.atPose3(X(0)), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3))
    reckoned = [camera(*row[[0, 1, -1]]) for row in graph.tracks[0].at(graph.stamps)]
    for first, (travel, *_, turn) in zip(graph.steps.starts, graph.steps.sigmas, strict=True):
        noise = gtsam.noiseModel.Diagonal.Sigmas([turn] * 3 + [travel] * 3)
        step = reckoned[first].between(reckoned[first + 1])
        factors.add(gtsam.BetweenFactorPose3(X(first), X(first + 1), step, noise))

    names = [built.subjects[number].name for number in graph.subjects[views.targets]]
    corners = {name: [L(4 * int(name[1:]) + n) for n in range(4)] for name in set(names)}
    rigid = gtsam.noiseModel.Isotropic.Sigma(1, 1e-4)
    for name, keys in corners.items():
        centre, facing = site.tags[name]
        places = dict(zip(keys, centre + rpy(facing).apply(site.size * CORNERS), strict=True))
        for key, place in places.items():
            values.insert(key, place)
        for one, other in itertools.combinations(keys, 2):
            side = math.dist(places[one], places[other])
            factors.add(gtsam.RangeFactor3(one, other, side, rigid))
    cauchy = gtsam.noiseModel.mEstimator.Cauchy.Create(3.0)
    for name, observer, rays, sigma in zip(
        names, views.observers, views.measured, views.sigmas[:, 1], strict=True
    ):
        noise = gtsam.noiseModel.Robust.Create(cauchy, gtsam.noiseModel.Isotropic.Sigma(2, sigma))
        for key, ray in zip(corners[name], rays, strict=True):
            factors.add(gtsam.BearingFactor3D(X(observer), key, gtsam.Unit3(ray), noise))

    began = process_time()
    result = gtsam.LevenbergMarquardtOptimizer(factors, values).optimize()
    seconds = process_time() - began
    return seconds, {n: np.mean([result.atPoint3(k) for k in corners[n]], axis=0) for n in corners}


def rmse(found, site):
    return f"{np.sqrt(np.mean(np.square(list(map_errors(found, site.tags).values())))):.3f}"


def main():
    rows = []
    for aisles, laps in ((10, 1), (10, 10), (100, 1)):
        site = warehouse(aisles, laps)
        arrivals = site.arrivals()
        seconds, megabytes, anchors = ours(site, arrivals)
        peer_s, of_peer = peers(site, arrivals)
        rows.append(
            [
                f"{site.seconds / 60:.0f}",
                f"{len(anchors)} of {len(site.tags)}",
                f"{seconds:.1f}",
                f"{megabytes:.0f}",
                rmse(anchors, site),
                f"{peer_s:.1f}",
                rmse(of_peer, site),
            ]
        )
        print(*rows[-1], file=sys.stderr)
    heads = "minutes", "tags", "survey (s)", "MB", "RMSE (m)", "GTSAM (s)", "its RMSE (m)"
    print_table(heads, rows)


if __name__ == "__main__":
    main()
