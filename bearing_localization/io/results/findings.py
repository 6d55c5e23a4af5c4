"""What the monitor has said in the course of a run."""

from __future__ import annotations

from collections import Counter

from bearing_localization.fleet.readings import VerdictSample
from bearing_localization.fleet.suspects import Suspect

# Fewer reports than this are a start-up, or a passing glitch.
_LEAST_REPORTS = 5


class Findings:
    def __init__(self) -> None:
        self._suspects: dict[tuple[str, str], Suspect] = {}
        self._problems: dict[str, str] = {}
        self._counts: Counter[str | tuple[str, str]] = Counter()
        self._reports = 0

    def add(self, sample: VerdictSample) -> None:
        self._reports += 1
        self._counts.update([*sample.problems, *(suspect[:2] for suspect in sample.suspects)])
        self._problems.update(sample.problems)
        for suspect in sample.suspects:
            # The 1st, 2nd, 4th, ... report is kept, as the last one may be of a fault that fades.
            if self._counts[suspect[:2]].bit_count() == 1:
                self._suspects[suspect[:2]] = suspect

    def suspects(self) -> list[Suspect]:
        return sorted(self._suspects.values())

    def warnings(self) -> list[str]:
        return [
            f"{detail} (in {self._counts[kind]} of {self._reports} reports)"
            for kind, detail in self._problems.items()
            if self._counts[kind] >= min(_LEAST_REPORTS, self._reports)
        ]
