"""What the fleet file says of the anchors that a drive has seen."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.geometry.bundle.listing import Listing
from bearing_localization.geometry.rotations import IDENTITY, rotate
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.drives.building import Site, Subject

_LEAST_FACING_SIGMA_DEG = 1.0


def listing_of(site: Site, briefing: Briefing, least_sigma: float) -> Listing:
    places = np.full((len(site.subjects), 3), np.nan)
    facings = np.full((len(site.subjects), 3, 3), np.nan)
    for number, subject in enumerate(site.subjects):
        if subject.name in briefing.fixed_anchors:
            places[number] = np.append(briefing.fixed_anchors[subject.name], 0.0)[:3]
            places[number] += lever_of(subject, briefing)
            facings[number] = site.facings.get(number, np.nan)
    settings = briefing.settings
    facing_sigma = math.radians(max(settings.anchor_sigma_deg, _LEAST_FACING_SIGMA_DEG))
    sigma = max(settings.anchor_sigma_m, least_sigma)
    return Listing(places, facings, briefing.dimension == 3, sigma, facing_sigma)


def lever_of(subject: Subject, briefing: Briefing) -> np.ndarray:
    """From the anchor to its tag."""
    stance = briefing.stances.get(subject.name, IDENTITY)
    return np.array(rotate(stance, subject.offset or (0.0, 0.0, 0.0)))
