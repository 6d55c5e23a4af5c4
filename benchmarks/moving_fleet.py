"""`tracking` and the monitor in fleets of 10 and 100 moving robots, beside a central filter.

python benchmarks/moving_fleet.py
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np
from central_filter import CentralFilter
from scipy.stats import chi2

from bearing_localization.cli.output import print_table
from bearing_localization.fleet.readings import TruePosition
from bearing_localization.monitor.monitor import Monitor
from bearing_localization.protocols.digest import pack
from bearing_localization.sim.links import LinkedFleet

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
from scenes import START, STEP, field_of

_SECONDS, _WARM_UP_S = 16, 8


def accuracy(scene, briefing, estimates):
    """The share with a fix, and of those the RMSE, the median sigma and the share inside."""
    scored = [(name, each) for name, each in estimates if each.stamp > START + _WARM_UP_S]
    fixes = [(name, each) for name, each in scored if briefing.has_fix(each.covariance)]
    errors = np.array([e.position - scene.at(name, e.stamp - START)[:2] for name, e in fixes])
    covariances = np.array([each.covariance for _, each in fixes])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    return [
        f"{len(fixes) / len(scored):.1%}",
        f"{np.sqrt((errors**2).sum(axis=1).mean()):.3f}",
        f"{np.median(np.einsum('nii->n', covariances)) ** 0.5:.3f}",
        f"{np.mean(squares < chi2.ppf(0.95, 2)):.1%}",
    ]


def timed(action, times):
    def run(now):
        began = time.process_time()
        result = action(now)
        times.append(time.process_time() - began)
        return result

    return run


def distributed(scene, readings):
    """The estimates, and the costs: of a robot's rounds, of the monitor's passes, of digests."""
    linked, monitor = LinkedFleet(scene.fleet), Monitor(scene.fleet)
    estimates, rounds, passes, sizes = [], [], [], []
    for robot in linked.robots.values():
        robot.step = timed(robot.step, rounds)
    for arrived, name, reading in readings:
        while (now := START + linked.rounds * STEP) < arrived:
            for sender, output in linked.step(now).items():
                estimates.append((sender, output.estimate))
                monitor.hear(now, sender, output.estimate)
            if linked.rounds % 10 == 0:
                for robot in linked.robots.values():
                    sizes.append(len(digest := pack(robot.digest(now))))
                    monitor.take_digest(now, robot.name, digest)
                timed(monitor.review, passes)(now)
        linked.robots[name].sense(arrived, reading)
    rounds, passes = 1000 * np.array(rounds), 1000 * np.array(passes[_WARM_UP_S:])
    return estimates, [
        f"{rounds.mean():.2f}, {np.percentile(rounds, 99.9):.1f}",
        f"{np.median(passes):.0f}, {passes.max():.0f}",
        str(max(sizes)),
    ]


def main() -> None:
    rows = []
    for count in (10, 100):
        scene = field_of(count).but(seconds=_SECONDS)
        briefing = LinkedFleet(scene.fleet).briefing
        readings = [each for each in scene.arrivals() if not isinstance(each.content, TruePosition)]
        estimates, costs = distributed(scene, readings)
        rows.append([f"{count}, tracking", *accuracy(scene, briefing, estimates), *costs])
        central = CentralFilter(scene.fleet, {name: scene.at(name, 0)[:2] for name in scene.paths})
        rows.append(
            [f"{count}, central", *accuracy(scene, briefing, central.run(readings)), *[""] * 3]
        )
    costs = ["round (ms): mean, 99.9 %", "monitor (ms): median, most", "digest (B)"]
    print_table(["robots", "fix", "RMSE (m)", "sigma (m)", "inside 95 %", *costs], rows)


if __name__ == "__main__":
    main()
