"""What a filter has found out about its robot's sensors, in the units that people use."""

from __future__ import annotations

import math

from bearing_localization.protocols.tracking.blame import Blames
from bearing_localization.protocols.tracking.filter import Filter
from bearing_localization.protocols.tracking.state import Noise

_PERSISTENT_S = 1.0
_MOST_NAMES = 5


def learned(kalman: Filter) -> dict[str, float]:
    noise, mean, layout = kalman.noise, kalman.belief.mean, kalman.belief.layout
    values = {
        "bearing_sigma_deg": math.degrees(noise.sigma(Noise.SCATTER)),
        "lasting_sigma_deg": math.degrees(noise.sigma(Noise.LASTING)),
        "lasting_s": 1 / noise.variances[Noise.RENEWAL],
        "extra_latency_s": mean[layout.lag],
        "heading_offset_deg": math.degrees(math.remainder(mean[layout.yaw], math.tau)),
    }
    if kalman.has_odometry:
        values["odom_sigma_mps"] = noise.sigma(Noise.ODOMETRY)
        values["odom_scale"] = 1 + mean[layout.scale]
        values["extra_turn_loss_s"] = mean[layout.turn_loss]
    else:
        values["speed_sigma_mps"] = noise.sigma(Noise.MANOEUVRE)
        values["acceleration_sigma_mps2"] = noise.sigma(Noise.ACCELERATION)
    return {key: float(f"{value:.3g}") for key, value in values.items()}


def problems(name: str, now: float, kalman: Filter | None, blames: Blames) -> dict[str, str]:
    found = {}
    if shunned := blames.shunned(now):
        found["wrong_anchor"] = (
            f"several robots see {', '.join(shunned[:_MOST_NAMES])} away from the listed position, "
            "so it is not used: survey it again"
        )
    if kalman is None:
        return found
    if error := kalman.compass.error(kalman.belief):
        found["wrong_compass"] = (
            f"the heading of {name} is {math.degrees(error):+.0f}° off, so the sightings have "
            "taken its place: check the declination and the mounts, or set compass: false"
        )
    trust = kalman.trust
    lines = [line for line in trust.objectors if now - trust.records[line].since > _PERSISTENT_S]
    if lines:
        others = sorted({line.other for line in lines})[:_MOST_NAMES]
        miss = max(trust.records[line].metres for line in lines)
        outcome = "are outvoted" if trust.doubted_since is None else "put the pose in doubt"
        found["rejected_sighting"] = (
            f"rays to {', '.join(others)} miss by {miss:.2g} m, and {outcome}"
        )
    return found
