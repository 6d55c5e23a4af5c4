"""Positions that fit the bearings: by linear least squares, and by least angular error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bearing_localization.core.edges import Edges, dots, norms, outer
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import solve_system

Progress = Callable[[str], object]

_SOFTENING = (0.3, 0.03, 0.001)
_DAMPING = np.geomspace(0.1, 1e-5, 20).tolist()
_MOST_STEPS = 40
_PULL_COST = 16
"""What turning one edge round may cost, in mean squared residuals."""


def squeezed(edges: Edges, positions: np.ndarray, free: np.ndarray) -> int:
    """How many edges of some free nodes have shrunk to nothing, if more than noise would."""
    lengths = norms(edges.offsets(positions))
    short = edges.ends[lengths <= 1e-3 * lengths.sum() / max(len(edges), 1)]
    count = int(np.count_nonzero(np.isin(short, free).any(axis=1)))
    return count if count > 0.02 * len(edges) else 0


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

        Where nodes stand nearly on a line, both the linear solution and the springs of
        `_descend` gain by shrinking them to a point. Then the fit starts again, spread out.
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
        if squeezed(self.edges, self.positions, self.laplacian.nodes):
            before, collapsed = (self.positions, self.converged), self._angular_cost()
            self.spread()
            for damping in _DAMPING:
                self.align(self.edges.weights, damping)
            self.polish()
            if self._angular_cost() > collapsed:
                self.positions, self.converged = before

    def spread(self) -> None:
        """Lay every edge along its direction at one common length, as nearly as can be.

        That is crude, but it cannot collapse, and no sighting has much of a say.
        """
        edges = self.edges
        blocks = np.broadcast_to(np.eye(edges.dimension), (len(edges), *[edges.dimension] * 2))
        held = self.positions.copy()
        held[self.laplacian.nodes] = 0.0
        slack = held + self._solve(blocks, edges.offsets(held), 1e-4)[0]
        shape = self._solve(blocks, -edges.directions, 1e-3)[0]
        # The held nodes stretch the edges by this much, and the directions ask for that much.
        given = np.linalg.norm(edges.offsets(slack))
        wanted = np.linalg.norm(edges.directions - edges.offsets(shape))
        span = np.ptp(held, axis=0).max() or 1.0
        self.positions = slack + shape * (
            given / wanted if min(given / span, wanted) > 1e-3 else span
        )

    def align(self, weights: np.ndarray, damping: float, softening: float = _SOFTENING[0]) -> None:
        """Turn each edge towards its direction, and resist changes of its length by `damping`.

        Unlike in `improve`, a short edge only has less of a say, and gains nothing by shrinking.
        """
        self._progress("refining")
        edges = self.edges
        offsets = edges.offsets(self.positions)
        lengths = norms(offsets)
        units = offsets / np.maximum(lengths, 1e-300)[:, None]
        cosines = dots(units, edges.directions)
        forwards = cosines > 0
        gaps = (np.where(forwards, cosines, 1.0)[:, None] * units - edges.directions) * lengths[
            :, None
        ]
        stiffness = weights / np.maximum(lengths, self._knees(lengths, softening)) ** 2
        blocks = np.eye(edges.dimension) - outer(units * ((1 - damping) * forwards)[:, None], units)
        forces = gaps * stiffness[:, None]
        self.positions = (
            self.positions + self._solve(blocks * stiffness[:, None, None], forces, 1e-2)[0]
        )

    def polish(self) -> None:
        """Finish a fit that is near its optimum."""
        self._descend(pull=False, stages=_SOFTENING[-1:])

    def _angular_cost(self) -> float:
        return float(self.edges.weights @ np.sin(self.edges.angles(self.positions) / 2) ** 2)

    def _descend(self, *, pull: bool, stages: tuple[float, ...] = _SOFTENING) -> None:
        """An edge can only turn round through zero length, where its angle jumps.

        So short edges count as soft springs at first, and then ever fewer do.
        """
        for softening in stages:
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
        """Short is judged against the edges nearby, or a cluster would gain by shrinking.

        Their mean is geometric, so that a far landmark does not make all others short.
        """
        ends, least = self.edges.ends, 1e-5 * lengths.mean() or 1.0
        logs = np.repeat(np.log(np.maximum(lengths, least)), 2)
        totals = np.bincount(ends.ravel(), logs, self.edges.nodes)
        means = np.exp(totals / np.maximum(self.edges.degrees(), 1))
        nearby = np.minimum(means[ends[:, 0]], means[ends[:, 1]])
        return np.maximum(softening * nearby, least)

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
