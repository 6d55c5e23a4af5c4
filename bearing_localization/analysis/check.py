"""Can this network be localized, how well, and what would repair it?"""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.analysis import repairs
from bearing_localization.analysis.compass_free import check_plan
from bearing_localization.analysis.consensus import Consensus
from bearing_localization.analysis.report import Report, Suggestions, Verdict
from bearing_localization.analysis.residuals import exceeds_worst_error
from bearing_localization.analysis.sketch import layout, local_positions
from bearing_localization.analysis.solver import (
    fit_warnings,
    named_positions,
    too_costly,
    with_unbraced,
)
from bearing_localization.core import bounds, paper, rigidity, unshared
from bearing_localization.core.edges import EXACT, Edges
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.laplacian import Laplacian
from bearing_localization.core.linear_algebra import DENSE_SPECTRUM, smallest_eigenvalue
from bearing_localization.core.proof import anchor_spots, error_sine, held_margins, prove, safe_sine
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect

__all__ = ["Judgement", "Report", "Suggestions", "check"]


def check(network: Network, *, suggest: bool = True, progress: Progress | None = None) -> Report:
    """Judge a network from its bearings, or a plan from its true positions."""
    if network.plans_corners or (network.without_compass and not len(network.sightings)):
        return check_plan(network, suggest, progress)
    return _Analysis(network, progress).report(suggest)


def outline(network: Network, *, suggest: bool = True) -> Report:
    """As `check` of measured bearings, but with no bounds or suspects, and so for any size."""
    return _Analysis(network, None, is_outline=True).report(suggest)


class Judgement:
    """The verdict alone, at a third of the cost of `check`."""

    def __init__(self, network: Network) -> None:
        network.require_compass(
            "`check` of measured bearings",
            "give a plan, with `truth` and `edges` but no `bearings`",
        )
        self.network = network
        self.sightings = Edges.of_network(network)
        self.edges = self.sightings.fused()
        self.spots, self.sine = anchor_spots(network), error_sine(network)
        self.followers = self.spots < 0
        self.proof = prove(self.edges, self.spots, self.sine)

        # What the protocol works with, and what it can deliver.
        self.used, self.proven, self.unshared = self.edges, self.proof.proven, None
        if not network.share_bearings:
            self.used = self.sightings.fused(directed=True)
            self.unshared = unshared.prove_unshared(self.used, ~self.followers, self.sine)
            self.proven = self.unshared.proven & self.proof.braced

    @property
    def verdict(self) -> Verdict:
        if self.proven.all():
            return "localizable"
        is_singular = self.proof.singular or (self.unshared and self.unshared.singular)
        return "not_localizable" if is_singular else "uncertain"

    @property
    def unlocalizable(self) -> list[str]:
        return self.network.named(~self.proven)


class _Analysis(Judgement):
    def __init__(
        self, network: Network, progress: Progress | None, is_outline: bool = False
    ) -> None:
        self.begin, self.is_outline = progress or (lambda stage: None), is_outline
        self.begin("proving")
        super().__init__(network)
        proof = self.proof
        braced = proof.braced
        start = local_positions(network)
        fit = Fit(self.edges.among(braced), braced & self.followers, start, progress)
        fit.linear()
        self.linear = with_unbraced(self.edges, proof, fit.positions)
        self.refined, self.is_contradicted = self.linear, False
        self.suspects: list[Suspect] = []
        self.warnings: list[str] = []
        if not is_outline:
            self.refine(Consensus(network, self.sightings, braced, fit, False, progress))
        if self.unshared:
            fit = Fit(self.used, self.unshared.proven & self.followers, self.linear, progress)
            fit.linear()
            self.linear = fit.positions

    def refine(self, consensus: Consensus) -> None:
        self.refined = with_unbraced(self.edges, self.proof, consensus.fit.positions)
        self.suspects = consensus.suspects
        self.warnings = fit_warnings(consensus, self.proof, consensus.fit)
        self.is_contradicted = bool(self.suspects) or exceeds_worst_error(
            self.network, self.sightings.among(self.proof.braced), self.refined, most=4
        )

    def report(self, suggest: bool) -> Report:
        network, verdict, outcome = self.network, self.verdict, self.unshared or self.proof
        error_bounds, joint_margin = self.error_bounds()
        if self.is_contradicted:
            cause = "no positions fit the bearings to within bearing_max_error_deg"
            cause = self.suspects[0].detail if self.suspects else cause
            self.warnings.append(f"error_bounds: left out, as {cause}")
        margin = outcome.margin if self.unshared else max(outcome.margin, joint_margin)
        tolerated = 0.0 if verdict == "not_localizable" else math.degrees(math.asin(min(margin, 1)))
        self.warn_of_limits(verdict, tolerated)
        lambda_min = self.lambda_min(verdict)
        worst = paper.worst_errors(self.used, network.bearing_max_error_deg)
        epsilon = paper.total_error(self.used, self.followers, worst)
        nullity, rigid, augmented_rigid = self.rigidity()
        return Report(
            verdict=verdict,
            unlocalizable=self.unlocalizable,
            lambda_min=lambda_min,
            nullity=nullity,
            rigid=rigid,
            augmented_rigid=augmented_rigid,
            least_anchors=nullity and paper.least_anchors(nullity, network.dimension),
            epsilon=epsilon,
            paper_bound=self.paper_bound(epsilon, lambda_min),
            error_bounds=error_bounds,
            tolerated_error_deg=tolerated if network.followers else None,
            free_motions=self.free_motions(),
            suggestions=self.suggestions() if suggest else None,
            warnings=self.warnings,
            linear_positions=named_positions(network, self.linear, self.proven),
            suspects=self.suspects,
        )

    def warn_of_limits(self, verdict: Verdict, tolerated: float) -> None:
        declared = self.network.bearing_max_error_deg
        if self.network.is_plan and verdict == "localizable" and tolerated <= declared:
            self.warnings.append(
                f"the plan is shown to tolerate {tolerated:.3g}° of error, but "
                f"bearing_max_error_deg is {declared:g}°: once measured, expect `uncertain`"
            )
        if self.followers.any() and self.spots.max() == 0:
            self.warnings.append("bearings fix no scale: give at least two anchors, set apart")
        if lost := np.count_nonzero(self.proof.proven & ~self.proven):
            self.warnings.append(
                f"share_bearings is false: sharing sightings would localize {lost} more robots"
            )

    def lambda_min(self, verdict: Verdict) -> float | None:
        if not self.followers.any():
            return None
        self.begin("smallest eigenvalue")
        laplacian = Laplacian(self.edges, self.followers)
        if self.unshared:
            value = self.unshared.lambda_min
            reason = too_costly("lambda_min and the proof", self.network, DENSE_SPECTRUM)
        elif verdict == "not_localizable" and laplacian.size > DENSE_SPECTRUM:
            return 0.0
        else:
            value = smallest_eigenvalue(laplacian, self.edges.projections())
            reason = "lambda_min: left out, as its iteration did not converge"
        if value is None:
            self.warnings.append(reason)
        return 0.0 if value is not None and abs(value) < 1e-12 else value

    def paper_bound(self, epsilon: float, lambda_min: float | None) -> float | None:
        if self.is_contradicted or self.is_outline:
            return None
        if lambda_min is None or epsilon >= lambda_min or not self.proven.all():
            return None
        if self.unshared:
            laplacian = Laplacian(self.used, self.followers)
            if laplacian.size > DENSE_SPECTRUM:
                self.warnings.append(too_costly("paper_bound", self.network, DENSE_SPECTRUM))
                return None
            lambda_min = float(np.linalg.norm(laplacian.dense(self.used.projections()), -2))
        return paper.sensitivity_bound(epsilon, lambda_min, self.linear, self.followers)

    def rigidity(self) -> tuple[int | None, bool | None, bool | None]:
        self.begin("rigidity")
        nullity = rigidity.nullity(self.edges, self.sine)
        rigid = rigidity.is_rigid(nullity, self.network.dimension)
        augmented = rigid or rigidity.is_augmented_rigid(
            self.edges, self.network.anchor_positions, self.proof, self.sine
        )
        if nullity is None or augmented is None:
            self.warnings.append(too_costly("nullity and rigidity", self.network, DENSE_SPECTRUM))
        return nullity, rigid, augmented

    def error_bounds(self) -> tuple[dict[str, float | None], float]:
        """The bounds, and the margin by which all followers pass the eigenvalue test together."""
        network, braced = self.network, self.proof.braced
        limits: dict[str, float | None] = dict.fromkeys(network.followers)
        if self.is_outline:
            return limits, 0.0
        if np.count_nonzero(braced & self.followers) * network.dimension > bounds.MOST_UNKNOWNS:
            self.warnings.append(too_costly("error_bounds", network, bounds.MOST_UNKNOWNS))
            return limits, 0.0
        self.begin("error bounds")
        edges, worst = self.edges.among(braced), network.bearing_max_error_deg
        margins = held_margins(edges, ~self.followers, self.spots, safe_sine(worst))
        free = margins > 0
        if missing := np.count_nonzero(self.proven & self.followers & ~free):
            self.warnings.append(
                f"{missing} localizable robots have no error bound at "
                f"{worst:g}°, and may be far off: add anchors or sightings"
            )
        if free.any() and not self.is_contradicted:
            edges = edges.among(free | ~self.followers)
            survey = 3 * network.anchor_sigma_m
            if enclosure := bounds.enclose(edges, free, self.refined, worst, survey):
                radii = np.maximum(*map(enclosure.distance_limits, (self.linear, self.refined)))
                radii += 4 * np.spacing(np.abs(network.anchor_positions).max())
                kept = self.proven[enclosure.nodes]
                names = self.network.named(enclosure.nodes[kept])
                limits.update(zip(names, radii[kept].tolist(), strict=True))
            else:
                self.is_contradicted = True
        if network.is_plan and not free[self.followers].all():
            margins = held_margins(self.edges, ~self.followers, self.spots, EXACT)
        return limits, float(margins[self.followers].min(initial=1.0))

    def free_motions(self) -> dict[str, np.ndarray | None]:
        slides = dict.fromkeys(self.network.named(~self.proven))
        for piece, motions in self.proof.loose:
            if motions and motions.count:
                found = zip(
                    self.network.named(piece.nodes), motions.directions(self.sine), strict=True
                )
                slides.update((name, rows) for name, rows in found if name in slides)
        return slides

    def suggestions(self) -> Suggestions | None:
        network, proof = self.network, self.proof
        if self.proven.all():
            return {"edges": [], "anchors": []}
        if np.count_nonzero(~self.proven) * network.dimension > repairs.MOST_LOOSE_UNKNOWNS:
            self.warnings.append(too_costly("suggestions", network, repairs.MOST_LOOSE_UNKNOWNS))
            return None
        self.begin("suggestions")
        if self.unshared:
            anchors = unshared.anchors_to_add(self.used, self.spots, self.sine)
        else:
            anchors = repairs.anchors_to_add(self.edges, self.spots, proof, self.sine)
        return {
            "edges": list(map(self.network.named, self.new_sightings())),
            "anchors": self.network.named(anchors),
        }

    def new_sightings(self) -> list[tuple[int, int]]:
        network, edges = self.network, self.used
        repair = unshared.sightings_to_add if self.unshared else repairs.sightings_to_add
        positions = layout(network, self.edges, self.proof.braced, self.refined)
        pairs = repair(edges, self.spots, self.sine, positions)
        if not pairs:
            self.warnings.append(repairs.NONE_FOUND)
            return []
        if len(network.sightings) and not self.unshared:
            # The layout is a guess, so the repair needs room to spare.
            edges = edges.joining(np.array(pairs), positions)
            held = np.where(self.proof.braced & self.followers, np.arange(edges.nodes), self.spots)
            pairs += repair(edges, held, max(self.sine, repairs.SPARE_SINE), positions) or []
        return pairs
