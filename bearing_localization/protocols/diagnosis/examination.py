"""Fits a drive under each candidate mistake, and ranks them by cure and by number of parameters.

A wrong anchor needs no candidate: its link to the listed place stays open, at a cost.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.bundle.graph import Graph, Lens, Motion, rows_of
from bearing_localization.geometry.bundle.listing import Listing, lay, ways_to_lay
from bearing_localization.geometry.bundle.solver import Work, costs, effort_of, fit, fit_links
from bearing_localization.geometry.bundle.start import start
from bearing_localization.geometry.probability import CLEAR
from bearing_localization.protocols.diagnosis.candidates import (
    Candidate,
    Guess,
    Mistake,
    candidates_of,
)
from bearing_localization.protocols.diagnosis.offsets import Offsets, offsets_of
from bearing_localization.sensing.drives.building import Site

UNITS = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001}
MARGIN = 12.0
"""By this much in cost, one explanation is clearly better than another."""
# What it costs to suppose a mistake at all, and for each of its parameters.
_OF_A_MISTAKE, _OF_A_PARAMETER = 12.0, 8.0
_STEPS = 7
_MOST_LEFT_OUT = 6
_ROWS = {"rays": 2, "squares": 8, "travel": 3, "turns": 1, "tilts": 2}
_HEALTHY = Candidate(Mistake.NONE)


class Explanation(NamedTuple):
    candidate: Candidate
    graph: Graph
    cost: float
    penalty: float
    misfit: float
    """The cost of its sightings and steps, for each degree of freedom."""
    redundancy: int
    offsets: Offsets
    value: float = 0.0
    """Of a mistake in the map: the factor that mends it, or the σ that fits."""
    turn: np.ndarray | None = None
    """That of its `Guess`."""

    @property
    def is_innocent(self) -> bool:
        return self.candidate.mistake is Mistake.NONE and not self.offsets.wrong

    def is_usual(self, misfit: float, known: Collection[int] = ()) -> bool:
        """Whether nothing is worth a search, beyond the `known` wrong subjects."""
        graph = self.graph
        sigmas = abs(graph.calibrations / graph.tolerances)
        # No mistake is made of these.
        sigmas[graph.motion_index(np.arange(len(graph.tracks)))[:, Motion.BEND : Motion.LAG]] = 0.0
        sigmas[graph.lens_index(0)[Lens.Z] :: len(Lens)] = 0.0
        is_listed_well = set(self.offsets.wrong) <= set(known)
        return is_listed_well and sigmas.max() < CLEAR and self.misfit < misfit


def usual_misfit(site: Site) -> float:
    """A σ in pixels is a generous guess, while a declared one may be just right."""
    return 0.5 if site.has_tags else 1.0


def first_look(site: Site, listing: Listing) -> Work[tuple[Graph, list[Explanation]]]:
    """As if the set-up were right: the drive by itself, and laid on the map."""
    start(free := site.graph.copy())
    yield from fit(free, _STEPS)
    return free, ranked((yield from _laid(_HEALTHY, free, listing)))


def examine(
    site: Site, listing: Listing, free: Graph, first: list[Explanation]
) -> Work[list[Explanation]]:
    """After a `first_look`. The best comes first."""
    healthy, found = first[0], list(first)
    found += yield from _with_other_maps(free, listing, healthy)
    scales = [each.value for each in found if each.candidate.mistake is Mistake.SCALE]
    for candidate in candidates_of(site):
        guesses = [Guess(healthy.graph.calibrations[candidate.freed]), *candidate.guesses]
        if scales and candidate.mistake is Mistake.TRAVEL and not len(free.squares.targets):
            # Directions alone show no scale.
            guesses = [Guess([sign * scales[0] - 1]) for sign in (1, -1)]
        guess, graph = yield from _best_start(site.graph, candidate, guesses)
        yield from fit(graph, _STEPS)
        if not candidate.is_possible(graph):
            continue
        best = ranked(found)[0]
        # Links can only add to the cost.
        if score(_explained(candidate, graph, listing), best) < score(best, best) + MARGIN:
            laid = yield from _laid(candidate, graph, listing)
            found += [
                _judged(each, guess, site.graph.tolerances)
                for each in laid
                if candidate.is_possible(each.graph)
            ]
    if healthy.offsets.wrong or ranked(found)[0].candidate.mistake is not Mistake.NONE:
        found += yield from _without_each_anchor(free, listing, healthy)
    return ranked(found)


def examine_map(free: Graph, listing: Listing) -> Work[list[Explanation]]:
    """For a drive that fits by itself."""
    found = ranked((yield from _laid(_HEALTHY, free, listing)))
    if found[0].offsets.wrong:
        found += yield from _with_other_maps(free, listing, found[0])
    return ranked(found)


def ranked(found: list[Explanation]) -> list[Explanation]:
    closest = min(found, key=lambda each: each.misfit)
    return sorted(found, key=lambda each: score(each, closest))


def score(explanation: Explanation, best: Explanation) -> float:
    """Where even the best one fits badly, the noise is larger than was thought."""
    return explanation.cost / max(best.misfit, 1.0) + explanation.penalty


def unit_of(factor: float) -> str | None:
    return next((name for name, metres in UNITS.items() if abs(factor / metres - 1) < 0.08), None)


def _judged(explanation: Explanation, guess: Guess, tolerances: np.ndarray) -> Explanation:
    """A value that healthy robots have too is no mistake, though it has led to a better fit."""
    freed = explanation.candidate.freed
    sigmas = explanation.graph.calibrations[freed] / tolerances[freed]
    if guess.turn is not None:
        return explanation._replace(turn=guess.turn)
    if abs(sigmas).max() > CLEAR + 1:
        return explanation
    cost, penalty = explanation.cost + sigmas @ sigmas, explanation.offsets.cost
    return explanation._replace(candidate=_HEALTHY, cost=cost, penalty=penalty)


def _best_start(
    graph: Graph, candidate: Candidate, guesses: list[Guess]
) -> Work[tuple[Guess, Graph]]:
    tried = []
    for guess in guesses:
        start(each := candidate.applied(graph, guess))
        cost = sum(map(np.sum, costs(each).values())) if guesses[1:] else 0.0
        tried.append((np.nan_to_num(cost, nan=math.inf), guess, each))
        yield effort_of(graph) // 2
    return min(tried, key=lambda each: each[0])[1:]


def _without_each_anchor(
    free: Graph, listing: Listing, healthy: Explanation
) -> Work[list[Explanation]]:
    """Among few anchors, the fit may have let go of another than the wrong one."""
    subjects, found = list(healthy.offsets.ways), []
    for subject in subjects if 2 < len(subjects) <= _MOST_LEFT_OUT else ():
        others = listing._replace(places=listing.places.copy())
        others.places[subject] = np.nan
        for way in ways_to_lay(free, others)[:1]:
            lay(graph := free.copy(), listing, way)
            links = graph.links
            graph.links = rows_of(links, graph.subjects[links.ends[:, 0]] != subject)
            yield from fit(graph, _STEPS)
            graph.links = links
            yield from fit_links(graph, _STEPS // 2)
            found.append(_explained(_HEALTHY, graph, listing))
    return found


def _laid(
    candidate: Candidate, free: Graph, listing: Listing, value: float = 0.0, penalty: float = 0.0
) -> Work[list[Explanation]]:
    ways, found = ways_to_lay(free, listing), []
    for way in ways:
        if way.cost < ways[0].cost + MARGIN:
            lay(graph := free.copy(), listing, way)
            yield from fit_links(graph, _STEPS)
            found.append(_explained(candidate, graph, listing, value, penalty))
    return found or [_explained(candidate, free, listing, value, penalty)]


def _with_other_maps(
    free: Graph, listing: Listing, healthy: Explanation
) -> Work[list[Explanation]]:
    found = []
    for mistake, changed, value, penalty in _other_maps(free, listing, healthy):
        found += yield from _laid(Candidate(mistake), free, changed, value, penalty)
    return found


def _other_maps(
    free: Graph, listing: Listing, healthy: Explanation
) -> Iterator[tuple[Mistake, Listing, float, float]]:
    offsets = healthy.offsets
    if len(offsets.ways) < 2:
        return
    yield Mistake.MIRROR, (mirrored := listing.mirrored()), 0.0, 0.0
    if faced := np.count_nonzero(np.isfinite(listing.facings[:, 0, 0])):
        # The facings may have been listed rightly.
        unfaced = mirrored._replace(facings=np.nan * listing.facings)
        yield Mistake.MIRROR, unfaced, 0.0, _OF_A_PARAMETER * faced
    for way in ways_to_lay(free, listing.scaled(1e-3), is_scaled=True)[:1]:
        factor = 1e-3 / way.scale
        # A wrong unit is a common mistake, and any other scale a rare one.
        penalty = 0.0 if unit_of(factor) else 1.5 * _OF_A_PARAMETER
        yield Mistake.SCALE, listing.scaled(factor), factor, penalty
    axes, sigma = 2 + listing.has_heights, offsets.roughness
    if len(offsets.ways) > 3 and 2 * listing.sigma < sigma < 0.05 * offsets.extent:
        penalty = len(offsets.ways) * axes * math.log(sigma / listing.sigma)
        yield Mistake.ROUGH, listing._replace(sigma=sigma), sigma, penalty


def _explained(
    candidate: Candidate, graph: Graph, listing: Listing, value: float = 0.0, penalty: float = 0.0
) -> Explanation:
    by_kind = costs(graph)
    rows = sum(count * len(by_kind.get(kind, ())) for kind, count in _ROWS.items())
    rows -= int(graph.rays.is_planar.sum())
    unknowns = 6 * len(graph.stamps) + 4 * (len(graph.nodes) - len(graph.stamps))
    measured = sum(np.sum(by_kind.get(kind, 0.0)) for kind in _ROWS)
    if candidate.mistake is not Mistake.NONE:
        penalty += _OF_A_MISTAKE + _OF_A_PARAMETER * len(candidate.freed)
    offsets = offsets_of(graph, listing, by_kind)
    total = float(np.nan_to_num(measured + by_kind["calibrations"].sum(), nan=math.inf))
    redundancy = max(rows - unknowns, 0)
    misfit = float(measured / (redundancy + 10))
    return Explanation(
        candidate, graph, total, penalty + offsets.cost, misfit, redundancy, offsets, value
    )
