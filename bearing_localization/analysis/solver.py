"""All positions, centrally."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bearing_localization.analysis.consensus import Consensus
from bearing_localization.analysis.residuals import residual_warnings
from bearing_localization.analysis.sketch import local_positions, sketch
from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.laplacian import diagonal_blocks
from bearing_localization.core.linear_algebra import invert
from bearing_localization.core.proof import Proof, anchor_spots, determined, error_sine, prove
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect

METHODS = ("refined", "linear")
MOST_COVARIANCE_UNKNOWNS = 6000


@dataclass(frozen=True, eq=False)
class Solution:
    positions: dict[str, np.ndarray | None]
    """Every node, anchors included; None for a robot that is unproven or contradicted."""
    rejected: list[tuple[str, str]]
    """The sightings, as (from, to), that were left out."""
    covariances: dict[str, np.ndarray | None] | None
    """In m², from the declared errors. None unless asked for and affordable."""
    converged: bool
    warnings: list[str]
    estimates: dict[str, np.ndarray | None] = field(default_factory=dict)
    """As `positions`, but with the best fit of every robot that the bearings determine."""
    suspects: list[Suspect] = field(default_factory=list)

    @property
    def unlocalizable(self) -> list[str]:
        return [name for name, position in self.positions.items() if position is None]

    def as_dict(self) -> dict[str, Any]:
        """The object that `solve --json` prints."""
        return {
            "positions": as_lists(self.positions),
            "estimates": as_lists(self.estimates),
            "suspects": [suspect._asdict() for suspect in self.suspects],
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
    """Place every robot that is proven localizable.

    `refined` minimizes the angular error and `linear` is the paper's closed form. A robot with a
    contradicted sighting gets no position, unless `robust` lets its other sightings outvote that.
    `progress` is told of each step as it begins.
    """
    if method not in METHODS:
        raise InputError(f"method is {method!r}: use one of {', '.join(METHODS)}")
    network.require_compass("`solve`", "use `replay` with protocol tracking, or `check` a plan")
    if progress:
        progress("proving")
    sightings = Edges.of_network(network)
    spots, sine = anchor_spots(network), error_sine(network)
    edges = sightings.fused()
    proof = prove(edges, spots, sine)

    def consensus_of(members: np.ndarray) -> Consensus:
        fit = Fit(edges.among(members), members & (spots < 0), local_positions(network), progress)
        fit.linear(tolerance=1e-4)
        return Consensus(network, sightings, members, fit, robust, progress)

    # The unproven robots join only a second fit, so that they cannot blur the others.
    consensus = widest = consensus_of(proof.braced)
    if not proof.braced.all() and (more := determined(edges, network) & ~proof.braced).any():
        widest = consensus_of(proof.braced | more)
    # The unproven fit badly at times, so they count only against what the proven rest on.
    news = widest.rejected & ~consensus.rejected & proof.braced[sightings.ends].all(axis=1)
    if news.any() and not widest.escaped().any():
        consensus = widest
    rejected = consensus.rejected | (widest.rejected & bool(robust))
    if consensus.rejected.any():
        edges = sightings.select(~consensus.rejected).fused()
        proof = prove(edges, spots, sine)
    doubted = consensus.undecided | (consensus.disputed & (not robust))
    placed = proof.proven & ~doubted & (consensus.members | ~proof.braced)

    fit = consensus.fit
    if method == "linear":
        fit = Fit(edges.among(proof.braced), proof.braced & (spots < 0), fit.positions, progress)
        fit.linear()
    warnings = fit_warnings(consensus, proof, fit, rejected_too=not robust)
    warnings += _margin_warnings(network, proof)
    if count := np.count_nonzero(doubted):
        fix = "see the suspects" + ("" if robust else ", or outvote them with `solve --robust`")
        warnings.append(f"{count} robots have contradicted sightings, and so no position: {fix}")
    if count := np.count_nonzero(widest.rejected & ~rejected):
        warnings.append(f"the estimates of unproven robots leave out {count} sightings that misfit")
    spreads = None
    if covariances and fit.laplacian.size > MOST_COVARIANCE_UNKNOWNS:
        warnings.append(too_costly("covariances", network, MOST_COVARIANCE_UNKNOWNS))
    elif covariances:
        # Unproven robots are left out, as they could make the matrix singular.
        known = proof.braced & consensus.members
        among = Fit(fit.edges.among(known), known & (spots < 0), fit.positions, progress)
        spreads = by_name(network, _covariances(network, among, method), known & placed)
    local = with_unbraced(edges, proof, fit.positions)
    best = np.where(placed[:, None], local, widest.fit.positions)
    return Solution(
        positions=named_positions(network, local, placed),
        rejected=[
            (network.names[a], network.names[b]) for a, b in sightings.ends[rejected].tolist()
        ],
        covariances=spreads,
        converged=fit.converged,
        warnings=warnings,
        estimates=named_positions(network, best, placed | widest.members & ~widest.escaped()),
        suspects=consensus.suspects,
    )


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
    consensus: Consensus, proof: Proof, fit: Fit, *, rejected_too: bool = True
) -> list[str]:
    sightings = consensus.sightings
    if not rejected_too:
        sightings = sightings.select(~consensus.rejected)
    sightings = sightings.among(proof.braced & ~consensus.wrong_anchors)
    refined = fit is consensus.fit
    warnings = residual_warnings(consensus.network, sightings, fit.positions, refined=refined)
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


def _covariances(network: Network, fit: Fit, method: str) -> np.ndarray:
    """Of each node, to first order in the errors of the bearings and of the anchors."""
    edges, laplacian, dimension = fit.edges, fit.laplacian, network.dimension
    blocks = np.zeros((edges.nodes, dimension, dimension))
    blocks[: network.anchor_count] = network.anchor_sigma_m**2 * np.eye(dimension)
    if not laplacian.size:
        return blocks
    lengths = norms(edges.offsets(fit.positions))
    variances = np.maximum(lengths, 1e-5 * lengths.mean() or 1.0) ** 2 / edges.weights
    stiffness = edges.projections()
    if method == "linear":
        inverse = invert(laplacian.dense(stiffness))
        covariance = inverse @ (laplacian.sparse(stiffness * variances[:, None, None]) @ inverse)
    else:
        stiffness /= variances[:, None, None]
        covariance = inverse = invert(laplacian.dense(stiffness))
    own = math.radians(network.bearing_sigma_deg) ** 2 * diagonal_blocks(covariance, dimension)
    if network.anchor_sigma_m:
        influence = (inverse @ laplacian.coupling(stiffness)).reshape(len(own), dimension, -1)
        own += network.anchor_sigma_m**2 * influence @ influence.transpose(0, 2, 1)
    blocks[laplacian.nodes] = (own + own.transpose(0, 2, 1)) / 2
    return blocks
