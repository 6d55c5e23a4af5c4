"""Signs, in a fitted network, that its bearings are worse than declared."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.core.edges import EXACT, Edges, norms
from bearing_localization.core.network import Network

_TOO_SHORT = 0.01


def residual_warnings(
    network: Network, sightings: Edges, positions: np.ndarray, *, refined: bool = True
) -> list[str]:
    """The linear solution bends short edges, so its angles say nothing of the declared error."""
    if not len(sightings):
        return []
    lengths = norms(sightings.offsets(positions))
    # The direction between two nodes in nearly one spot is arbitrary.
    apart = lengths > _TOO_SHORT * np.median(lengths)
    angles = np.where(apart, sightings.angles(positions), 0.0)
    worst = int(angles.argmax())
    observer, target = (network.names[end] for end in sightings.ends[worst])
    warnings = []
    if behind := np.count_nonzero(angles > math.pi / 2):
        warnings.append(
            f"{target} ends up behind {observer}, which sees it ({behind} of {len(angles)} "
            "sightings point backwards): the positions may be wrong; check signs and frames"
        )
    if squeezed := _squeezed(sightings, lengths, network.anchor_count):
        warnings.append(
            f"{squeezed} of {len(angles)} sightings join nodes that end up in one spot: "
            "the positions may be wrong; look for reversed or mislabelled sightings"
        )
    # The truth fits to within the limit, so the best fit does on average, and one sighting
    # seldom takes on more from its neighbours than its own error.
    limit = math.radians(network.bearing_max_error_deg) + EXACT
    typical = math.sqrt(np.mean(angles**2))
    if refined and (typical > limit or angles[worst] > 2 * limit):
        warnings.append(
            f"bearing_max_error_deg ({network.bearing_max_error_deg:g}°) looks too small: "
            f"residuals are {math.degrees(typical):.3g}° RMS and reach "
            f"{math.degrees(angles[worst]):.3g}° from {observer} to {target}; proofs and bounds "
            "rest on it, so raise it or find the outliers with `solve --robust`"
        )
    return warnings


def _squeezed(sightings: Edges, lengths: np.ndarray, anchors: int) -> int:
    """A fit hides a reversed sighting by shrinking it to nothing. Noise does so to a few."""
    short = (lengths <= 1e-3 * lengths.mean()) & (sightings.ends.max(axis=1) >= anchors)
    count = int(np.count_nonzero(short))
    return count if count > 0.02 * len(sightings) else 0
