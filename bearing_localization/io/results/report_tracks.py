"""A recording, thinned to what a picture can show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.io.results.recording import Recording, Samples
from bearing_localization.io.results.score import ellipse_95

_COLOURS = ("#2563eb", "#ea580c", "#059669", "#9333ea", "#db2777", "#0891b2", "#a16207", "#4f46e5")
_MOST_POINTS = 100_000
_MOST_POINTS_EACH = 4000


class Track(NamedTuple):
    """One robot."""

    name: str
    colour: str
    times: np.ndarray
    estimates: np.ndarray
    truth: np.ndarray
    has_fix: np.ndarray
    bounds: np.ndarray
    """The longest semi-axis of the 95 % ellipse."""

    @property
    def positions(self) -> np.ndarray:
        """The estimates, but NaN while there is no fix."""
        return np.where(self.has_fix[:, None], self.estimates, np.nan)

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.estimates - self.truth, axis=1)

    @property
    def converges(self) -> bool:
        """Whether it stands still, and finds its fix during the run."""
        stands = len(finite(self.truth)) > 0 and not self.moves
        return stands and bool(self.has_fix[-1]) and not self.has_fix.all()

    @property
    def moves(self) -> bool:
        return extent(self.truth) > 0


def tracks_of(recording: Recording) -> list[Track]:
    """The followers, then the anchors that move. Times count from the recording's start."""
    fleet = recording.fleet
    names = [*fleet.network.followers, *fleet.moving_anchors]
    most = min(_MOST_POINTS_EACH, _MOST_POINTS // max(len(names), 1) + 2)
    thinned = {
        name: Samples(*map(np.concatenate, zip(*blocks, strict=True)))
        for name in names
        if (blocks := list(recording.samples(name, most)))
    }
    anchors = fleet.network.anchor_positions
    scene = extent(np.vstack([anchors, *(samples.truth for samples in thinned.values())]))
    tracks = []
    for number, (name, (times, positions, covariances, _, truth, _)) in enumerate(thinned.items()):
        bounds = ellipse_95(covariances)[0][:, -1]
        # An estimate that could be anywhere in the scene is no position, at whatever scale.
        reach = np.linalg.norm(positions - anchors.mean(axis=0), axis=1)
        has_fix = bounds <= np.maximum(scene, reach)
        colour = _COLOURS[number % len(_COLOURS)]
        times = times - recording.start
        tracks.append(Track(name, colour, times, positions, truth, has_fix, bounds))
    return tracks


def finite(rows: np.ndarray) -> np.ndarray:
    return rows[np.isfinite(rows).all(axis=tuple(range(1, rows.ndim)))]


def extent(points: np.ndarray) -> float:
    """The diagonal of the box around the finite points."""
    points = finite(points)
    return float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) else 0.0


def plain(text: str) -> str:
    """Text that matplotlib will not read as maths, short enough for a label."""
    return (text if len(text) <= 90 else text[:89] + "…").replace("$", r"\$")


def metres(length: float) -> str:
    return f"{length:.3f} m" if 0.01 <= length < 100 else f"{length:.3g} m"
