"""Keep users' files safe from our output."""

from __future__ import annotations

import os
from pathlib import Path

from bearing_localization.core.errors import InputError


def refuse_overwrite(path: str | os.PathLike[str], force: bool) -> None:
    """Refuse a file that exists, or a folder that holds anything, unless `force` is given."""
    path = Path(path)
    is_taken = any(path.iterdir()) if path.is_dir() else os.path.lexists(path)
    if is_taken and not force:
        raise InputError(f"{path} already exists: choose another path, or add --force")
