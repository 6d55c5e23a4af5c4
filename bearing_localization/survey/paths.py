"""A survey's keyframes as each robot's smoothed path, and where that went longest unaided."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from bearing_localization.geometry.angles import turned
from bearing_localization.geometry.bundle.factors import Factors
from bearing_localization.geometry.bundle.graph import YAW, Graph, Motion, euler

_EVERY = 2
"""Of the track's samples."""


def path_of(graph: Graph, track: int) -> np.ndarray:
    """Rows of time, position and quaternion. Between keyframes it has the shape of odometry."""
    keyframes, (then, _, since) = np.flatnonzero(graph.robots == track), Factors(graph).reckoned
    motion, samples = graph.calibrations[graph.motion_index(track)], graph.tracks[track]
    made, rotations = graph.stamps[keyframes] - motion[Motion.LAG], graph.rotations()[keyframes]
    times = samples.times[::_EVERY]
    times = times[(made[0] <= times) & (times <= made[-1])]
    if len(keyframes) < 2 or not len(times):
        quaternions = Rotation.from_matrix(rotations).as_quat()
        return np.column_stack([made, graph.positions[keyframes], quaternions])
    before = np.searchsorted(made, times, "right").clip(1, len(made) - 1) - 1
    share = ((times - made[before]) / np.diff(made)[before])[:, None]
    sums, offers = samples.at(times), []
    for end in (keyframes[before], keyframes[before + 1]):
        frame = euler(np.outer(graph.nodes[end, YAW] + since[end, 2], [1, 0, 0]))[0]
        way, turn = np.hsplit(sums - then[end], 2)
        place = graph.positions[end] + turned(frame, way) / (1 + motion[Motion.TRAVEL])
        turn = Rotation.from_rotvec(turned(frame, turn) / (1 + motion[Motion.TURN]))
        offers.append((place, turn * Rotation.from_matrix(rotations[end - keyframes[0]])))
    (near, first), (far, second) = offers
    orientations = Rotation.from_rotvec(share * (second * first.inv()).as_rotvec()) * first
    return np.column_stack([times, near + share * (far - near), orientations.as_quat()])


def longest_blind_stretch(graph: Graph, tracks: np.ndarray) -> tuple[float, np.ndarray]:
    """Between two sightings: its length, and its middle."""
    steps = np.linalg.norm(np.diff(graph.positions[: len(graph.stamps)], axis=0), axis=1)
    ways = np.append(0.0, steps.cumsum())
    seeing = np.unique(np.append(graph.rays.observers, graph.squares.observers))
    robots = graph.robots[seeing]
    lengths = np.append(np.diff(ways[seeing]) * (np.diff(robots) == 0) * tracks[robots[1:]], 0.0)
    middle = ways[seeing[lengths.argmax()]] + lengths.max() / 2
    places = graph.positions[: len(graph.stamps)].T
    return float(lengths.max()), np.array([np.interp(middle, ways, axis) for axis in places])
