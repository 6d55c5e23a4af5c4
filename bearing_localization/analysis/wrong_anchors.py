"""Explains contradictions by anchors that stand elsewhere, or that are swapped.

Each hypothesis is fitted robustly, and costs its χ² with every sighting's share capped, plus a
price for each fault that it assumes. The cheapest wins, and those close to it stay suspect.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bearing_localization.analysis.misfit import (
    CONTRADICTION,
    SIGNIFICANT,
    anchor_strains,
    misfits,
    noise,
    outlier_misfit,
)
from bearing_localization.analysis.outliers import robust_fit
from bearing_localization.core.edges import Edges
from bearing_localization.core.fitting import Fit, Progress
from bearing_localization.core.linear_algebra import DENSE_SPECTRUM
from bearing_localization.fleet.network import Network
from bearing_localization.fleet.suspects import Suspect

_MOST_FAULTS = 4
_MOST_CANDIDATES = 4
_RIVAL = 12.0
"""A hypothesis that costs this much more than the best is 400 times less likely."""

Fault = tuple[int, ...]
"""One anchor that stands elsewhere, or two that are swapped."""


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    faults: tuple[Fault, ...]
    positions: np.ndarray
    misfits: np.ndarray

    @property
    def outliers(self) -> int:
        return int(np.count_nonzero(self.misfits > CONTRADICTION))

    @property
    def cost(self) -> float:
        # A swap has no position to choose, so it seldom fits by chance.
        prices = sum(SIGNIFICANT / len(fault) for fault in self.faults)
        return float(np.sum(np.minimum(self.misfits, CONTRADICTION) ** 2)) + prices


class AnchorSearch:
    """From `start`, a plain fit. `positions` is the winner's, and `blamed` masks the suspects."""

    def __init__(
        self, network: Network, sightings: Edges, start: np.ndarray, progress: Progress | None
    ) -> None:
        self._network, self._sightings = network, sightings
        self._start, self._progress = start, progress
        self._degrees = sightings.fused().degrees()
        self.blamed = np.zeros(sightings.nodes, dtype=bool)
        self.suspects: list[Suspect] = []
        self.may_be_outliers = False
        """Whether wrong sightings would explain about as much as the suspects do."""
        self._spread = True
        best = innocent = self._fit_without_faults()
        for _ in range(_MOST_FAULTS):
            trials = self._trials(best)
            if not trials:
                break
            # The trial may only have found a better optimum, which needs no fault.
            again = self._fit(best.faults, near=trials[0].positions)
            best = min(best, again, key=lambda trial: trial.cost)
            innocent = innocent if best.faults else best
            inflation = self._inflation(trials[0])
            saving = best.cost - trials[0].cost - (inflation - 1) * SIGNIFICANT
            # Where an anchor explains about as much as outliers do, trusting it is the worse risk.
            has_outliers_as_rival = trials[0].outliers < best.outliers and saving < _RIVAL
            if saving <= -_RIVAL * has_outliers_as_rival:
                break
            best = trials[0]
            self.may_be_outliers |= has_outliers_as_rival
            rivals = [trial for trial in trials if trial.cost <= best.cost + inflation * _RIVAL]
            self._blame(rivals, ["a sighting"] * has_outliers_as_rival)
        if not self._is_confirmed(best):  # Any anchor could improve on such a fit.
            best, self.suspects, self.blamed[:] = innocent, [], False
        self.positions = best.positions

    def _fit_without_faults(self) -> _Hypothesis:
        """Also chooses the start for the other hypotheses.

        A spread one escapes what outliers did to the fit, but loses widely different scales.
        """
        start, best = self._start, self._fit(())
        if start.size <= DENSE_SPECTRUM or not self._is_confirmed(best):
            self._spread = False
            other = self._fit(())
            self._spread = best.cost <= other.cost + SIGNIFICANT
            best = min(best, other, key=lambda trial: trial.cost)
        plain = _Hypothesis((), start.copy(), misfits(self._network, self._sightings, start))
        return min(best, plain, key=lambda trial: trial.cost)

    def _fit(self, faults: tuple[Fault, ...], near: np.ndarray | None = None) -> _Hypothesis:
        network, start = self._network, self._start.copy()
        free = (self._degrees > 0) & (np.arange(len(start)) >= network.anchor_count)
        for fault in faults:
            start[list(fault)] = start[list(fault[::-1])]
            free[fault[0]] = len(fault) == 1
        guess = start if near is None else np.where(free[:, None], near, start)
        fit = Fit(self._sightings, free, guess, self._progress)
        if near is None and self._spread:
            fit.spread()
        elif near is None and faults:
            fit.linear(tolerance=1e-4)
        positions = robust_fit(
            fit, outlier_misfit(network) * noise(network), is_near=near is not None
        )
        held = np.flatnonzero(~free & (self._degrees > 0))
        if len(held) == 1 and faults:
            # One anchor fixes no scale, so take the one that moves the suspect least.
            pivot, moved = start[held[0]], faults[-1][0]
            seen, listed = positions[moved] - pivot, start[moved] - pivot
            if seen @ listed > 0:
                scale = (seen @ listed) / (seen @ seen)
                positions[free] = pivot + scale * (positions[free] - pivot)
        return _Hypothesis(faults, positions, misfits(network, self._sightings, positions))

    def _trials(self, best: _Hypothesis) -> list[_Hypothesis]:
        """Hypotheses with one more fault, the cheapest first."""
        anchors = self._strained(best)
        trials = [self._fit((*best.faults, (one,))) for one in anchors if self._degrees[one] > 1]
        trials.sort(key=lambda trial: trial.cost)
        # One move mends half of a swap, or all of it where that leaves a single anchor.
        is_half = not trials or 0 < trials[0].outliers < best.outliers
        if best.outliers and (len(anchors) <= 3 or is_half):
            trials += [self._fit((*best.faults, pair)) for pair in combinations(anchors, 2)]
        trials = [trial for trial in trials if self._is_plausible(trial, best)]
        return sorted(trials, key=lambda trial: trial.cost)

    def _strained(self, best: _Hypothesis) -> list[int]:
        """The anchors under most strain, if any is under more than noise gives."""
        network, sightings, count = self._network, self._sightings, self._network.anchor_count
        wrong = best.misfits > outlier_misfit(network)
        sided = sightings.select(~wrong & ~self.blamed[sightings.ends].any(axis=1))
        strains = anchor_strains(network, sided.fused(), best.positions)
        against = sightings.select(wrong).degrees()[:count]
        outvoted = against >= np.maximum(sided.degrees()[:count], 1)
        # A fleet may bend to suit most sightings of a wrong anchor, so try more where it is cheap.
        is_small = self._start.size <= DENSE_SPECTRUM
        contradicted = sightings.select(best.misfits > CONTRADICTION).degrees()[:count]
        strains += np.maximum(
            outvoted * against * CONTRADICTION**2, is_small * contradicted * SIGNIFICANT
        )
        if not best.faults:
            # The outliers may hide a strain that would explain the plain fit as cheaply.
            plain = anchor_strains(network, sightings.fused(), self._start)
            left = np.sum(misfits(network, sightings, self._start) ** 2) - plain
            strains = np.maximum(strains, plain * (left < best.cost))
        anchors = np.flatnonzero((self._degrees[:count] > 0) & ~self.blamed[:count])
        if len(anchors) < 2 or strains[anchors].max() < SIGNIFICANT:
            return []
        if len(anchors) > _MOST_CANDIDATES:
            anchors = anchors[np.argsort(-strains[anchors], kind="stable")[:_MOST_CANDIDATES]]
            anchors = np.sort(anchors[strains[anchors] > _RIVAL])
        return anchors.tolist()

    def _is_confirmed(self, trial: _Hypothesis) -> bool:
        return 2 * trial.outliers <= max(self._spare(trial), 0)

    def _is_plausible(self, trial: _Hypothesis, before: _Hypothesis) -> bool:
        """The fault must exceed the survey's error, and suit most sightings of its anchors."""
        sightings, fault = self._sightings, list(trial.faults[-1])
        were, are = (sightings.select(h.misfits > CONTRADICTION).degrees() for h in (before, trial))
        if (2 * are >= sightings.degrees())[fault].any():
            return False
        # Nor is it needed if all robots that it cures see an anchor that still misleads more.
        count = self._network.anchor_count
        anchors, robots = np.sort(sightings.fused().ends).T
        links = (anchors < count) & (robots >= count) & ~np.isin(anchors, fault)
        cured = (were > 0) & (are == 0)
        helped, misled = (
            np.bincount(anchors[links & some[robots]], minlength=count) for some in (cured, are > 0)
        )
        total = np.count_nonzero(cured[count:])
        if total and ((helped == total) & (misled > total)).any():
            return False
        return self._shift(trial) > 3 * self._network.anchor_sigma_m

    def _shift(self, trial: _Hypothesis) -> float:
        anchor = trial.faults[-1][0]
        return float(np.linalg.norm(trial.positions[anchor] - self._start[anchor]))

    def _inflation(self, trial: _Hypothesis) -> float:
        """How far the bearings' variance exceeds the declared one, which is no anchor's fault."""
        kept = trial.misfits[trial.misfits <= CONTRADICTION]
        return max(1.0, float(kept @ kept) / max(self._spare(trial), 1))

    def _spare(self, trial: _Hypothesis) -> int:
        """How many more equations than unknowns the sightings that fit have."""
        dimension = self._network.dimension
        robots = int(np.count_nonzero(self._degrees[self._network.anchor_count :]))
        return (len(trial.misfits) - trial.outliers) * (dimension - 1) - robots * dimension

    def _blame(self, rivals: list[_Hypothesis], other_causes: list[str]) -> None:
        network = self._network
        involved = [name for rival in rivals for name in network.named(rival.faults[-1])]
        involved += other_causes
        for trial in rivals:
            fault, shift = trial.faults[-1], self._shift(trial)
            names = network.named(fault)
            rest = " or ".join(name for name in dict.fromkeys(involved) if name not in names)
            doubt = f", unless the fault is with {rest}" if rest else ""
            if len(fault) == 2:
                finding = f"{names[0]} and {names[1]}, {shift:.3g} m apart, seem swapped"
                fix = "exchange their names or their positions"
            else:
                place = trial.positions[fault[0]] + network.origin
                near = ", ".join(f"{round(x, 2) + 0.0:.2f}" for x in place.tolist())
                finding = f"{names[0]} seems to stand {shift:.3g} m from its listed position"
                finding, fix = f"{finding}, near ({near})", "survey again"
            for anchor, name in zip(fault, names, strict=True):
                if not self.blamed[anchor]:
                    self.suspects.append(Suspect(name, "position", f"{finding}{doubt}: {fix}"))
                self.blamed[anchor] = True
