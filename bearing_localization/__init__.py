"""Localize a fleet of robots from bearings and a few anchors."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

    from bearing_localization.analysis.check import Report, Suggestions, check
    from bearing_localization.analysis.solver import Solution, solve
    from bearing_localization.fleet.errors import InputError
    from bearing_localization.fleet.network import Network

__all__ = ["InputError", "Network", "Report", "Solution", "Suggestions", "check", "load", "solve"]

# Loaded on first use, so that a node has its signal handlers in place before numpy loads.
_MODULES = {
    "InputError": "fleet.errors",
    "Network": "fleet.network",
    "Report": "analysis.check",
    "Solution": "analysis.solver",
    "Suggestions": "analysis.check",
    "check": "analysis.check",
    "solve": "analysis.solver",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def load(path: str | Path, anchors: str | Path | None = None) -> Network:
    """Read a fleet file, or a CSV file of bearings with its CSV file of `anchors`."""
    from bearing_localization.io.files.fleet_file import load_fleet

    return load_fleet(path, anchors).network
