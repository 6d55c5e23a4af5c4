"""Which landmark stands for each target, or why none does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.bundle.graph import Graph, spans
from bearing_localization.geometry.bundle.start import spreads
from bearing_localization.protocols.diagnosis.offsets import votes_of
from bearing_localization.sensing.drives.building import Site

_LEAST_VOTES = 4
# A landmark is placed once its σ along its rays is below this share of their length.
_LARGEST_SPREAD = 0.15
# Beside a landmark with so many times its votes, a poorly seen one is a misread id.
_MISREAD_RATIO, _SURE_VOTES = 5.0, 16
_APART_SIGMAS, _LEAST_APART_M = 5.0, 0.1


class Placing(NamedTuple):
    nodes: dict[int, int]
    """By subject."""
    unplaced: dict[str, str]
    suspects: list[Suspect]


def placing_of(graph: Graph, site: Site, dimension: int) -> Placing:
    (first, _, counts), sigmas, votes = spans(graph), spreads(graph), votes_of(graph)[0]
    ranges = np.linalg.norm(graph.positions - graph.positions[first], axis=1)
    placing = Placing({}, {}, [])
    for number, (name, _, _) in enumerate(site.subjects):
        seen = np.flatnonzero((graph.subjects == number) & (counts > 0))
        seen = seen[np.argsort(-votes[seen], kind="stable")]
        is_placed = (votes[seen] >= _LEAST_VOTES) & (sigmas[seen] < _LARGEST_SPREAD * ranges[seen])
        placed = seen[is_placed].tolist()
        if not len(seen):
            placing.unplaced[name] = (
                "it lies in a part of the site that no sighting links to the rest"
            )
        elif not placed and votes[seen[0]] < _LEAST_VOTES:
            placing.unplaced[name] = "it was seen too seldom: drive past it again, slowly"
        elif not placed:
            placing.unplaced[name] = "its rays hardly cross: drive past it, or give the tags' size"
        elif twins := [n for n in placed[1:] if _is_twin(graph, sigmas, votes, placed[0], n)]:
            places = graph.positions[
                sorted([placed[0], twins[0]], key=first.__getitem__), :dimension
            ]
            one, other = (", ".join(f"{x:.2f}" for x in place) for place in places)
            placing.unplaced[name] = detail = (
                f"{name} was seen near ({one}) and near ({other}): print each id once, or if it "
                "was moved, record again"
            )
            placing.suspects.append(Suspect(name, "position", detail))
        else:
            placing.nodes[number] = placed[0]
    for number in placing.nodes:
        placing.unplaced.pop(site.subjects[number].name, None)
    return placing


def _is_twin(graph: Graph, sigmas: np.ndarray, votes: np.ndarray, best: int, other: int) -> bool:
    apart = np.linalg.norm(graph.positions[best] - graph.positions[other])
    is_apart = apart > max(_APART_SIGMAS * np.hypot(sigmas[best], sigmas[other]), _LEAST_APART_M)
    is_sure = votes[other] >= _SURE_VOTES and other in graph.squares.targets
    return bool(is_apart and (is_sure or _MISREAD_RATIO * votes[other] > votes[best]))
