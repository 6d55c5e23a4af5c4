"""Accuracy on an MRCLAM data set: each protocol, a central filter, and the cost of heading bias.

python benchmarks/mrclam.py DIR
"""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from central_filter import CentralFilter

from bearing_localization.cli.output import print_table
from bearing_localization.core.fleet import Fleet
from bearing_localization.core.readings import Arrival, Bearing, Imu, Odometry, TruePosition
from bearing_localization.core.settings import PROTOCOLS
from bearing_localization.io.bags.mrclam import import_mrclam
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.score import score
from bearing_localization.sensing.rotations import compose, from_rpy
from bearing_localization.sim.replay import replay

_WITH_LANDMARKS = ("robot1", "robot2")


def only_two_see_landmarks(fleet: Fleet, arrivals: list[Arrival]) -> list[Arrival]:
    return [
        arrival
        for arrival in arrivals
        if arrival.robot in _WITH_LANDMARKS
        or not (
            isinstance(arrival.content, Bearing) and arrival.content.target in fleet.network.anchors
        )
    ]


def with_heading_bias(arrivals: list[Arrival], bias_deg: float) -> Iterator[Arrival]:
    """The same bias on every robot, as a wrong magnetic declination gives."""
    turn = from_rpy(0.0, 0.0, math.radians(bias_deg))
    for arrival in arrivals:
        if isinstance(reading := arrival.content, Odometry | Imu) and reading.orientation:
            turned = reading._replace(orientation=compose(turn, reading.orientation))
            arrival = arrival._replace(content=turned)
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


def measure(fleet: Fleet, arrivals: Iterable[Arrival], estimator: Callable) -> list[str]:
    with Recording(fleet) as recording:
        recording.add(estimator(recording.watch(arrivals)))
        result = score(recording)
    return [f"{result.rmse:.3f}", f"{result.inside_95:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    directory = parser.parse_args().directory
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        import_mrclam(directory, Path(scratch))
        fleet = load_fleet(Path(scratch, "fleet.yaml"))
        with Bag(Path(scratch, "bag"), fleet) as bag:
            arrivals = list(bag.arrivals())

    def distributed(protocol: str, **settings: float) -> Callable:
        return partial(replay, fleet.with_settings(protocol=protocol, **settings))

    starts = true_starts(arrivals)
    methods = {protocol: distributed(protocol) for protocol in PROTOCOLS}
    methods["central EKF, known start"] = lambda stream: CentralFilter(fleet, starts).run(stream)
    fewer = only_two_see_landmarks(fleet, arrivals)
    print_table(
        ["method", "all see landmarks (m)", "inside 95 %", "two do (m)", "inside 95 %"],
        [
            [name, *measure(fleet, arrivals, method), *measure(fleet, fewer, method)]
            for name, method in methods.items()
        ],
    )
    rows = []
    for bias in (1.0, 2.0, 5.0):
        row = [f"{bias:g}°"]
        for method in (
            distributed("projection"),
            distributed("tracking"),
            distributed("tracking", heading_sigma_deg=bias),
        ):
            row += measure(fleet, with_heading_bias(arrivals, bias), method)
        rows.append(row)
    columns = ("projection (m)", "tracking (m)", "tracking, bias declared (m)")
    print()
    print_table(["heading bias", *(cell for name in columns for cell in (name, "inside"))], rows)


if __name__ == "__main__":
    main()
