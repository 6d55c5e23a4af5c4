"""How far a run's estimates were from the truth, and whether their covariances admitted it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from bearing_localization.io.results.recording import Recording, Samples


class RobotScore(NamedTuple):
    rmse: float
    inside_95: float
    samples: int
    heading_rmse_deg: float | None = None
    """Over the samples that have an estimated and a true heading."""


@dataclass(frozen=True)
class Score:
    """Where there is nothing to score, `rmse` is None and `reason` says why."""

    rmse: float | None = None
    inside_95: float | None = None
    """The share of fixes with the truth inside the 95 % ellipse. A robot with none counts as 0."""
    window: tuple[float, float] | None = None
    robots: dict[str, RobotScore] = field(default_factory=dict)
    reason: str | None = None
    heading_rmse_deg: float | None = None


def score(recording: Recording) -> Score:
    """Position RMSE over the followers that have truth, with no alignment."""
    followers = [
        name for name in recording.fleet.network.followers if name in recording.truth_spans
    ]
    if not followers:
        return Score(reason="no follower has ground truth: record it on /NAME/ground_truth")
    odometry = recording.odometry_spans.values()
    wait = recording.fleet.settings.score_after_s
    start = max((first for first, _ in odometry), default=recording.start) + wait
    end = min(last for _, last in [*odometry, *map(recording.truth_spans.__getitem__, followers)])
    window = start, end

    scored = {name: _score_robot(recording, name, window) for name in followers}
    robots = {name: result for name, (result, _) in scored.items() if result}
    if not robots:
        since, until = (time - recording.start for time in window)
        span = f"from {since:.1f} s (score_after_s is {wait:g}) to {until:.1f} s"
        return Score(reason=f"no estimate with ground truth lies in the scored window, {span}")
    rmses, shares, counts = np.array([result[:3] for result in robots.values()]).T
    rmse = math.sqrt(np.average(rmses**2, weights=counts))
    heading = _degrees_rms(sum(headings for _, headings in scored.values()))
    return Score(rmse, float(np.average(shares, weights=counts)), window, robots, None, heading)


def is_scored(samples: Samples, window: tuple[float, float]) -> np.ndarray:
    start, end = window
    return (start <= samples.times) & (samples.times <= end) & ~np.isnan(samples.truth[:, 0])


def ellipse_95(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The semi-axes of each 95 % ellipse, shortest first, and their directions as columns."""
    variances, directions = np.linalg.eigh(np.nan_to_num(covariances, posinf=1e100, neginf=0))
    return np.sqrt(chdtri(covariances.shape[-1], 0.05) * variances.clip(1e-100)), directions


def _score_robot(
    recording: Recording, name: str, window: tuple[float, float]
) -> tuple[RobotScore | None, np.ndarray]:
    """Also gives the sum of the heading's squared errors, and their number."""
    squares, inside, fixes, count, headings = 0.0, 0, 0, 0, np.zeros(2)
    for samples in recording.samples(name):
        chosen = is_scored(samples, window)
        errors = (samples.positions - samples.truth)[chosen]
        semi_axes, directions = ellipse_95(samples.covariances[chosen])
        scaled = np.einsum("ni,nij->nj", errors, directions) / semi_axes
        squares += float((errors**2).sum())
        has_fix = np.einsum("nii->n", samples.covariances[chosen]) <= recording.fleet.lost_sigma**2
        inside += int((has_fix & ((scaled**2).sum(axis=1) <= 1)).sum())
        fixes += int(has_fix.sum())
        count += len(errors)
        turns = np.angle(_noses(samples.orientations) * _noses(samples.true_orientations).conj())
        turns = turns[chosen & np.isfinite(turns)]
        headings += turns @ turns, len(turns)
    if not count:
        return None, headings
    return RobotScore(
        math.sqrt(squares / count), inside / max(fixes, 1), count, _degrees_rms(headings)
    ), headings


def _noses(quaternions: np.ndarray) -> np.ndarray:
    """Where each x axis points in the plane, as a complex number; NaN for no rotation."""
    x, y, z, w = np.nan_to_num(quaternions).clip(-1e9, 1e9).T
    noses = w * w + x * x - y * y - z * z + 2j * (w * z + x * y)
    return np.where(noses == 0, np.nan, noses)


def _degrees_rms(sums: Any) -> float | None:
    squares, count = sums
    return math.degrees(math.sqrt(squares / count)) if count else None
