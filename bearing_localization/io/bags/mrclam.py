"""The UTIAS MRCLAM data set as a fleet file and a bag.

K. Y. Leung, Y. Halpern, T. D. Barfoot and H. H. Liu, "The UTIAS multi-robot cooperative
localization and mapping dataset", IJRR 30(8), 2011.
"""

from __future__ import annotations

import heapq
import math
import shutil
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.settings import Settings
from bearing_localization.io.bags.writer import PlanarMessages, Stamped, write_bag
from bearing_localization.io.files.fleet_file import write_fleet
from bearing_localization.io.files.text import error_at, read_text, shown, to_number

# For the linear protocols, which learn nothing. They were fitted on Dataset 6.
FITTED_SETTINGS: dict[str, Any] = {
    # Bearings scatter by about 0.6°, but their errors persist from one image to the next.
    "bearing_sigma_deg": 1.3,
    "bearing_max_error_deg": 4.0,
    "bearing_latency_s": 0.04,
    "sighting_timeout_s": 0.5,
    # Odometry holds commands, and the robots fall short of them while they turn.
    "odom_sigma_mps": 0.007,
    "odom_turn_loss_s": 1.0,
    "speed_sigma_mps": 0.07,
    "coast_timeout_s": 60.0,
}
SCORE_AFTER_S = 60.0
ROBOTS = ("robot1", "robot2", "robot3", "robot4", "robot5")

_RATE_HZ = 10.0
_MAX_MEGABYTES = 64
_WHEELS_PERIOD_S = 0.05
_EARLIEST_TIME_S = 1e9
_TRUTH_PERIOD_S = 0.05
_IMU_PERIOD_S = 0.1


@dataclass
class Tally:
    """What became of one robot's logs."""

    sightings: int = 0
    odometry: int = 0
    unknown_barcodes: int = 0
    landmarks_left_out: int = 0
    without_heading: int = 0
    """Sightings and odometry from before or after the Vicon log, which are left out."""


def import_mrclam(
    source: Path,
    out: Path,
    landmarks_seen_by: Collection[str] = ROBOTS,
    storage: str = "mcap",
    compass: bool = True,
) -> dict[str, Tally]:
    """Write `out`/fleet.yaml and `out`/bag. Old ones are replaced only once the new are whole."""
    messages = PlanarMessages()
    if not (source / "Barcodes.dat").is_file():
        raise InputError(f"{source} has no Barcodes.dat: give the folder of one MRCLAM data set")
    landmarks = _read_landmarks(source / "Landmark_Groundtruth.dat")
    targets = _read_barcodes(source / "Barcodes.dat", {*ROBOTS, *landmarks})
    logs = [
        _RobotLogs(source, robot, targets, robot in landmarks_seen_by, compass) for robot in ROBOTS
    ]
    sensors = FITTED_SETTINGS if compass else {"protocol": "tracking", "compass": False}
    settings = Settings(rate_hz=_RATE_HZ, score_after_s=SCORE_AFTER_S, **sensors)
    streams = [stream for log in logs for stream in log.streams(messages, settings.frame)]

    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=out, prefix=".importing_") as scratch:
        bag = Path(scratch) / "bag"
        stamped = heapq.merge(*streams, key=lambda message: message.nanoseconds)
        write_bag(bag, stamped, sum(log.message_count for log in logs), storage)
        if (out / "bag").exists():
            shutil.move(out / "bag", Path(scratch) / "replaced")
        bag.rename(out / "bag")
    write_fleet(Fleet(Network.build(landmarks, followers=ROBOTS), settings), out / "fleet.yaml")
    return {log.robot: log.tally for log in logs}


class _RobotLogs:
    def __init__(
        self,
        source: Path,
        robot: str,
        targets: dict[float, str],
        sees_landmarks: bool,
        compass: bool,
    ) -> None:
        self.robot = robot
        self.tally = Tally()
        self._has_compass = compass
        stem = robot.capitalize()
        vicon = _read_log(source / f"{stem}_Groundtruth.dat", "time x y orientation")
        self._vicon_times, self._vicon_headings = vicon[:, 0], np.unwrap(vicon[:, 3])
        commands = self._with_heading(
            _read_log(source / f"{stem}_Odometry.dat", "time speed turn_rate")
        )
        self._odometry = (
            np.column_stack([commands, self._headings(commands[:, 0])])
            if compass
            else _dead_reckoned(commands)
        )
        measurements = _read_log(source / f"{stem}_Measurement.dat", "time barcode range bearing")
        self._sightings = []
        for time, barcode, _, angle in self._with_heading(measurements).tolist():
            if barcode not in targets:
                self.tally.unknown_barcodes += 1
            elif targets[barcode] in ROBOTS or sees_landmarks:
                self._sightings.append((time, targets[barcode], angle))
            else:
                self.tally.landmarks_left_out += 1
        self._truth = vicon[_one_per_period(self._vicon_times, _TRUTH_PERIOD_S)]
        # Odometry has gaps of up to a second, so it cannot carry the heading alone.
        steady = self._vicon_times[_one_per_period(self._vicon_times, _IMU_PERIOD_S)]
        self._imu_times = np.union1d(steady, [time for time, _, _ in self._sightings])
        if not compass:
            self._imu_times = np.empty(0)
        self.tally.sightings, self.tally.odometry = len(self._sightings), len(self._odometry)
        arrays = self._odometry, self._truth, self._imu_times
        self.message_count = len(self._sightings) + sum(map(len, arrays))

    def streams(self, messages: PlanarMessages, frame: str) -> list[Iterator[Stamped]]:
        """At equal stamps, the orientation comes before the sighting that needs it."""
        robot = self.robot
        imu = zip(self._imu_times.tolist(), self._headings(self._imu_times), strict=True)
        return [
            (messages.imu(robot, time, heading) for time, heading in imu),
            (messages.odometry(robot, *row) for row in self._odometry.tolist()),
            (messages.bearing(robot, *sighting) for sighting in self._sightings),
            (messages.truth(robot, frame, *pose) for pose in self._truth.tolist()),
        ]

    def _headings(self, times: np.ndarray) -> list[float]:
        return np.interp(times, self._vicon_times, self._vicon_headings).tolist()

    def _with_heading(self, log: np.ndarray) -> np.ndarray:
        if not self._has_compass:
            return log
        covered = (self._vicon_times[0] <= log[:, 0]) & (log[:, 0] <= self._vicon_times[-1])
        self.tally.without_heading += int((~covered).sum())
        return log[covered]


def _dead_reckoned(commands: np.ndarray) -> np.ndarray:
    """As wheels report it, at a steady rate: time, speed, turn rate, and a pose from zero."""
    times = np.arange(commands[0, 0], commands[-1, 0] + _WHEELS_PERIOD_S / 2, _WHEELS_PERIOD_S)
    _, speeds, turn_rates = commands[np.searchsorted(commands[:, 0], times, "right") - 1].T
    yaws = (np.cumsum(turn_rates) - turn_rates) * _WHEELS_PERIOD_S
    steps = speeds * np.exp(1j * (yaws + turn_rates * _WHEELS_PERIOD_S / 2)) * _WHEELS_PERIOD_S
    places = np.cumsum(steps) - steps
    return np.column_stack([times, speeds, turn_rates, yaws, places.real, places.imag])


def _one_per_period(times: np.ndarray, period: float) -> np.ndarray:
    """The index of the first sample in each period, and of the very last."""
    _, firsts = np.unique((times - times[0]) // period, return_index=True)
    return np.union1d(firsts, [len(times) - 1])


def _subject_name(subject: float) -> str:
    return f"robot{subject:g}" if subject <= len(ROBOTS) else f"landmark{subject:g}"


def _read_landmarks(path: Path) -> dict[str, list[float]]:
    rows = _read_rows(path, "subject x y x_deviation y_deviation")
    _refuse_repeats(path, rows[:, 0], "subject")
    if any(subject <= len(ROBOTS) or subject % 1 for subject in rows[:, 0]):
        raise InputError(f"{path} must list landmarks, as subjects 6 and up: download it again")
    return {_subject_name(subject): [x, y] for subject, x, y, _, _ in rows.tolist()}


def _read_barcodes(path: Path, known: Collection[str]) -> dict[float, str]:
    rows = _read_rows(path, "subject barcode")
    _refuse_repeats(path, rows[:, 1], "barcode")
    names = {barcode: _subject_name(subject) for subject, barcode in rows.tolist()}
    for robot in ROBOTS:
        if robot not in names.values():
            raise InputError(f"{path} has no barcode for {robot}: its columns are subject, barcode")
    return {barcode: name for barcode, name in names.items() if name in known}


def _refuse_repeats(path: Path, column: np.ndarray, what: str) -> None:
    for value, count in Counter(column.tolist()).items():
        if count > 1:
            raise InputError(f"{path} lists {what} {value:g} more than once: keep one row")


def _read_log(path: Path, columns: str) -> np.ndarray:
    """Rows in the order of their first column, the time."""
    rows = _read_rows(path, columns)
    if not ((rows[:, 0] > _EARLIEST_TIME_S) & (rows[:, 0] < 2**31)).all():
        raise InputError(f"{path} has a bad time: its columns are {columns}, in seconds since 1970")
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _read_rows(path: Path, columns: str) -> np.ndarray:
    width, rows = len(columns.split()), []
    for number, line in enumerate(read_text(path, _MAX_MEGABYTES).split("\n"), start=1):
        if cells := line.partition("#")[0].split():
            row = list(map(to_number, cells))
            if len(row) != width or math.isnan(sum(row)):
                problem = f"{shown(' '.join(cells))} is not {width} numbers ({columns})"
                raise error_at(path, number, f"{problem}: mend it, or start the line with #")
            rows.append(row)
    if not rows:
        raise InputError(f"{path} has no rows: download it again")
    return np.array(rows)
