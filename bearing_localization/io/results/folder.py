"""Everything that `replay` and `simulate` leave in their output folder."""

from __future__ import annotations

import os
from pathlib import Path

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.io.outputs import refuse_overwrite
from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.score import Score, score
from bearing_localization.io.results.trajectories import trajectory_paths, write_trajectories

REPORT_NAME = "report.png"


def prepare_results(fleet: Fleet, directory: Path, force: bool) -> None:
    """Fail now, before the long work, if the results would overwrite a file or have no place."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file: give a folder for the results")
    refuse_overwrite(directory / REPORT_NAME, force)
    for robot in fleet.robots:
        for path in trajectory_paths(robot, directory):
            refuse_overwrite(path, force)
    directory.mkdir(parents=True, exist_ok=True)
    if not os.access(directory, os.W_OK):
        raise InputError(f"{directory} cannot be written to: give another folder for the results")


def write_results(recording: Recording, directory: Path, time_unit: str = "s") -> Score:
    """Write the trajectories and the report, and return the score."""
    # Importing matplotlib takes half a second, which a command that fails early need not spend.
    from bearing_localization.io.results.report import write_report

    result = score(recording)
    write_trajectories(recording, result, directory)
    write_report(recording, result, directory / REPORT_NAME, time_unit)
    return result
