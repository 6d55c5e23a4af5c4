"""Keeps count of what went wrong, in bounded memory, for diagnostics and logs."""

from __future__ import annotations

from collections import Counter

_REMEMBERED_S = 5.0
_LONGEST_QUOTE = 60


class Refusal(Exception):
    """Input that cannot be used. `kind` comes from a fixed set; `detail` names cause and fix."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def quoted(text: str) -> str:
    """Someone else's text, made short and safe to print."""
    return ascii(text[:_LONGEST_QUOTE])


class Faults:
    def __init__(self, whole: Faults | None = None) -> None:
        """What is recorded here is recorded in `whole` too."""
        self.counts: Counter[str] = Counter()
        self._latest: dict[str, tuple[float, str]] = {}
        self._whole = whole

    def record(self, now: float, kind: str, detail: str, count: int = 1, topic: str = "") -> None:
        self.counts[kind] += count
        self._latest[kind] = now, f"{topic}: {detail}" if topic else detail
        if self._whole:
            self._whole.record(now, kind, detail, count, topic)

    def refuse(self, now: float, topic: str, refusal: Refusal) -> None:
        self.record(now, refusal.kind, f"dropped {refusal}", topic=topic)

    def details(self) -> dict[str, str]:
        """The latest of each kind."""
        return {kind: detail for kind, (_, detail) in self._latest.items()}

    def summary(self) -> list[str]:
        return [
            f"{detail} ({self.counts[kind]} of this kind)"
            for kind, (_, detail) in self._latest.items()
        ]

    def recent(self, now: float) -> dict[str, str]:
        """The latest detail of each kind that has just happened."""
        return {
            kind: detail
            for kind, (time, detail) in self._latest.items()
            if abs(now - time) <= _REMEMBERED_S
        }
