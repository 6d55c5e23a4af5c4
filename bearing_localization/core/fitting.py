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
_PULL_COST = 16
"""What turning one edge round may cost, in mean squared residuals."""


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

    def linear(self, tolerance: float = 1e-11) -> None:
        """The paper's solution, −B̃_ff⁻¹ B̃_fa p_a."""
        self._progress("linear solution")
        forces = self.edges.across(self.edges.offsets(self.positions))
        step, self.converged = self._solve(self.edges.projections(), forces, tolerance)
        self.positions = self.positions + step

    def refine(self) -> None:
        """Gauss-Newton on the chords between the measured and the fitted directions.

        The linear solution may turn part of a network inside out, and no small step mends that.
        So edges that end up backwards are pulled round, unless that fits far worse: then it is
        the sightings that are reversed, and they are left to be reported.
        """
        self._descend(pull=False)
        angles = self.edges.angles(self.positions)
        if backwards := np.count_nonzero(angles > np.pi / 2):
            before = self.positions, self.converged
            allowed = np.mean(np.sin(angles) ** 2) * (len(angles) + _PULL_COST * backwards)
            self._descend(pull=True)
            offsets = self.edges.offsets(self.positions)
            chords = self._chords(offsets, self._knees(norms(offsets), _SOFTENING[-1]))
            if np.sum(chords**2) > allowed:
                self.positions, self.converged = before

    def _descend(self, *, pull: bool) -> None:
        """An edge can only turn round through zero length, where its angle jumps.

        So short edges count as soft springs at first, and then ever fewer do.
        """
        for softening in _SOFTENING:
            goal = 1e-5 if softening == _SOFTENING[-1] else 1e-2
            steps = (self.improve(self.edges.weights, softening, pull) for _ in range(_MOST_STEPS))
            self.converged = any(gain <= goal for gain in steps)

    def improve(self, weights: np.ndarray, softening: float, pull: bool = False) -> float:
        """Take one step, and return the share of the cost that it expected to remove."""
        if not self.laplacian.size:
            return 0.0
        self._progress("refining")
        edges = self.edges
        offsets = edges.offsets(self.positions)
        lengths = norms(offsets)
        knees = self._knees(lengths, softening)
        if pull:
            knees += 2 * lengths * (dots(offsets, edges.directions) < 0)
        scales = np.maximum(lengths, knees)
        units = offsets / np.maximum(lengths, 1e-300)[:, None]

        def cost(trial: np.ndarray) -> float:
            chords = self._chords(trial, knees)
            return float(np.sum(weights * dots(chords, chords)))

        # The Jacobian of a chord is (I − a uᵀ) / scale.
        axes = np.where((lengths > knees)[:, None], units, edges.directions)
        chords = self._chords(offsets, knees)
        forces = (chords - units * dots(axes, chords)[:, None]) * (weights / scales)[:, None]
        stiffness = (weights / scales**2)[:, None, None]
        blocks = stiffness * (outer(units - axes, units - axes) - outer(axes, axes))
        # A trace of damping keeps the system regular where nodes pass through one line.
        blocks += (stiffness + 1e-14 * stiffness.max()) * np.eye(edges.dimension)
        step, solved = self._solve(blocks, forces, 1e-2)

        change, before = edges.offsets(step), cost(offsets)
        expected = -float(np.sum(forces * change))
        for size in 0.5 ** np.arange(20):
            if cost(offsets + size * change) <= before - 0.1 * size * expected:
                self.positions = self.positions + size * step
                break
        return expected / (before + 1e-14 * len(edges)) if solved else np.inf

    def _knees(self, lengths: np.ndarray, softening: float) -> np.ndarray:
        """Short is judged against the edges nearby, or a cluster would gain by shrinking."""
        ends = self.edges.ends
        totals = np.bincount(ends.ravel(), np.repeat(lengths, 2), self.edges.nodes)
        means = totals / np.maximum(self.edges.degrees(), 1)
        nearby = np.minimum(means[ends[:, 0]], means[ends[:, 1]])
        return np.maximum(softening * nearby, 1e-5 * lengths.mean() or 1.0)

    def _chords(self, offsets: np.ndarray, knees: np.ndarray | float) -> np.ndarray:
        """Fitted minus measured direction, fading out for edges shorter than their knee."""
        lengths = norms(offsets)
        gaps = offsets - lengths[:, None] * self.edges.directions
        return gaps / np.maximum(lengths, knees)[:, None]

    def _solve(
        self, blocks: np.ndarray, forces: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, bool]:
        right = -self.laplacian.gather(forces)
        step, converged = solve_system(self.laplacian, blocks, right, tolerance)
        return self.laplacian.scatter(step), converged
