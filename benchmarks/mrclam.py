"""Accuracy on an MRCLAM data set, with and without a compass, beside a central filter.

python benchmarks/mrclam.py DIR [--picture FILE]
"""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from central_filter import CentralFilter

from bearing_localization.cli.output import print_table
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.readings import Arrival, Bearing, Imu, Odometry, TruePosition
from bearing_localization.geometry.rotations import compose, from_rpy
from bearing_localization.io.bags.mrclam import import_mrclam
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.results.recording import Recording, Samples
from bearing_localization.io.results.report import write_report
from bearing_localization.io.results.score import score
from bearing_localization.sim.replay import replay

_WITH_LANDMARKS = ("robot1", "robot2")


class Case(NamedTuple):
    method: str
    has_compass: bool = True
    only_two_see: bool = False
    is_bare: bool = False
    """Whether the fleet file holds only names and anchors."""
    bias_deg: float = 0.0
    rate_hz: float | None = None


CASES = {
    "no compass": Case("tracking", has_compass=False),
    "no compass, two see landmarks": Case("tracking", has_compass=False, only_two_see=True),
    "no compass, 5 Hz": Case("tracking", has_compass=False, rate_hz=5),
    "compass": Case("tracking"),
    "compass, two see landmarks": Case("tracking", only_two_see=True),
    "compass, no settings": Case("tracking", is_bare=True),
    "compass 10° off": Case("tracking", bias_deg=10),
    "projection": Case("projection"),
    "accelerated": Case("accelerated"),
    "central EKF": Case("central"),
    "central EKF, two see landmarks": Case("central", only_two_see=True),
}


def changed(case: Case, fleet: Fleet, arrivals: Iterator[Arrival]) -> Iterator[Arrival]:
    turn = from_rpy(0.0, 0.0, math.radians(case.bias_deg))
    for arrival in arrivals:
        reading = arrival.content
        if case.bias_deg and isinstance(reading, Odometry | Imu) and reading.orientation:
            turned = reading._replace(orientation=compose(turn, reading.orientation))
            arrival = arrival._replace(content=turned)
        is_of_landmark = isinstance(reading, Bearing) and reading.target in fleet.network.anchors
        if not (case.only_two_see and is_of_landmark and arrival.robot not in _WITH_LANDMARKS):
            yield arrival


def true_starts(arrivals: list[Arrival]) -> dict[str, np.ndarray]:
    """Where each robot is when its odometry begins. Only the central filter is told."""
    latest, starts = {}, {}
    for _, robot, content in arrivals:
        if isinstance(content, TruePosition):
            latest[robot] = np.array(content.position[:2])
        elif isinstance(content, Odometry) and robot in latest:
            starts.setdefault(robot, latest[robot])
    return starts


def monitors_record(recording: Recording, window: tuple[float, float]) -> list[str]:
    """Of its reports: the share `localized`, the median bound, and the share of bounds broken."""
    rows, count = np.vstack(list(recording.all_verdicts())), len(recording.robots)
    rows = rows[(window[0] <= rows[:, 0]) & (rows[:, 0] <= window[1])]
    errors = []
    for robot in recording.robots:
        samples = Samples(*map(np.concatenate, zip(*recording.samples(robot), strict=True)))
        misses = np.linalg.norm(samples.positions - samples.truth, axis=1)
        errors.append(np.interp(rows[:, 0], samples.times, misses))
    states, bounds = rows[:, 2 : 2 + count].T, rows[:, 2 + count :].T
    broken = f"{np.count_nonzero(np.array(errors) > bounds)} of {np.isfinite(bounds).sum()}"
    return [f"{np.mean(states == 0):.1%}", f"{np.nanmedian(bounds):.2f}", broken]


def measure(scratch: Path, picture: Path | None, name: str) -> list[str]:
    logging.disable(logging.WARNING)
    case = CASES[name]
    folder = scratch / str(case.has_compass)
    fleet = load_fleet(folder / "fleet.yaml")
    if case.is_bare:
        fleet = Fleet(fleet.network).with_settings(score_after_s=fleet.settings.score_after_s)
    with Bag(folder / "bag", fleet) as bag:
        arrivals = list(changed(case, fleet, bag.arrivals()))
    if case.method == "central":
        run = CentralFilter(fleet, true_starts(arrivals)).run
    else:
        fleet = fleet.with_settings(
            protocol=case.method, rate_hz=case.rate_hz or fleet.settings.rate_hz
        )
        run = partial(replay, fleet)
    with Recording(fleet) as recording:
        recording.add(run(recording.watch(arrivals)))
        result = score(recording)
        is_tracking = case.method == "tracking"
        record = monitors_record(recording, result.window) if is_tracking else [""] * 3
        if picture and name == "no compass":
            write_report(recording, result, picture, "s")
    heading = f"{result.heading_rmse_deg:.1f}°" if result.heading_rmse_deg else ""
    return [name, f"{result.rmse:.3f}", heading, f"{result.inside_95:.1%}", *record]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--picture", type=Path, help="where the report without a compass goes")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        for has_compass in (False, True):
            import_mrclam(arguments.directory, Path(scratch, str(has_compass)), compass=has_compass)
        rows = list(pool.map(partial(measure, Path(scratch), arguments.picture), CASES))
    print_table(
        ["case", "RMSE (m)", "heading", "inside 95 %", "localized", "bound (m)", "broken"], rows
    )


if __name__ == "__main__":
    main()
