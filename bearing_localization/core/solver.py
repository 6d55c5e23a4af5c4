"""All positions, centrally."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.errors import InputError
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.laplacian import diagonal_blocks
from bearing_localization.core.linear_algebra import invert
from bearing_localization.core.network import Network
from bearing_localization.core.outliers import find_outliers
from bearing_localization.core.proof import Proof, anchor_spots, error_sine, prove
from bearing_localization.core.residuals import residual_warnings
from bearing_localization.core.sketch import sketch

METHODS = ("refined", "linear")
MOST_COVARIANCE_UNKNOWNS = 6000


@dataclass(frozen=True, eq=False)
class Solution:
    positions: dict[str, np.ndarray | None]
    """Every node, anchors included; None for a robot that is not proven localizable."""
    rejected: list[tuple[str, str]]
    """The sightings, as (from, to), that a robust solve left out."""
    covariances: dict[str, np.ndarray | None] | None
    """In m², from `bearing_sigma_deg`. None unless asked for and affordable."""
    converged: bool
    warnings: list[str]

    @property
    def unlocalizable(self) -> list[str]:
        return [name for name, position in self.positions.items() if position is None]

    def as_dict(self) -> dict[str, Any]:
        """The object that `solve --json` prints."""
        return {
            "positions": as_lists(self.positions),
            "unlocalizable": self.unlocalizable,
            "rejected": [list(pair) for pair in self.rejected],
            "covariances": None if self.covariances is None else as_lists(self.covariances),
            "converged": self.converged,
            "warnings": self.warnings,
        }


def solve(
    network: Network,
    method: str = "refined",
    robust: bool = False,
    covariances: bool = False,
    *,
    progress: Progress | None = None,
) -> Solution:
    """Place every robot that is proven localizable, using all sightings.

    `refined` minimizes the angular error and `linear` is the paper's closed form. `robust` first
    leaves out sightings that contradict the rest. `progress` is told of each step as it begins.
    """
    if method not in METHODS:
        raise InputError(f"method is {method!r}: use one of {', '.join(METHODS)}")
    network.require_compass("`solve`", "use `replay` with protocol tracking, or `check` a plan")
    if progress:
        progress("proving")
    sightings = Edges.of(len(network.names), *network.bearings())
    spots, sine = anchor_spots(network), error_sine(network)
    edges = sightings.fused()
    proof = prove(edges, spots, sine)
    start, rejected = local_positions(network), []
    if robust:
        wrong, start = find_outliers(network, sightings, proof.braced, start, progress)
        rejected = [(network.names[a], network.names[b]) for a, b in sightings.ends[wrong].tolist()]
        sightings = sightings.select(~wrong)
        edges = sightings.fused()
        proof = prove(edges, spots, sine)

    free = proof.braced & (spots < 0)
    fit = Fit(edges.among(proof.braced), free, start, progress)
    if method == "linear":
        fit.linear()
    else:
        if not robust:
            fit.linear(tolerance=1e-4)
        fit.refine()
    warnings = fit_warnings(network, sightings, proof, fit, refined=method == "refined")
    warnings += _margin_warnings(network, proof)
    spreads = None
    if covariances and fit.laplacian.size > MOST_COVARIANCE_UNKNOWNS:
        warnings.append(too_costly("covariances", network, MOST_COVARIANCE_UNKNOWNS))
    elif covariances:
        blocks = np.zeros((edges.nodes, network.dimension, network.dimension))
        blocks[free] = math.radians(network.bearing_sigma_deg) ** 2 * _spreads(fit, method)
        spreads = by_name(network, blocks, proof.braced)
    positions = named_positions(network, with_unbraced(edges, proof, fit.positions), proof.proven)
    return Solution(positions, rejected, spreads, fit.converged, warnings)


def local_positions(network: Network) -> np.ndarray:
    """Anchors about their centroid, which keeps the digits of map coordinates; followers at 0."""
    positions = np.zeros((len(network.names), network.dimension))
    positions[: network.anchor_count] = network.anchor_positions - network.origin
    return positions


def named_positions(
    network: Network, local: np.ndarray, proven: np.ndarray
) -> dict[str, np.ndarray | None]:
    positions = local + network.origin
    positions[: network.anchor_count] = network.anchor_positions
    return by_name(network, positions, proven)


def with_unbraced(edges: Edges, proof: Proof, positions: np.ndarray) -> np.ndarray:
    """Add the robots that exact bearings fix by way of a neighbour that itself can slide."""
    if (proof.proven == proof.braced).all():
        return positions
    return sketch(edges, proof.braced, positions, slack=EXACT**2)


def fit_warnings(
    network: Network, sightings: Edges, proof: Proof, fit: Fit, *, refined: bool = True
) -> list[str]:
    warnings = residual_warnings(
        network, sightings.among(proof.braced), fit.positions, refined=refined
    )
    if not fit.converged:
        warnings.append("the solver did not converge: the positions are only its last estimate")
    if skipped := sum(len(piece.nodes) for piece, motions in proof.loose if not motions):
        warnings.append(
            f"{skipped} robots are left unproven and their free motions unknown: triangulation "
            "does not reach them, and they are too many for the eigenvalue test"
        )
    return warnings


def too_costly(what: str, network: Network, most_unknowns: int) -> str:
    return (
        f"{what}: left out, as the dense matrices needed are limited to "
        f"{most_unknowns // network.dimension} followers in {network.dimension}-D"
    )


def by_name(network: Network, rows: np.ndarray, known: np.ndarray) -> dict[str, np.ndarray | None]:
    entries = zip(network.names, rows, known.tolist(), strict=True)
    return {name: row if is_known else None for name, row, is_known in entries}


def as_lists(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: None if array is None else array.tolist() for name, array in arrays.items()}


def _margin_warnings(network: Network, proof: Proof) -> list[str]:
    declared, tolerated = network.bearing_max_error_deg, math.degrees(math.asin(proof.margin))
    figures = f"errors up to {tolerated:.3g}°, and bearing_max_error_deg is {declared:g}°"
    if not proof.proven.all():
        return [f"the robots without a position are proven only for {figures}"] if tolerated else []
    if network.followers and not network.is_plan and tolerated < 1.25 * declared:
        return [f"some robots may be far off, as the proof barely holds: for {figures}"]
    return []


def _spreads(fit: Fit, method: str) -> np.ndarray:
    """Each free node's covariance, to first order, for a bearing variance of 1."""
    edges, laplacian = fit.edges, fit.laplacian
    if not laplacian.size:
        return np.zeros((0, edges.dimension, edges.dimension))
    lengths = norms(edges.offsets(fit.positions))
    variances = np.maximum(lengths, 1e-5 * lengths.mean() or 1.0) ** 2 / edges.weights
    projections = edges.projections()
    if method == "linear":
        inverse = invert(laplacian.dense(projections))
        covariance = inverse @ (laplacian.sparse(projections * variances[:, None, None]) @ inverse)
    else:
        covariance = invert(laplacian.dense(projections / variances[:, None, None]))
    blocks = diagonal_blocks(covariance, edges.dimension)
    return (blocks + blocks.transpose(0, 2, 1)) / 2
