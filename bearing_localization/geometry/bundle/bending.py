"""Applies a step to a long drive as to a chain, whose links turn and keep their length.

A linear step moves each node along a tangent. Where it turns a drive of hundreds of metres, that
stretches the drive until its sightings pass for outliers.
"""

from __future__ import annotations

import numpy as np

from bearing_localization.geometry.bundle.graph import YAW, Graph


def bend(graph: Graph, step: np.ndarray, owners: np.ndarray) -> None:
    """Adds to the nodes' `step` what the tangents lack. Each node moves with a keyframe."""
    places, moves = (table[:, 0] + 1j * table[:, 1] for table in (graph.nodes, step))

    def lack(starts: np.ndarray, ends: np.ndarray, turns: np.ndarray) -> np.ndarray:
        arms = places[ends] - places[starts]
        linear = arms + moves[ends] - moves[starts]
        return (linear - 1j * turns * arms) * np.exp(1j * turns) - linear

    starts, turns = graph.steps.starts, step[:, YAW]
    sums = np.zeros(len(graph.stamps), complex)
    sums[starts + 1] = lack(starts, starts + 1, (turns[starts] + turns[starts + 1]) / 2)
    sums = sums.cumsum()
    sums -= sums[np.searchsorted(graph.robots, graph.robots)]
    lacks = sums[owners] + lack(owners, np.arange(len(owners)), turns[owners])
    step[:, :2] += np.column_stack([lacks.real, lacks.imag])
