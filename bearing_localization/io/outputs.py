"""What all output shares: nothing is overwritten unasked, and long work shows progress."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeVar

from bearing_localization.fleet.errors import InputError

Result = TypeVar("Result")
_LOG_PERIOD_S = 5.0


class _Lines(io.StringIO):
    """Standard error, with a line for each text that a terminal would draw over the last."""

    def write(self, text: str) -> int:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)
        return len(text)


def refuse_overwrite(path: str | os.PathLike[str], force: bool) -> None:
    """Refuse a file that exists, or a folder that holds anything, unless `force` is given."""
    path = Path(path)
    is_taken = any(path.iterdir()) if path.is_dir() else os.path.lexists(path)
    if is_taken and not force:
        raise InputError(f"{path} already exists: choose another path, or add --force")


def with_progress(label: str, work: Generator[int, None, Result]) -> Result:
    with progress_bar(label, None, " steps") as bar:
        while True:
            try:
                next(work)
            except StopIteration as end:
                result: Result = end.value
                return result
            bar.update()


def progress_bar(label: str, total: int | None, unit: str) -> Any:
    """A bar on standard error that short work never shows. A log file gets a line now and then."""
    from tqdm import tqdm

    is_terminal = sys.stderr.isatty()
    pause = 0.5 if is_terminal else _LOG_PERIOD_S
    return tqdm(
        file=sys.stderr if is_terminal else _Lines(),
        desc=label,
        total=total,
        unit=unit,
        unit_scale=total is None,
        delay=pause,
        mininterval=pause,
        leave=False,
    )
