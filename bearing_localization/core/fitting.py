"""Positions that fit the bearings: by linear least squares, and by least angular error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bearing_localization.core.edges import Edges, dots, norms, outer
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import solve_system

Progress = Callable[[str], object]

_SOFTENING = (0.3, 0.03, 0.001)
_MOST_STEPS = 40


class Fit:
    """Moves the free nodes of `positions`. The edges must be enough to hold them."""

    def __init__(
        self, edges: Edges, free: np.ndarray, positions: np.ndarray, progress: Progress | None
    ) -> None:
        self.edges = edges
        self.laplacian = Laplacian(edges, free)
        self.positions = positions
        self.converged = True
        """Whether the last of `linear` and `refine` reached its goal."""
        self._progress = progress or (lambda stage: None)

    def linear(self, tolerance: float = 1e-12) -> None:
        """The paper's solution, −B̃_ff⁻¹ B̃_fa p_a."""
        self._progress("linear solution")
        forces = self.edges.across(self.edges.offsets(self.positions))
        step, self.converged = self._solve(self.edges.projections(), forces, tolerance)
        self.positions = self.positions + step

    def refine(self) -> None:
        """Gauss-Newton on the chords between the measured and the fitted directions.

        An edge that starts out reversed could only turn round through zero length, where its
        angle jumps. So short edges count as soft springs at first, and then ever fewer do.
        """
        for softening in _SOFTENING:
            goal = 1e-6 if softening == _SOFTENING[-1] else 1e-2
            steps = (self.improve(self.edges.weights, softening) for _ in range(_MOST_STEPS))
            self.converged = any(gain <= goal for gain in steps)

    def improve(self, weights: np.ndarray, softening: float) -> float:
        """Take one step, and return the share of the cost that it expected to remove."""
        if not self.laplacian.size:
            return 0.0
        self._progress("refining")
        edges = self.edges
        offsets = edges.offsets(self.positions)
        lengths = norms(offsets)
        knee = softening * typical_length(lengths)
        scales = np.maximum(lengths, knee)
        units = offsets / np.maximum(lengths, 1e-300)[:, None]

        def cost(trial: np.ndarray) -> float:
            chords = _chords(trial, edges.directions, knee)
            return float(np.sum(weights * dots(chords, chords)))

        # The Jacobian of a chord is (I − a uᵀ) / scale.
        axes = np.where((lengths > knee)[:, None], units, edges.directions)
        chords = _chords(offsets, edges.directions, knee)
        forces = (chords - units * dots(axes, chords)[:, None]) * (weights / scales)[:, None]
        blocks = outer(units - axes, units - axes) - outer(axes, axes)
        blocks += (1 + 1e-9) * np.eye(edges.dimension)
        blocks *= (weights / scales**2)[:, None, None]
        step, solved = self._solve(blocks, forces, 1e-2)

        change, before = edges.offsets(step), cost(offsets)
        expected = -float(np.sum(forces * change))
        for size in 0.5 ** np.arange(20):
            after = cost(offsets + size * change)
            if after <= before - 0.1 * size * expected:
                self.positions = self.positions + size * step
                break
        return expected / (before + 1e-14 * len(edges)) if solved else np.inf

    def _solve(
        self, blocks: np.ndarray, forces: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, bool]:
        right = -self.laplacian.gather(forces)
        step, converged = solve_system(self.laplacian, blocks, right, tolerance)
        return self.laplacian.scatter(step), converged


def typical_length(lengths: np.ndarray) -> float:
    """The median, kept from zero where a fit has collapsed."""
    return max(float(np.median(lengths)), 1e-2 * float(lengths.mean())) or 1.0


def _chords(offsets: np.ndarray, directions: np.ndarray, knee: float) -> np.ndarray:
    lengths = norms(offsets)[:, None]
    return (offsets - lengths * directions) / np.maximum(lengths, knee)


def sketch(edges: Edges, placed: np.ndarray, positions: np.ndarray, slack: float) -> np.ndarray:
    """One of the many arrangements of the nodes not yet placed that the bearings allow.

    Springs of stiffness `slack` pull their edges towards a typical length.
    """
    known = positions[placed]
    lengths = norms(edges.among(placed).offsets(positions))
    width = float(np.ptp(known, axis=0).max()) or 1.0
    typical = typical_length(lengths) if lengths.any() else width / 2
    rng = np.random.default_rng(0)
    positions = positions.copy()
    for piece in edges.pieces(~placed):
        positions[piece.nodes] = known.mean(axis=0) + width * rng.uniform(
            -0.5, 0.5, edges.dimension
        )
        if not len(piece.supports):
            placed = placed.copy()
            placed[piece.nodes[0]] = True
    offsets = edges.offsets(positions)
    wanted = typical * rng.uniform(0.7, 1.0, (len(edges), 1)) * edges.directions
    laplacian = Laplacian(edges, ~placed)
    right = -laplacian.gather(edges.across(offsets) + slack * (offsets - wanted))
    blocks = edges.projections() + slack * np.eye(edges.dimension)
    return positions + laplacian.scatter(solve_system(laplacian, blocks, right, 1e-12)[0])
