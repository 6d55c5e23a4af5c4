"""Signs, in a fitted network, that its bearings are worse than declared."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.analysis.misfit import angles_and_slack
from bearing_localization.core.edges import EXACT, Edges
from bearing_localization.core.fitting import squeezed
from bearing_localization.core.paper import worst_errors
from bearing_localization.fleet.network import Network


def exceeds_worst_error(
    network: Network, sightings: Edges, positions: np.ndarray, most: float
) -> bool:
    """The truth fits to within the limit, so the best fit does on average.

    One sighting may reach `most` times the limit, as it takes on errors from its neighbours.
    """
    angles, slack = angles_and_slack(network, sightings, positions)
    shares = angles / (worst_errors(sightings, network.bearing_max_error_deg) + 3 * slack + EXACT)
    return bool(shares @ shares > len(shares) or shares.max(initial=0.0) > most)


def residual_warnings(
    network: Network, sightings: Edges, positions: np.ndarray, *, refined: bool = True
) -> list[str]:
    """The linear solution bends short edges, so its angles say nothing of the declared error."""
    if not len(sightings):
        return []
    angles, _ = angles_and_slack(network, sightings, positions)
    worst = int(angles.argmax())
    observer, target = (network.names[end] for end in sightings.ends[worst])
    warnings = []
    if behind := np.count_nonzero(angles > math.pi / 2):
        warnings.append(
            f"{target} ends up behind {observer}, which sees it ({behind} of {len(angles)} "
            "sightings point backwards): the positions may be wrong; check signs and frames"
        )
    # A fit hides a reversed sighting by shrinking it to nothing.
    if short := squeezed(sightings, positions, np.arange(network.anchor_count, sightings.nodes)):
        warnings.append(
            f"{short} of {len(angles)} sightings join nodes that end up in one spot: "
            "the positions may be wrong; look for reversed or mislabelled sightings"
        )
    if refined and exceeds_worst_error(network, sightings, positions, most=2):
        typical = math.sqrt(np.mean(angles**2))
        warnings.append(
            f"bearing_max_error_deg ({network.bearing_max_error_deg:g}°) looks too small: "
            f"residuals are {math.degrees(typical):.3g}° RMS and reach "
            f"{math.degrees(angles[worst]):.3g}° from {observer} to {target}; proofs and bounds "
            "rest on it, so raise it or find the outliers with `solve --robust`"
        )
    return warnings
