"""What a filter has found out about its robot's sensors, in the units that people use."""

from __future__ import annotations

import math

from bearing_localization.fleet.suspects import Suspect
from bearing_localization.geometry.angles import wrap
from bearing_localization.protocols.diagnosis.candidates import LONGEST_LAG_S
from bearing_localization.protocols.diagnosis.examiner import Examiner
from bearing_localization.protocols.digest import Insight
from bearing_localization.protocols.estimator import Context
from bearing_localization.protocols.tracking.fault_exclusion import FaultExclusion
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.model import motion
from bearing_localization.protocols.tracking.model.compass import Standing
from bearing_localization.protocols.tracking.model.state import Noise
from bearing_localization.protocols.tracking.model.times import MOMENT_S
from bearing_localization.sensing.briefing import VELOCITY_MEMORY_S

_MOST_NAMES, _MOST_CAUSES = 5, 3
_LEAST_LAG_S, _CLEAR_SIGMAS, _MOST_CORRELATION = 0.12, 5.0, 0.5
_KINDS = {"heading": "wrong_compass", "timing": "late_stamps", "position": "wrong_anchor"}
_KINDS |= dict.fromkeys(("camera", "odometry", "map"), "wrong_set_up")


def learned(kalman: Filter) -> dict[str, float]:
    noise, mean, layout = kalman.noise, kalman.belief.mean, kalman.belief.layout
    values = {
        "bearing_sigma_deg": math.degrees(noise.sigma(Noise.SCATTER)),
        "lasting_sigma_deg": math.degrees(noise.sigma(Noise.BIAS)),
        "lasting_s": 1 / noise.variances[Noise.RENEWAL],
        "extra_latency_s": mean[layout.lag],
        "heading_offset_deg": math.degrees(wrap(mean[layout.yaw])),
    }
    if noise.variances[Noise.CORNER] != noise.guesses[Noise.CORNER]:
        values["corner_sigma_px"] = noise.sigma(Noise.CORNER)
    if kalman.has_odometry:
        values["odom_sigma_mps"] = noise.sigma(Noise.ODOMETRY)
        values["odom_scale"] = 1 + mean[layout.scale]
        values["extra_turn_loss_s"] = mean[layout.turn_loss]
    else:
        values["speed_sigma_mps"] = noise.sigma(Noise.MANOEUVRE)
        values["acceleration_sigma_mps2"] = noise.sigma(Noise.ACCELERATION)
    return {key: float(f"{value:.3g}") for key, value in values.items()}


def insight(kalman: Filter) -> Insight:
    belief, variances, compass = kalman.belief, kalman.noise.variances, kalman.compass
    yaw, is_believed = belief.layout.yaw, compass.standing in (Standing.TRUSTED, Standing.ON_TRIAL)
    tilt = belief.variance(belief.layout.tilt.start) if belief.layout.dimension == 3 else 0.0
    return Insight(
        float(belief.mean[yaw]) if belief.has_heading else math.inf,
        belief.variance(yaw) + tilt,
        compass.variance if is_believed else math.inf,
        variances[Noise.SCATTER],
        variances[Noise.BIAS],
        1 / variances[Noise.RENEWAL],
        motion.velocity_noise(kalman.step, kalman.noise)[0] * VELOCITY_MEMORY_S,
        kalman.turned_variance,
    )


def suspects(context: Context, kalman: Filter | None, examiner: Examiner) -> list[Suspect]:
    """A filter learns strange things from a wrong set-up, so then it is not asked."""
    found = _of_filter(context, kalman) if kalman and not examiner.is_unsure else []
    found += [*examiner.wrong_anchors.values(), *examiner.set_up]
    return list({suspect[:2]: suspect for suspect in found}.values())


def _of_filter(context: Context, kalman: Filter) -> list[Suspect]:
    found, name, belief = [], context.name, kalman.belief
    if error := kalman.compass.error(belief):
        detail = (
            f"{name}'s heading is {math.degrees(wrap(error)):+.0f}° off, so the sightings have "
            "taken its place: check the declination and the mounts, or set compass: false"
        )
        found.append(Suspect(name, "heading", detail))
    row, yaw = belief.layout.lag, belief.layout.yaw
    lag, variance = belief.mean[row], belief.variance(row)
    # In a steady turn, a lag looks just like a wrong heading.
    is_distinct = belief.column(row)[yaw] ** 2 < _MOST_CORRELATION**2 * variance * belief.variance(
        yaw
    )
    # Between two robots, the lag may be the other's.
    sees_anchor = any(
        line.is_own and context.briefing.is_anchor(line.other) for line in kalman.trust.records
    )
    # Where there is odometry, the examiner can tell a lag from its rivals.
    if (
        not kalman.has_odometry
        and is_distinct
        and sees_anchor
        and max(_LEAST_LAG_S, _CLEAR_SIGMAS * math.sqrt(variance)) < abs(lag) < LONGEST_LAG_S
    ):
        detail = (
            f"{name}'s sightings are stamped {abs(lag):.2f} s {'late' if lag > 0 else 'early'} "
            "for its motion, which is allowed for: correct the stamps, or set bearing_latency_s"
        )
        found.append(Suspect(name, "timing", detail))
    return found


def problems(
    context: Context,
    now: float,
    kalman: Filter | None,
    exclusion: FaultExclusion,
    examiner: Examiner,
) -> dict[str, str]:
    found: dict[str, str] = {}
    if examiner.causes:
        found["wrong_set_up"] = (
            "the sightings do not fit the set-up; drive and turn, to tell why. Perhaps "
            + "; or ".join(cause.rpartition(": ")[0] for cause in examiner.causes[:_MOST_CAUSES])
        )
    if excluded := exclusion.excluded(now):
        found["wrong_anchor"] = (
            f"several robots see {', '.join(excluded[:_MOST_NAMES])} away from the listed "
            "position, so it is not used: survey it again"
        )
    found.update((_KINDS[each.part], each.detail) for each in suspects(context, kalman, examiner))
    if kalman is None:
        return found
    trust = kalman.trust
    lines = [line for line in trust.objectors if now - trust.records[line].since > MOMENT_S]
    if lines:
        others = sorted({line.other for line in lines})[:_MOST_NAMES]
        miss = max(trust.records[line].metres for line in lines)
        outcome = "are outvoted" if trust.doubted_since is None else "put the pose in doubt"
        found["rejected_sighting"] = (
            f"rays to {', '.join(others)} miss by {miss:.2g} m, and {outcome}"
        )
    return found
