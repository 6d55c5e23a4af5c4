"""Turns SIGINT and SIGTERM into a flag, so that they never cut into a callback."""

from __future__ import annotations

import os
import signal
import sys
import threading

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class StopRequest:
    def __init__(self) -> None:
        self.is_set = False
        self._previous = [signal.signal(number, self._on_signal) for number in _SIGNALS]

    def __enter__(self) -> StopRequest:
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in zip(_SIGNALS, self._previous, strict=True):
            signal.signal(number, handler)

    def also_when_input_closes(self) -> None:
        """So that a node does not outlive a parent that was killed."""

        def wait() -> None:
            while os.read(sys.stdin.fileno(), 1024):
                pass
            self.is_set = True

        threading.Thread(target=wait, daemon=True).start()

    def ignore_further(self) -> None:
        """`ros2 launch` repeats a Ctrl-C, which must not kill a node that is already leaving."""
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _on_signal(self, *_: object) -> None:
        self.is_set = True
