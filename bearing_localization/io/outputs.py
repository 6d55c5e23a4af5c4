"""What all output shares: nothing is overwritten unasked, and long work shows progress."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

from bearing_localization.core.errors import InputError


def refuse_overwrite(path: str | os.PathLike[str], force: bool) -> None:
    """Refuse a file that exists, or a folder that holds anything, unless `force` is given."""
    path = Path(path)
    is_taken = any(path.iterdir()) if path.is_dir() else os.path.lexists(path)
    if is_taken and not force:
        raise InputError(f"{path} already exists: choose another path, or add --force")


def progress_bar(label: str, total: int | None, unit: str) -> Any:
    """A bar on standard error that short work never shows, and that is sparse in a log file."""
    from tqdm import tqdm

    pause = 0.5 if sys.stderr.isatty() else 5.0
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=total is None,
        delay=pause,
        mininterval=pause,
        leave=False,
    )
