"""Each robot's trajectory as TUM, for evo, and as CSV with its covariance."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bearing_localization.io.results.recording import Recording
from bearing_localization.io.results.score import Score, is_scored

_CSV_HEADER = "time,x,y,z,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz\n"
_CSV_ROW = "%.6f,%.9f,%.9f,%.9f" + ",%.9g" * 6 + "\n"
_TUM_ROW = "%.6f %.9f %.9f %.9f" + " %.9g" * 4 + "\n"
_ESCAPES = str.maketrans({character: f"%{ord(character):X}" for character in "%/\\"})
_UPPER_ROWS, _UPPER_COLUMNS = np.triu_indices(3)


def trajectory_paths(robot: str, directory: Path) -> tuple[Path, Path, Path]:
    stem = robot.translate(_ESCAPES)
    tum = f"{stem}.tum"
    return directory / tum, directory / f"{stem}.csv", directory / "ground_truth" / tum


def write_trajectories(recording: Recording, score: Score, directory: Path) -> None:
    """NAME.tum and NAME.csv, and the truth at the scored stamps. Only three axes are written."""
    for robot in recording.robots:
        tum, csv, truth = trajectory_paths(robot, directory)
        tum.write_text("")
        csv.write_text(_CSV_HEADER)
        truth.unlink(missing_ok=True)
        for samples in recording.samples(robot):
            timed = np.column_stack([samples.times, _in_3d(samples.positions)])
            covariances = _in_3d(samples.covariances)[:, _UPPER_ROWS, _UPPER_COLUMNS]
            _append(tum, _TUM_ROW, np.column_stack([timed, _unit(samples.orientations)]))
            _append(csv, _CSV_ROW, np.column_stack([timed, covariances]))
            if score.window and robot in score.robots:
                truth.parent.mkdir(exist_ok=True)
                timed = np.column_stack(
                    [samples.times, _in_3d(samples.truth), _unit(samples.true_orientations)]
                )
                _append(truth, _TUM_ROW, timed[is_scored(samples, score.window)])


def write_tum(path: Path, rows: np.ndarray) -> None:
    path.write_text("")
    _append(path, _TUM_ROW, rows[rows[:, 0].argsort()])


def _in_3d(rows: np.ndarray) -> np.ndarray:
    """Vectors or matrices, cut or padded with zeros to three axes."""
    axes = rows.ndim - 1
    return np.pad(rows, [(0, 0)] + [(0, 1)] * axes)[(slice(None),) + (slice(3),) * axes]


def _unit(quaternions: np.ndarray) -> np.ndarray:
    """TUM has no place for an unknown orientation, so that becomes the identity."""
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    is_known = np.isfinite(lengths) & (lengths > 0)
    return np.where(is_known, quaternions / np.where(is_known, lengths, 1.0), (0.0, 0.0, 0.0, 1.0))


def _append(path: Path, row_format: str, rows: np.ndarray) -> None:
    with path.open("a") as file:
        file.write(row_format * len(rows) % tuple(rows.ravel().tolist()))
