"""Joins patches into one fit, by nested dissection.

Going up, two parts agree on the followers that they share, and each passes on only what it knows
of those that it shares with the rest. Going down, each learns what the rest knows of them. A fault
is followed only as far as it matters, so the cost grows little faster than the fleet.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bearing_localization.monitor.evidence import Faults, Innovation, blocks_by_source
from bearing_localization.monitor.patch import Patch, columns_of, rows_of

# A fault is dropped at a seam beyond which it adds under this share to the variances.
_NEGLIGIBLE = 0.1


class Fitted(NamedTuple):
    """As in a `Patch`."""

    followers: np.ndarray
    sources: np.ndarray
    values: np.ndarray
    covariance: np.ndarray


class _Seam(NamedTuple):
    """What one side knows of the followers that it shares with the other."""

    followers: np.ndarray
    sources: np.ndarray
    values: np.ndarray
    information: np.ndarray
    pulls: np.ndarray
    """The information times the values."""


class Part:
    """Some patches that lie together."""

    def __init__(self, patches: Sequence[Patch], copies: np.ndarray, faults: Faults) -> None:
        """`copies` counts for each follower the patches of the fleet that hold it."""
        self._d = d = faults.sizes.shape[2]
        self._halves: list[Part] = []
        self.ties: list[Innovation] = []
        """By how much the patches disagree."""
        if len(patches) == 1:
            (patch,) = patches
            self._own = Fitted(patch.followers, patch.sources, patch.values, patch.covariance)
            information = np.linalg.inv(patch.covariance)
        else:
            middle = len(patches) // 2
            self._halves = [Part(p, copies, faults) for p in (patches[:middle], patches[middle:])]
            information = self._join(*self._halves)
        held = np.bincount(np.concatenate([p.followers for p in patches]), minlength=len(copies))
        is_shared = (held < copies)[self._own.followers]
        self._inner = inner = rows_of(np.flatnonzero(~is_shared), d)
        self._outer = outer = rows_of(np.flatnonzero(is_shared), d)
        across = information[inner][:, outer]
        # The inner followers' covariance and gain, if the others were known.
        self._spread = np.linalg.inv(information[inner][:, inner])
        self._gain = -self._spread @ across
        left = information[outer][:, outer] + across.T @ self._gain
        (followers, sources, values, _), left = self._own, (left + left.T) / 2
        pulls = left @ (values := values[outer])
        kept = _telling(sources, values, pulls, faults)
        values, pulls = (each.take(columns_of(kept, d), axis=1) for each in (values, pulls))
        self._seam = _Seam(followers[is_shared], sources[kept], values, left, pulls)

    def fits(self, faults: Faults, whole: Fitted | None = None) -> Iterator[Fitted]:
        """Of each patch, with what all others know. `whole` is that of the part that holds this."""
        fitted = self._own if whole is None else self._revised(whole, faults)
        if not self._halves:
            yield fitted
        for half in self._halves:
            yield from half.fits(faults, fitted)

    def _join(self, *halves: Part) -> np.ndarray:
        one, other = seams = [half._seam for half in halves]
        followers = np.union1d(one.followers, other.followers)
        sources, d = np.union1d(one.sources, other.sources), self._d
        size = (d + 1) * len(followers)
        information, pulls = np.zeros((size, size)), np.zeros((size, 1 + d * len(sources)))
        places = [rows_of(np.searchsorted(followers, seam.followers), d) for seam in seams]
        for seam, rows in zip(seams, places, strict=True):
            information[np.ix_(rows, rows)] += seam.information
            pulls[rows] += self._widened(seam.pulls, seam.sources, sources)
        covariance = np.linalg.inv(information)
        self._own = Fitted(followers, sources, covariance @ pulls, covariance)

        shared, ours, theirs = np.intersect1d(one.followers, other.followers, return_indices=True)
        ours, theirs = rows_of(ours, d), rows_of(theirs, d)
        claim = self._widened(one.values, one.sources, sources)
        gaps = claim[ours] - self._widened(other.values[theirs], other.sources, sources)
        forces = one.information[ours] @ (claim - self._own.values[places[0]])
        firsts, blocks = gaps[:, 0] @ forces, blocks_by_source(gaps[:, 1:], forces[:, 1:], d)
        tie = Innovation(sources, firsts[1:].reshape(-1, d), blocks, firsts[0], d * len(shared))
        self.ties = [*halves[0].ties, *halves[1].ties, tie]
        return information

    def _revised(self, whole: Fitted, faults: Faults) -> Fitted:
        own, inner, outer = self._own, self._inner, self._outer
        rows = rows_of(np.searchsorted(whole.followers, self._seam.followers), self._d)
        known, told = whole.covariance[rows][:, rows], whole.values[rows]
        kept = _telling(whole.sources, told, told / known.diagonal()[:, None], faults)
        sources = np.union1d(own.sources, whole.sources[kept])
        values = self._widened(own.values, own.sources, sources)
        told = self._widened(told, whole.sources, sources)
        values[inner] += self._gain @ (told - values[outer])
        values[outer] = told
        across, order = self._gain @ known, np.argsort(np.append(inner, outer))
        covariance = np.block([[self._spread + across @ self._gain.T, across], [across.T, known]])
        return Fitted(own.followers, sources, values, covariance[order][:, order])

    def _widened(self, values: np.ndarray, sources: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """With the columns of the `wanted` sources, which are zero for those that it lacks."""
        columns = columns_of(np.searchsorted(sources, wanted), self._d)
        is_known = np.append(True, np.repeat(np.isin(wanted, sources), self._d))
        widened = values.take(columns, axis=1, mode="clip")
        widened *= is_known
        return widened


def _telling(
    sources: np.ndarray, values: np.ndarray, pulls: np.ndarray, faults: Faults
) -> np.ndarray:
    """Which sources' faults could move some followers. `pulls` are their `values`, weighted."""
    d, sizes = faults.sizes.shape[2], faults.sizes[:, sources]
    moments = faults.covariances[:, sources] + sizes[..., None] * sizes[..., None, :]
    shares = (moments * blocks_by_source(values[:, 1:], pulls[:, 1:], d)).sum(axis=(2, 3))
    return np.flatnonzero(shares.max(axis=0) > _NEGLIGIBLE)
