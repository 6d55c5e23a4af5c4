"""Every setting, once: each is a fleet file key and a ROS parameter of the same name."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from bearing_localization.core.errors import InputError

PROTOCOLS = ("projection", "accelerated", "tracking")


def setting(
    default: Any,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
) -> Any:
    """A dataclass field that carries its description and its allowed values."""
    metadata = {"description": description, "limits": limits, "choices": choices}
    return field(default=default, metadata=metadata)


def check_settings(settings: Any) -> None:
    """Refuse a value of the wrong type or out of range, in a dataclass made of `setting`s."""
    for entry in fields(settings):
        name, value, default = entry.name, getattr(settings, entry.name), entry.default
        limits, choices = entry.metadata["limits"], entry.metadata["choices"]
        if limits:
            low, high = limits
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not is_number or not low <= value <= high:
                raise InputError(f"{name} is {value!r}: use a number from {low:g} to {high:g}")
        elif choices:
            if value not in choices:
                raise InputError(f"{name} is {value!r}: use one of {', '.join(choices)}")
        elif not isinstance(value, type(default)):
            wanted = "true or false" if isinstance(default, bool) else "text, in quotes"
            raise InputError(f"{name} is {value!r}: use {wanted}")


@dataclass(frozen=True)
class Settings:
    frame: str = setting("map", "The global frame that the fleet shares.")
    protocol: str = setting("projection", "The protocol that every robot runs.", choices=PROTOCOLS)
    rate_hz: float = setting(20.0, "How often a robot updates and publishes.", (0.5, 200.0))
    bearing_sigma_deg: float = setting(
        1.0, "Scatter of a bearing, as a standard deviation on each axis.", (0.0, 45.0)
    )
    bearing_max_error_deg: float = setting(
        3.0, "Worst error of a bearing, for proofs and bounds; 0 means exact.", (0.0, 90.0)
    )
    share_bearings: bool = setting(
        True, "Tell each target what was seen, so that one-way sensing works."
    )
    score_after_s: float = setting(
        0.0, "Seconds at the start of a replay that its score leaves out.", (0.0, 1e6)
    )

    def __post_init__(self) -> None:
        check_settings(self)
