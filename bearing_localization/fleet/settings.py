"""Every setting, once: each is a fleet file key and a ROS parameter of the same name."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import keyword

PROTOCOLS = ("projection", "accelerated", "tracking")
SENSOR_SETTINGS = (
    "compass",
    "heading_sigma_deg",
    "bearing_sigma_deg",
    "bearing_latency_s",
    "max_delay_s",
    "odom_sigma_mps",
    "odom_turn_loss_s",
    "speed_sigma_mps",
)
"""Those in which one robot may differ from its fleet."""
_LEAST_SHARE = 0.01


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
            if (word := keyword(str(value))) not in choices:
                raise InputError(f"{name} is {value!r}: use one of {', '.join(choices)}")
            object.__setattr__(settings, name, word)
        elif not isinstance(value, type(default)):
            wanted = "true or false" if isinstance(default, bool) else "text, in quotes"
            raise InputError(f"{name} is {value!r}: use {wanted}")


def default_max_error(sigma_deg: float) -> float:
    return min(3.0 * sigma_deg, 90.0)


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
    gain: float = setting(
        0.8,
        "The step of `projection`, times a robot's number of neighbours. Stable below 1.",
        (0.001, 0.99),
    )
    sighting_timeout_s: float = setting(
        2.0, "How long a sighting is held when no newer one comes.", (0.01, 3600.0)
    )
    neighbour_timeout_s: float = setting(
        2.0, "How long a silent neighbour is still used; at least ten updates.", (0.01, 3600.0)
    )
    max_delay_s: float = setting(2.0, "How late a sensor message may arrive.", (0.01, 30.0))
    bearing_latency_s: float = setting(
        0.0, "How long before its stamp a sighting was really made.", (0.0, 1.0)
    )
    compass: bool = setting(
        True, "Whether the yaw of `imu` or `odom` is a heading, and not only how the robot turns."
    )
    heading_sigma_deg: float = setting(0.5, "Slowly changing error of a compass.", (0.0, 45.0))
    anchor_sigma_m: float = setting(
        0.0, "How well the anchors were surveyed. Bounds allow for 3 times that.", (0.0, 1000.0)
    )
    anchor_sigma_deg: float = setting(2.0, "How well the tags' facing is known.", (0.0, 45.0))
    odom_sigma_mps: float = setting(
        0.0,
        "Error of odometry's velocity. 0 picks 0.05, or less for anchors under 4 m apart.",
        (0.0, 100.0),
    )
    odom_turn_loss_s: float = setting(
        0.0, "Share of odometry's speed that is lost for each rad/s of turning.", (0.0, 10.0)
    )
    speed_sigma_mps: float = setting(
        0.0,
        "Usual speed of a robot without odometry. 0 picks 1, or less for anchors under 4 m apart.",
        (0.0, 1000.0),
    )
    lost_sigma_m: float = setting(
        0.0,
        "Standard deviation above which a robot has no fix. 0 picks 1/4 of the anchors' span.",
        (0.0, 1e6),
    )
    coast_timeout_s: float = setting(
        10.0, "How long a robot may coast before the monitor calls it lost.", (0.0, 3600.0)
    )
    odom_frame: str = setting("", "Odometry's frame on tf. It may hold `{name}`.")
    base_frame: str = setting("", "The body's frame, which odometry moves. It may hold `{name}`.")
    tf_lead_s: float = setting(0.5, "How far ahead `map → odom` is stamped.", (0.0, 10.0))
    score_after_s: float = setting(
        0.0, "Seconds at the start of a replay that its score leaves out.", (0.0, 1e6)
    )

    def frames_of(self, robot: str) -> tuple[str, str]:
        """Its `odom_frame` and `base_frame`; empty where they are not given."""
        parent, child = (
            name.replace("{name}", robot).removeprefix("/")
            for name in (self.odom_frame, self.base_frame)
        )
        return parent, child

    def max_error_for(self, sigma_deg: float) -> float:
        """The worst error follows a new scatter, unless it was set apart from the old one."""
        follows = math.isclose(
            self.bearing_max_error_deg, default_max_error(self.bearing_sigma_deg)
        )
        return default_max_error(sigma_deg) if follows else self.bearing_max_error_deg

    def bearing_errors(
        self, names: Iterable[str], own_settings: Mapping[str, Mapping[str, Any]]
    ) -> dict[str, Any]:
        """The fields of a `Network`: the noisiest robot's errors, and the shares of the others."""
        usual = self.bearing_sigma_deg
        sigmas = {
            name: own_settings.get(name, {}).get("bearing_sigma_deg", usual) for name in names
        }
        most = max([usual, *(own.get("bearing_sigma_deg", 0.0) for own in own_settings.values())])

        def sine(sigma: float) -> float:
            return math.sin(math.radians(self.max_error_for(sigma)))

        def share(part: float, whole: float) -> float:
            return max(part / whole, _LEAST_SHARE) if whole else 1.0

        return {
            "bearing_sigma_deg": most,
            "bearing_max_error_deg": self.max_error_for(most),
            "error_shares": {
                name: (share(sigma, most), share(sine(sigma), sine(most)))
                for name, sigma in sigmas.items()
                if sigma < most
            },
        }

    def __post_init__(self) -> None:
        check_settings(self)
        if not self.frame:
            raise InputError("frame is empty: name the global frame, such as map")
        names = [name for name in (self.frame, *self.frames_of("{name}")) if name]
        if len(set(names)) < len(names):
            raise InputError(
                "frame, odom_frame and base_frame must differ: as in map, odom and base_link"
            )
        if not self.share_bearings and self.protocol != "projection":
            raise InputError(
                f"share_bearings is false, but {self.protocol} needs shared sightings: "
                "set it to true, or use protocol projection"
            )
