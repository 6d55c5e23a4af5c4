"""Names the few nodes that contradicted sightings have in common."""

from __future__ import annotations

import numpy as np

from bearing_localization.core.edges import Edges, group_by
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect


def blame_sightings(
    network: Network, sightings: Edges, angles: np.ndarray, wrong: np.ndarray, dropped: np.ndarray
) -> list[Suspect]:
    """`wrong` masks the contradicted sightings, and `dropped` the robots that lost all of theirs.

    Such a robot cannot tell which of its sightings was wrong, so each of them is in doubt.
    """
    ends, degrees = sightings.ends, sightings.degrees()
    worst = np.zeros(sightings.nodes)
    np.maximum.at(worst, ends[wrong], angles[wrong, None])
    unsure = dropped & (worst > 0)
    sizes = np.maximum(angles * wrong, (worst * unsure)[ends].max(axis=1))
    doubtful = np.flatnonzero(sizes)
    own = group_by(np.repeat(doubtful, 2), ends[doubtful].ravel())
    observed = np.bincount(ends[doubtful, 0], minlength=sightings.nodes)
    is_open, suspects = sizes > 0, []
    for node in sorted(own, key=lambda n: (-len(own[n]), -observed[n])):
        numbers = own[node][is_open[own[node]]]
        if not len(numbers):
            continue
        for end in {node, *ends[numbers][unsure[ends[numbers]]].tolist()}:
            is_open[own[end]] = False
        name, example = network.names[node], numbers[angles[numbers].argmax()]
        observer, target = network.named(ends[example])
        fix = "check its frame and the names of its targets"
        if len(numbers) > 2 and not observed[node]:
            fix = "look for a second target of that name"
        detail = (
            f"the rest contradict {len(numbers)} of the {degrees[node]} sightings of or by {name}, "
            f"such as from {observer} to {target}, by up to "
            f"{np.degrees(sizes[numbers].max()):.3g}°: {fix}"
        )
        suspects.append(Suspect(name, "sightings", detail))
    return suspects


def blame_group(network: Network, sightings: Edges, positions: np.ndarray, robots: int) -> Suspect:
    """For sightings that disagree throughout. The observer of the worst one stands for them."""
    angles = np.degrees(sightings.angles(positions))
    name = network.names[sightings.ends[angles.argmax(), 0]]
    detail = (
        f"the sightings of {robots} robots around {name} disagree by "
        f"{np.sqrt(np.mean(angles**2)):.3g}° RMS, with no one cause: check frames and names, "
        "or raise bearing_sigma_deg"
    )
    return Suspect(name, "sightings", detail)
