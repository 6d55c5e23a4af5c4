"""Finds the anchors and sightings that explain why the rest do not fit."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.directions import Sight, projectors, unit
from bearing_localization.geometry.least_squares import triangulate
from bearing_localization.geometry.probability import SUSPICIOUS
from bearing_localization.monitor.evidence import Faults
from bearing_localization.monitor.misses import Misses, Nodes
from bearing_localization.sensing.briefing import Briefing

# In units of the mean square that remains. Errors that last would explain about a quarter of it.
_CLEAR_SCORE = 80.0
# Another source must explain less than this share of it.
_RIVAL_SHARE = 0.9
# Smaller offsets, and smaller turns of the rays, are not worth a new survey.
_LEAST_SPAN_SHARE = 0.005
# The fit is linear, so it cannot measure an offset beyond this share of the range.
_LINEAR_SHARE = 0.2
_LEAST_OUTLIERS = 4
_MOSTLY = 0.6
# A moved anchor must leave less than this share of its lines' misses.
_CURED_SHARE = 0.25
_LEAST_CROSSING = math.sin(math.radians(8)) ** 2


def subtle_offset(
    briefing: Briefing, nodes: Nodes, faults: Faults, recent: Misses
) -> dict[str, np.ndarray]:
    """The anchor, if any, whose removal cures the fit, and its offset from its listed place."""
    for memory in reversed(range(len(faults.scores))):
        scores = faults.scores[memory]
        rival, best = np.argsort(scores)[-2:].tolist()
        # The first sources are the nodes' positions.
        mine = (recent.observers == best) | (recent.targets == best)
        if best < len(nodes.followers) or not mine.any():
            continue
        left = faults.mean_squares[memory, best]
        is_clear = scores[best] > max(_CLEAR_SCORE * left, scores[rival] / _RIVAL_SHARE)
        offset, gaps = faults.sizes[memory, best], recent.gaps[mine]
        turns = Sight.along(unit(gaps + offset), gaps).angles / recent.sigmas[mine]
        least = max(3 * briefing.settings.anchor_sigma_m, _LEAST_SPAN_SHARE * briefing.span)
        most = _LINEAR_SHARE * np.median(np.linalg.norm(gaps, axis=1))
        is_likely = least < np.linalg.norm(offset) < most
        if is_clear and is_likely and math.sqrt(np.mean(turns**2)) > SUSPICIOUS:
            return {nodes.names[best]: offset}
    return {}


def outlying_lines(recent: Misses) -> list[tuple[int, int]]:
    """Those that have missed for most of the recent seconds, as observer and target."""
    if np.count_nonzero(recent.is_outlier) < _LEAST_OUTLIERS:
        return []
    count = recent.targets.max() + 1
    keys = recent.observers * count + recent.targets
    lines, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
    outliers = np.bincount(rows, recent.is_outlier)
    chosen = lines[(outliers >= _LEAST_OUTLIERS) & (outliers >= _MOSTLY * counts)]
    return [divmod(line, int(count)) for line in chosen.tolist()]


def gross_offset(anchor: int, recent: Misses, guesses: list[np.ndarray]) -> np.ndarray | None:
    """Where the anchor's lines of sight meet, from its listed place, if they do.

    Where they hardly cross, they can only confirm one of the `guesses`.
    """
    mine = (recent.observers == anchor) | (recent.targets == anchor)
    if recent.is_outlier[mine].mean() < 0.5:
        return None
    towards = np.where(recent.targets[mine] == anchor, 1.0, -1.0)[:, None]
    gaps, directions = towards * recent.gaps[mine], towards * recent.directions[mine]
    if np.linalg.eigvalsh(projectors(directions).mean(axis=0))[0] > _LEAST_CROSSING:
        guesses = [triangulate(-gaps, directions, recent.sigmas[mine] ** 2)]

    def miss(offset: np.ndarray | float) -> float:
        return float(np.linalg.norm(Sight.along(directions, gaps + offset).angles))

    return next((guess for guess in guesses if miss(guess) < _CURED_SHARE * miss(0.0)), None)


def wrong_sightings(nodes: Nodes, line: tuple[int, int], recent: Misses) -> Suspect:
    mine = (recent.observers == line[0]) & (recent.targets == line[1]) & recent.is_outlier
    degrees = math.degrees(np.median(Sight.along(recent.directions, recent.gaps).angles[mine]))
    observer, target = (nodes.names[end] for end in line)
    return Suspect(
        observer,
        "sightings",
        f"{observer}'s sightings of {target} miss by {degrees:.0f}°: look "
        f"for a reflection or a second {target}, and check where {target} stands",
    )
