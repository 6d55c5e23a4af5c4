"""What `check` finds."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict

import numpy as np

from bearing_localization.analysis.solver import as_lists
from bearing_localization.fleet.suspects import Suspect

Verdict = Literal["localizable", "not_localizable", "uncertain"]


class Suggestions(TypedDict):
    """Either list alone repairs the network. `edges` is empty where no sighting can."""

    edges: list[list[str]]
    anchors: list[str]


@dataclass(frozen=True, eq=False)
class Report:
    """None marks what does not apply, or was too costly; `warnings` names the latter."""

    verdict: Verdict
    unlocalizable: list[str]
    """Every follower that is not proven localizable."""
    lambda_min: float | None
    nullity: int | None
    rigid: bool | None
    augmented_rigid: bool | None
    least_anchors: int | None
    epsilon: float
    paper_bound: float | None
    error_bounds: dict[str, float | None]
    """For each follower, in metres. Holds for `linear_positions` and for the refined solution."""
    tolerated_error_deg: float | None
    free_motions: dict[str, np.ndarray | None]
    """For each unlocalizable follower, unit rows that span the directions it may slide in."""
    suggestions: Suggestions | None
    warnings: list[str]
    linear_positions: dict[str, np.ndarray | None]
    unknown_headings: list[str] | None = None
    """The robots without a compass whose heading is not determined."""
    suspects: list[Suspect] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """The object that `check --json` prints."""
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        del entries["linear_positions"]
        suspects = [suspect._asdict() for suspect in self.suspects]
        return {**entries, "free_motions": as_lists(self.free_motions), "suspects": suspects}
