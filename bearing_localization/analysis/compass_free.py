"""`check` for a plan in which robots lack a compass, or see tags' corners: beyond the paper."""

from __future__ import annotations

import numpy as np

from bearing_localization.analysis import repairs
from bearing_localization.analysis.headings import PoseFreedom
from bearing_localization.analysis.report import Report, Suggestions
from bearing_localization.analysis.solver import Solution, by_name, named_positions, too_costly
from bearing_localization.core import paper
from bearing_localization.core.fitting import Progress
from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.network import Network

MOST_UNKNOWNS = 3000


def check_plan(network: Network, suggest: bool, progress: Progress | None) -> Report:
    if not network.share_bearings:
        network.require_compass("`share_bearings: false`", "set share_bearings to true")
    if len(network.followers) * network.dimension + len(network.without_compass) > MOST_UNKNOWNS:
        most = MOST_UNKNOWNS // (network.dimension + 1)
        raise InputError(
            f"this plan is too large to judge without a compass: keep to {most} robots"
        )
    if progress:
        progress("rank of the plan")
    freedom = PoseFreedom(network)
    loose = network.named(~freedom.placed)
    warnings = []
    if weak := network.named(freedom.barely_placed()):
        warnings.append(
            f"{len(weak)} robots, such as {weak[0]}, are barely determined without a compass, and "
            f"may be far off at {network.bearing_sigma_deg:g}° of noise: add sightings"
        )
    followers = np.arange(len(network.names)) >= network.anchor_count
    edges = freedom.sightings.fused()
    worst = paper.worst_errors(edges, network.bearing_max_error_deg)
    return Report(
        verdict="not_localizable" if loose else "localizable",
        unlocalizable=loose,
        lambda_min=freedom.lambda_min() if network.followers else None,
        nullity=None,
        rigid=None,
        augmented_rigid=None,
        least_anchors=None,
        epsilon=paper.total_error(edges, followers, worst),
        paper_bound=None,
        error_bounds=dict.fromkeys(network.followers),
        tolerated_error_deg=None,
        free_motions=dict(zip(loose, freedom.slides(), strict=True)),
        suggestions=_suggestions(freedom, warnings) if suggest else None,
        warnings=warnings,
        linear_positions=named_positions(network, freedom.points, ~followers),
        unknown_headings=network.named(~freedom.oriented),
    )


def as_planned(network: Network) -> Solution:
    """The robots that the plan determines, with the covariances that it would give them."""
    freedom = PoseFreedom(network)
    positions = named_positions(network, freedom.points, freedom.placed)
    covariances = by_name(network, freedom.covariances(), freedom.placed)
    return Solution(positions, [], covariances, True, [])


def _suggestions(freedom: PoseFreedom, warnings: list[str]) -> Suggestions | None:
    network = freedom.network
    if freedom.placed.all():
        return {"edges": [], "anchors": []}
    if np.count_nonzero(~freedom.placed) * network.dimension > repairs.MOST_LOOSE_UNKNOWNS:
        warnings.append(too_costly("suggestions", network, repairs.MOST_LOOSE_UNKNOWNS))
        return None
    pairs = freedom.sightings_to_add()
    if not pairs:
        warnings.append(repairs.NONE_FOUND)
    return {
        "edges": [network.named(list(pair)) for pair in pairs],
        "anchors": network.named(freedom.anchors_to_add()),
    }
