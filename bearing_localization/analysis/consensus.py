"""The best fit of a network and, where its sightings contradict each other, of those that agree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bearing_localization.analysis.misfit import (
    CONTRADICTION,
    SIGNIFICANT,
    anchor_strains,
    misfits,
    noise,
    outlier_misfit,
)
from bearing_localization.analysis.outliers import short_range_weights, unconfirmed
from bearing_localization.analysis.wrong_anchors import AnchorSearch
from bearing_localization.analysis.wrong_sightings import blame_group, blame_sightings
from bearing_localization.core.edges import Edges, norms
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.linear_algebra import DENSE_SPECTRUM
from bearing_localization.core.proof import determined
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect

_REFITS = 8


class Consensus:
    """Refines a linear fit of the `members`. That stands, unless their sightings contradict it.

    `robust` looks for outliers in any case, and rejects milder ones too.
    """

    def __init__(
        self,
        network: Network,
        sightings: Edges,
        members: np.ndarray,
        fit: Fit,
        robust: bool,
        progress: Progress | None,
    ) -> None:
        self.network, self.sightings, self.members = network, sightings, members
        """`members` masks the nodes that the sightings which are kept still determine."""
        self.rejected = np.zeros(len(sightings), dtype=bool)
        self.disputed = np.zeros_like(members)
        """The robots that have a contradicted sighting."""
        self.undecided = np.zeros_like(members)
        """The robots among which no side has the votes. They keep all their sightings."""
        self.wrong_anchors = np.zeros_like(members)
        """The anchors whose sightings misfit through no fault of the sensor."""
        self.suspects: list[Suspect] = []
        self._progress = progress
        self._judged = np.flatnonzero(members[sightings.ends].all(axis=1))
        self._robots = members & (np.arange(len(members)) >= network.anchor_count)
        self.fit, edges, is_solved = fit, fit.edges, fit.converged
        # Outliers make this slow, and a large robust fit has no use for it.
        if not (robust and is_solved and fit.laplacian.size > DENSE_SPECTRUM):
            fit.refine()
        fit.converged &= is_solved
        if network.is_plan or not len(edges) or not is_solved:
            return
        judged, positions = sightings.among(members), self.fit.positions
        has_outliers = robust or misfits(network, judged, positions).max() > CONTRADICTION
        if has_outliers or anchor_strains(network, edges, positions).max() > SIGNIFICANT:
            search = AnchorSearch(network, judged, positions, progress)
            if has_outliers or search.suspects:
                self._settle(judged, search, outlier_misfit(network) if robust else CONTRADICTION)

    def escaped(self) -> np.ndarray:
        """The robots so far off that all anchors are within a tenth of σ: the fit found no end."""
        span = np.ptp(self.network.anchor_positions, axis=0).max()
        return norms(self.fit.positions) * noise(self.network) > 10 * span

    def _settle(self, judged: Edges, search: AnchorSearch, limit: float) -> None:
        network, plain = self.network, self.fit
        self.wrong_anchors = search.blamed & (not search.may_be_outliers)
        self.suspects = search.suspects
        void = search.blamed[judged.ends].any(axis=1)
        edges, positions = judged.select(~void), search.positions
        positions[: network.anchor_count] = plain.positions[: network.anchor_count]
        undecided, wrong = self._vote(edges, misfits(network, edges, positions) > limit)
        positions[undecided] = plain.positions[undecided]
        voting = ~undecided[edges.ends].any(axis=1)

        for attempt in range(_REFITS):
            dropped = wrong | unconfirmed(edges, self._robots, wrong)[edges.ends].any(axis=1)
            kept = edges.select(~dropped)
            weights = short_range_weights(kept, positions)
            kept = replace(kept, weights=weights).fused()
            self.members = determined(kept, network) | undecided
            free = self.members & self._robots
            self.fit = Fit(kept.among(self.members), free, positions, self._progress)
            self.fit.polish()
            positions, sizes = self.fit.positions, misfits(network, edges, self.fit.positions)
            # Sightings get one chance to return, since more could go round in circles.
            wrong, before = voting & (sizes > limit) | wrong & (attempt > 0), wrong
            if (wrong == before).all():
                break
        self.rejected[self._judged[void]] = self.rejected[self._judged[~void][dropped]] = True
        contradicted = voting & (sizes > CONTRADICTION)
        involved = edges.select(contradicted).degrees() + judged.select(void).degrees()
        self.disputed, self.undecided = self._robots & (involved > 0), undecided
        lost = self._robots & (kept.degrees() == 0)
        self.suspects += blame_sightings(
            network, edges, edges.angles(positions), contradicted, lost
        )

    def _vote(self, edges: Edges, wrong: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A group may reject no more sightings than the others have equations to spare."""
        undecided = np.zeros_like(self._robots)
        labels = edges.among(self._robots).components()
        tails, heads = edges.ends.T
        groups = labels[np.where(self._robots[tails], tails, heads)]
        robots = np.bincount(labels[self._robots], minlength=edges.nodes)
        against = np.bincount(groups[wrong], minlength=edges.nodes)
        spare = np.bincount(groups[~wrong], minlength=edges.nodes) * (edges.dimension - 1)
        spare -= robots * edges.dimension
        # One wrong sighting, or one robot, is left to `unconfirmed`.
        for group in np.flatnonzero((against > np.maximum(spare, 1)) & (robots > 1)):
            undecided |= labels == group
            own = edges.select(groups == group)
            self.suspects.append(blame_group(self.network, own, self.fit.positions, robots[group]))
        return undecided, wrong & ~undecided[edges.ends].any(axis=1)
