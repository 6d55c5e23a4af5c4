"""Finds the example fleets, in a checkout or wherever pip or colcon put them."""

from __future__ import annotations

from pathlib import Path

from bearing_localization.fleet.errors import InputError


def example_fleet(name: str) -> Path:
    folders = Path(__file__).resolve().parents
    candidates = [folders[3] / "config"]
    candidates += [folder / "share" / "bearing_localization" / "config" for folder in folders]
    for folder in candidates:
        if (path := folder / f"{name}.yaml").is_file():
            return path
    raise InputError(f"the example {name}.yaml is not installed: give a fleet file")
