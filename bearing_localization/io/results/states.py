"""The monitor's state and error bound for each robot, as CSV."""

from __future__ import annotations

import csv
import math
from pathlib import Path

from bearing_localization.io.results.recording import STATES, Recording

STATES_PATH = Path("monitor", "states.csv")


def write_states(recording: Recording, directory: Path) -> None:
    """A bag's robots have ROS names, which a spreadsheet cannot take for formulas."""
    path, count = directory / STATES_PATH, len(recording.robots)
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", "robot", "state", "error_bound"])
        for block in recording.all_verdicts():
            for time, _, *cells in block.tolist():
                writer.writerows(
                    (
                        f"{time:.6f}",
                        robot,
                        STATES[int(state)],
                        "" if math.isnan(bound) else f"{bound:.6g}",
                    )
                    for robot, state, bound in zip(
                        recording.robots, cells, cells[count:], strict=False
                    )
                    if not math.isnan(state)
                )
