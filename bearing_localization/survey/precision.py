"""How well a survey knows its landmarks, from random draws of the fit's error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bearing_localization.geometry.bundle.graph import NODE_SIZE, YAW, Graph
from bearing_localization.geometry.bundle.solver import System

_DRAWS, _AT_A_TIME = 96, 16
# The noise is learned as if it were new in each view, but some of it lasts.
_SAFETY = 1.5
_NEIGHBOURS = 3


class Precision(NamedTuple):
    """A row for each of some landmarks."""

    covariances: np.ndarray
    facing_sigmas: np.ndarray
    local_sigmas: np.ndarray
    """On each axis, against its nearest neighbours. These err together, and so this is smaller."""
    calibration_sigmas: np.ndarray
    """Of all of the graph's calibrations."""


def precision_of(
    graph: Graph, nodes: np.ndarray, dimension: int, is_free: bool, rng: np.random.Generator
) -> Precision:
    """Where the frame `is_free`, a turn and a shift of the whole map are no error."""
    system, rows = System(graph), np.add.outer(NODE_SIZE * nodes, np.arange(NODE_SIZE)).ravel()
    rows = np.append(rows, graph.nodes.size + np.arange(len(graph.calibrations)))
    draws = [
        system.draw_errors(_AT_A_TIME, rng, _SAFETY)[rows] for _ in range(_DRAWS // _AT_A_TIME)
    ]
    of_nodes, of_calibrations = np.split(np.hstack(draws), [NODE_SIZE * len(nodes)])
    errors = of_nodes.reshape(len(nodes), NODE_SIZE, _DRAWS)
    places, moves = graph.positions[nodes, :dimension], errors[:, :dimension]
    evened, turns = _evened(places, moves)
    errors[:, YAW] -= turns
    count = min(_NEIGHBOURS + 1, len(nodes))
    nearest = KDTree(places).query(places, list(range(1, count + 1)))[1]
    local = [
        _evened(places[each], moves[each])[0][0] if count > 2 else moves[each[0]]
        for each in nearest
    ]
    moves = evened if is_free and len(nodes) > 1 else moves
    return Precision(
        moves @ moves.swapaxes(1, 2) / _DRAWS,
        np.sqrt((errors[:, YAW:] ** 2).mean(axis=2).max(axis=1)),
        np.sqrt(np.mean(np.square(local), axis=(1, 2))),
        np.sqrt((of_calibrations**2).mean(axis=1)),
    )


def _evened(places: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moves without the shift and the turn about z that they share; and that turn."""
    moves, arms = moves - moves.mean(axis=0), places - places.mean(axis=0)
    swings = np.zeros_like(arms)
    swings[:, 0], swings[:, 1] = -arms[:, 1], arms[:, 0]
    turns = np.einsum("ni,nik->k", swings, moves) / ((swings**2).sum() + 1e-9)
    return moves - swings[..., None] * turns, turns
