"""Localize a fleet of robots from bearings and a few anchors."""

from __future__ import annotations

from pathlib import Path

from bearing_localization.core.analysis import Report, Suggestions, check
from bearing_localization.core.errors import InputError
from bearing_localization.core.network import Network
from bearing_localization.core.solver import Solution, solve

__all__ = ["InputError", "Network", "Report", "Solution", "Suggestions", "check", "load", "solve"]


def load(path: str | Path, anchors: str | Path | None = None) -> Network:
    """Read a fleet file, or a CSV file of bearings with its CSV file of `anchors`."""
    from bearing_localization.io.fleet_file import load_fleet

    return load_fleet(path, anchors).network
