"""Gauss-Newton on a graph, with Cauchy's loss on every measurement.

A link that starts open under that loss closes just if closing it costs under about four times its
`_scale` in χ². So one loss rejects wrong sightings, slipping wheels, wrong loops and wrong anchors.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_matrix, diags, vstack
from scipy.sparse.linalg import splu

from bearing_localization.geometry.bundle.bending import bend
from bearing_localization.geometry.bundle.factors import Block, Factors
from bearing_localization.geometry.bundle.graph import FIXED, YAW, Graph, Lens, Noise, spans
from bearing_localization.geometry.directions import lengths

Result = TypeVar("Result")
Work = Generator[int, None, Result]
"""Yields a measure of its effort now and then, so that it can be spread over many rounds."""

_DEGREES_OF_FREEDOM = 5
_LARGEST_TURN, _LARGEST_CHANGE = 0.6, 0.4
_OPEN_SIGMAS = 6.0
_OVERHEAD = 300
_LEAST_LEVEL, _MOST_LEVEL = 0.2, 30.0
# A kind of noise keeps its first guess as firmly as this many residuals would.
_GUESS_WORTH = 10.0


class System:
    """The graph's normal equations where it stands, factorized."""

    def __init__(self, graph: Graph, is_rough: bool = False) -> None:
        """While the fit `is_rough`, a measurement is an outlier only beside others of its kind."""
        self._planar_count = np.count_nonzero(graph.rays.is_planar)
        self._size = size = graph.nodes.size
        parts, residuals, noises = [], [], []
        for block in Factors(graph).blocks().values():
            scale = _scale(block)
            if is_rough and block.noises[0] is not None:
                scale *= max(float(np.median(block.squares)) / len(block.noises), 1.0)
            roots = (1 + block.squares / scale)[:, None] ** -0.5
            jacobians, columns = block.linearized()
            count, height, width = jacobians.shape
            rows = np.zeros((count, height))
            rows[:, : len(block.noises)] = block.residuals * roots
            kinds = [-1 if each is None else each for each in block.noises]
            noises.append(np.tile(kinds + [-1] * (height - len(kinds)), count))
            residuals.append(rows.ravel())
            entries = (jacobians * roots[..., None]).ravel()
            places = np.repeat(columns.astype(np.int32), height, axis=0).ravel()
            starts = np.arange(0, len(entries) + 1, width, dtype=np.int32)
            shape = count * height, size + len(graph.calibrations)
            parts.append(csr_matrix((entries, places, starts), shape))
        self._jacobian = jacobian = vstack(parts, format="csr")
        jacobian.eliminate_zeros()
        self._residuals, self._noises = np.concatenate(residuals), np.concatenate(noises)
        self._priors, offsets = _priors(graph)
        transposed = jacobian.T.tocsr()
        self._slope = transposed @ self._residuals + self._priors * offsets
        inertia = np.append(_inertia(graph), 0 * graph.calibrations)
        information = transposed @ jacobian + diags(self._priors + inertia, format="csr")
        # The calibrations touch everything, so they are taken out by their Schur complement.
        self._free = size + np.flatnonzero(graph.tolerances > FIXED)
        border = information[self._free].toarray()
        self._factors = splu(
            information[:size, :size].T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        self._coupling = self._factors.solve(border[:, :size].T)
        self._complement = border[:, self._free] - border[:, :size] @ self._coupling

    def step(self) -> tuple[np.ndarray, float]:
        """And by how much it should lower the cost."""
        step = -self._solve(self._slope)
        return step, float(-step @ self._slope)

    def draw_errors(self, count: int, rng: np.random.Generator, safety: float = 1.0) -> np.ndarray:
        """Columns that scatter as the solution's error does. They stand for its covariance."""
        pulls = self._jacobian.T @ rng.normal(0, safety, (len(self._residuals), count))
        return self._solve(pulls + self._priors[:, None] ** 0.5 * rng.standard_normal(pulls.shape))

    def noise_ratios(self, rng: np.random.Generator) -> np.ndarray:
        """For each `Noise`, the σ of its residuals, allowing for what the fit has absorbed."""
        absorbed = ((self._jacobian @ self.draw_errors(8, rng)) ** 2).mean(axis=1)
        squares, redundancy = (
            np.bincount(self._noises + 1, each, len(Noise) + 1)[1:]
            for each in (self._residuals**2, 1 - absorbed)
        )
        redundancy[Noise.DIRECTION] -= self._planar_count
        return np.sqrt((squares + _GUESS_WORTH) / (np.maximum(redundancy, 0) + _GUESS_WORTH))

    def _solve(self, right: np.ndarray) -> np.ndarray:
        upper, solution = right[: self._size], np.zeros_like(right)
        lower = np.linalg.solve(self._complement, right[self._free] - self._coupling.T @ upper)
        solution[: self._size] = self._factors.solve(upper) - self._coupling @ lower
        solution[self._free] = lower
        return solution


def fit(graph: Graph, most_steps: int, is_rough: bool = True, is_chain: bool = False) -> Work[None]:
    """A graph `is_chain` while its long loops are open, so that a step may bend it far."""
    keyframes = len(graph.stamps)
    owners = np.append(np.arange(keyframes), spans(graph)[0][keyframes:]) if is_chain else None
    for _ in range(most_steps):
        step, gain = System(graph, is_rough).step()
        if not np.isfinite(gain):
            raise FloatingPointError("the fit ran away")
        of_nodes = step[: graph.nodes.size].reshape(graph.nodes.shape)
        of_calibrations = step[graph.nodes.size :]
        of_lenses = of_calibrations[graph.lens_index(0)[0] : -1].reshape(-1, len(Lens))
        turns = of_nodes[:keyframes, YAW:]
        if is_chain:
            turns = np.append(turns[:, 1:], np.diff(turns[:, 0])[graph.steps.starts])
        excess = max(
            abs(turns).max(initial=0.0) / _LARGEST_TURN,
            abs(of_lenses[:, : Lens.X]).max(initial=0.0) / _LARGEST_CHANGE,
            1.0,
        )
        of_nodes /= excess
        shared = np.zeros((len(of_nodes) - keyframes, 3))
        if owners is not None:
            bend(graph, of_nodes, owners)
            shared[:, 0] = of_nodes[owners[keyframes:], YAW]
        of_facings = of_nodes[keyframes:, YAW:]
        of_facings.clip(shared - _LARGEST_TURN, shared + _LARGEST_TURN, of_facings)
        graph.nodes += of_nodes
        graph.calibrations += of_calibrations / excess
        yield effort_of(graph)
        if gain < 1 + len(graph.stamps) / 200:
            break


def open_links(graph: Graph) -> np.ndarray:
    """For each link: whether its ends lie apart, and whether they face different ways."""
    ends, weights = graph.links
    places, axes = graph.positions[ends.T], graph.rotations()[ends.T].swapaxes(2, 3)[:, :, ::2]
    apart = lengths((places[0] - places[1]) * weights[:, :YAW])
    askew = (lengths(axes[0] - axes[1]) * weights[:, YAW:]).max(axis=1)
    return np.column_stack([apart, askew]) > _OPEN_SIGMAS


def fit_links(graph: Graph, most_steps: int) -> Work[None]:
    """A link that stays open still pulls a little, so the last steps are made without those."""
    yield from fit(graph, most_steps)
    links, is_open = graph.links, open_links(graph)
    if is_open.any() and not is_open[:, 0].all():
        graph.links = links._replace(weights=links.weights * ~is_open[:, [0, 0, 0, 1, 1]])
        yield from fit(graph, most_steps // 2)
        graph.links = links


def learn_noise(graph: Graph, rng: np.random.Generator) -> float:
    """One round of variance component estimation. Returns the largest share of change."""
    before = graph.levels
    graph.levels = np.clip(before * System(graph).noise_ratios(rng), _LEAST_LEVEL, _MOST_LEVEL)
    return float(abs(np.log(graph.levels / before)).max())


def costs(graph: Graph) -> dict[str, np.ndarray]:
    """Twice the negative log-likelihood of each measurement, by kind, and of each calibration."""
    found = {
        name: _scale(block) * np.log1p(block.squares / _scale(block))
        for name, block in Factors(graph).blocks().items()
    }
    return found | {"calibrations": (graph.calibrations / graph.tolerances) ** 2}


def effort_of(graph: Graph) -> int:
    """Of one step. It is about proportional to the time that the step takes."""
    return (
        _OVERHEAD + 2 * len(graph.nodes) + len(graph.rays.targets) + 3 * len(graph.squares.targets)
    )


def _scale(block: Block) -> float:
    return _DEGREES_OF_FREEDOM + len(block.noises)


def _inertia(graph: Graph) -> np.ndarray:
    """What keeps a node in its place where nothing measures it, as nothing does a whole map."""
    inertia = np.full(graph.nodes.shape, 1e-8)
    inertia[len(graph.stamps) :, YAW:] = 1e-2
    firsts = np.unique(graph.robots, return_index=True)[1]
    inertia[firsts] = 1e-1
    if not graph.holds[:, 0].any():
        inertia[firsts, YAW] = 1e3  # To first order, turning the map would shorten an open link.
    return inertia


def _priors(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Each unknown's information, and how far it is from where that wants it."""
    weights = np.append(graph.holds, 1 / graph.tolerances)
    return weights**2, np.append(graph.nodes - graph.held_at, graph.calibrations)
