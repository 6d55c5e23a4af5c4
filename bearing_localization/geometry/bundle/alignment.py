"""The turn about z and the shift that lay one map on another, in spite of wrong places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bearing_localization.geometry.squares import UPRIGHT

# A map that no loop has been closed in bends by this share of a distance.
_BEND = 0.03
_MOST_PAIRS = 400
_INLYING = 9.0


class Matches(NamedTuple):
    """A row for each landmark that both maps have."""

    ours: np.ndarray
    theirs: np.ndarray
    sigmas: np.ndarray
    turns: np.ndarray
    """The yaw that a tag's two facings ask for; NaN without them."""


class Alignment(NamedTuple):
    yaw: float
    shift: np.ndarray
    scale: float
    """Theirs over ours. It is applied first."""
    cost: float
    inliers: np.ndarray


def alignments(matches: Matches, is_scaled: bool = False) -> list[Alignment]:
    """The best, and then the best that rests on other landmarks. None where nothing fixes one."""
    ours, theirs = (each[:, :2] @ [1, 1j] for each in matches[:2])
    sigmas, count = matches.sigmas, len(ours)
    first, second = np.triu_indices(count, 1)
    is_apart = abs(ours[first] - ours[second]) > 3 * np.hypot(sigmas[first], sigmas[second])
    usable = np.flatnonzero(is_apart & (theirs[first] != theirs[second]))
    usable = usable[:: len(usable) // _MOST_PAIRS + 1]
    first, second = first[usable], second[usable]
    factors = (theirs[second] - theirs[first]) / (ours[second] - ours[first])
    if not is_scaled:
        faced = np.flatnonzero(np.isfinite(matches.turns))[:_MOST_PAIRS]
        factors = np.append(factors / abs(factors), np.exp(1j * matches.turns[faced]))
        first = np.append(first, faced)
    if not len(first):
        return []
    ways = ours - ours[first, None]
    misses = (theirs - theirs[first, None]) / factors[:, None] - ways
    squares = abs(misses) ** 2 / (sigmas**2 + sigmas[first, None] ** 2 + abs(_BEND * ways) ** 2)
    askew = np.nan_to_num(np.angle(np.exp(1j * matches.turns) / factors[:, None] + 0j))
    costs = np.minimum(squares, _INLYING) + np.minimum((askew / 0.2) ** 2, _INLYING / 2)
    totals, inliers, found = costs.sum(axis=1), squares < _INLYING, []
    for _ in range(2):
        best = int(totals.argmin())
        if totals[best] < np.inf:
            factor = _refined(ours, theirs, inliers[best] / sigmas**2, factors[best], is_scaled)
            found.append(_through(matches, factor, inliers[best], float(totals[best])))
        totals[~(inliers & ~inliers[best]).any(axis=1)] = np.inf
    return found


def plain_alignment(ours: np.ndarray, theirs: np.ndarray) -> Alignment:
    """By least squares."""
    ones = np.ones(len(ours))
    factor = _refined(ours[:, :2] @ [1, 1j], theirs[:, :2] @ [1, 1j], 1e6 * ones, 1, False)
    return _through(Matches(ours, theirs, ones, ones), factor, ones > 0, 0.0)


def turns_between(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The yaw that takes each tag's rotation nearest to the other."""
    axes = np.where((abs(theirs[:, 2, 0]) > UPRIGHT)[:, None], [0, 0, 1], [1, 0, 0])[..., None]
    one, other = ((each @ axes)[:, :2, 0] @ [1, 1j] for each in (ours, theirs))
    return np.angle(other * one.conj())


def applied(alignment: Alignment, places: np.ndarray) -> np.ndarray:
    flat = places[:, :2] @ [1, 1j] * np.exp(1j * alignment.yaw)
    return alignment.scale * np.column_stack([flat.real, flat.imag, places[:, 2]]) + alignment.shift


def _refined(
    ours: np.ndarray, theirs: np.ndarray, weights: np.ndarray, rough: complex, is_scaled: bool
) -> complex:
    ours, theirs = (each - np.average(each, weights=weights) for each in (ours, theirs))
    spread, product = float(weights @ abs(ours) ** 2), complex(weights @ (theirs * ours.conj()))
    if min(spread, abs(product)) < _INLYING:
        return rough  # They are all one place.
    factor = product / spread
    return factor if is_scaled else factor / abs(factor)


def _through(matches: Matches, factor: complex, inliers: np.ndarray, cost: float) -> Alignment:
    turn = Alignment(float(np.angle(factor)), np.zeros(3), abs(factor), cost, inliers)
    gaps = matches.theirs - applied(turn, matches.ours)
    return turn._replace(shift=np.average(gaps, axis=0, weights=inliers / matches.sigmas**2))
