"""One robot's extended Kalman filter: each round it moves, tests the rays, learns, and fuses."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.probability import CLEAR, gate
from bearing_localization.protocols.tracking.filter import outliers
from bearing_localization.protocols.tracking.filter.trust import Trust
from bearing_localization.protocols.tracking.model import fusion, motion, sighting
from bearing_localization.protocols.tracking.model.biases import Biases
from bearing_localization.protocols.tracking.model.compass import Compass
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning, turn_between
from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Observation
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise
from bearing_localization.protocols.tracking.model.times import MOMENT_S
from bearing_localization.protocols.tracking.search.fix import Fix
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sensors import Sensors

# Beyond this share of the range, an uncertainty is too large for the linearization.
_LINEAR_SHARE = 0.5
_MOST_PASSES = 3
# Motion has heavy tails too: a jolt is this many times its usual variance.
_JOLT = 25.0
# A larger jump of the yaw is believed only once the rays have insisted on it.
_SUDDEN_TURN = math.radians(8)
# A turn rate that is this close to its recent mean differs from it by noise, in rad/s.
_TURN_RATE_NOISE = 0.08
# An outvoted line counts as fitting only within this share of the gate.
_RETURN_SHARE = 0.3
# No ray that misses by more than this and the yaw's doubt can be linearized.
_LARGEST_MISS = math.radians(35)
_CROSSING_S = 10.0
_EARLIEST_LAG_S, _LATEST_LAG_S = -0.2, 1.0


class Filter:
    """The belief stays at the time of the newest ray; see `forecast` for the present."""

    def __init__(
        self, briefing: Briefing, sensors: Sensors, noise: NoiseModel, at: DeadReckoning, fix: Fix
    ) -> None:
        self.belief = belief = Belief(layout := Layout(briefing.dimension))
        self.noise, self.trust = noise, Trust(at.time)
        self.compass = Compass(briefing, sensors.attitude, at.time, fix.outvotes_compass)
        self.dead_reckoning = at
        self._checkable_at = -math.inf
        self.rejections = 0
        self.turned_variance = 0.0
        """What has been added to that of the yaw so far."""
        self.yaw_rate = 0.0
        """At the latest of the robot's own rays."""
        self._briefing, self._sensors = briefing, sensors
        self._biases = Biases(belief, noise)
        self._learned_at = self._now = at.time

        pose = slice(0, layout.angles.stop)
        belief.mean[pose], belief.private[pose, pose] = fix.pose, fix.covariance
        belief.shared[pose], belief.causes[Noise.SCATTER][pose, pose] = fix.errors, fix.covariance
        for row, variance in motion.calibrations(layout):
            belief.add_noise(row, variance)
        belief.mean[layout.lag] = sensors.sightings.latency_s - briefing.settings.bearing_latency_s
        self.step = self._step_to(at)
        self._restart_velocity(np.zeros(layout.dimension))
        if sensors.sightings.last_at is not None:
            # The fix is of the time at which the rays were really made.
            later = np.eye(layout.size)
            later[layout.position, layout.lag] = self.velocity()
            later[layout.angles, layout.lag] = self._turn_rate(at.time)
            belief.transform(later)

    @property
    def has_odometry(self) -> bool:
        return self.step.travel is not None

    def velocity(self) -> np.ndarray:
        belief = self.belief
        missed = belief.mean[belief.layout.velocity]
        if not self.has_odometry:
            return missed.copy()
        measured = belief.rotation() @ self.dead_reckoning.velocity
        return missed + motion.speed_factor(belief, self.step) * measured

    def advance(self, to: DeadReckoning) -> None:
        belief, had_odometry = self.belief, self.has_odometry
        belief.mean[belief.layout.yaw] -= to.jumped - self.dead_reckoning.jumped
        self.compass.review(to.time, belief, to.time - self._checkable_at < MOMENT_S / 2)
        step = self._step_to(to)
        velocity = self.velocity() if had_odometry and step.travel is None else None
        self.step, self.dead_reckoning = step, to
        if self.has_odometry != had_odometry:
            self._restart_velocity(
                np.zeros(belief.layout.dimension) if velocity is None else velocity
            )
        self._biases.close_unseen(to.time)
        motion.advance(belief, step, self.noise, self._biases.renewals(step.duration))
        self._biases.note_renewal(step.duration)
        variances = self.noise.variances
        self.turned_variance += variances[Noise.WANDER] * step.duration
        self.turned_variance += variances[Noise.TURNING] * abs(step.turn) * (step.compass is None)

    def correct(self, now: float, observations: list[Observation]) -> bool:
        """Returns whether any of them could be judged."""
        belief, trust, self._now = self.belief, self.trust, now
        has_heading = belief.has_heading
        observations = [
            each if has_heading else each.without_heading()
            for each in observations
            if (has_heading or not each.line.is_own) and self._biases.open(now, each.line)
        ]
        if not observations:
            return False
        rays, spread = self._rays(observations), math.inf
        for _ in range(_MOST_PASSES):
            measurement, geometry = sighting.measure(
                belief, rays, self.noise.variances[Noise.SCATTER], self._briefing.span
            )
            is_linear, before = geometry.spreads < _LINEAR_SHARE**2, belief.mean.copy()
            if not is_linear.any():
                return False
            found, fits = self._test(now, observations, measurement, is_linear)
            if not found.rays.any():
                break
            # Far from linear, the rays count for little, and are used again from closer by.
            last, spread = spread, geometry.spreads[found.rays].min()
            is_rough = 4 * measurement.scatter.max() < spread**2 < last**2 / 4
            self._fuse(
                now, measurement.of_rays(found.rays, found.innovations), found.inverse, is_rough
            )
            sighting.carry_errors(belief, belief.mean - before, rays, geometry)
            if not is_rough:
                break
        verdicts = zip(
            observations, is_linear.tolist(), fits.tolist(), geometry.misses, strict=True
        )
        for each, is_judged, is_fitting, metres in verdicts:
            if is_judged:
                self.rejections += not is_fitting
                trust.hear(now, each.line, is_fitting, metres)
        trust.review(now)
        if self._can_check_heading(now):
            self._checkable_at = now
        return True

    def _can_check_heading(self, now: float) -> bool:
        """Whether the targets in sight, and the robot's motion, fix more than its position."""
        records, d = self.trust.records, self.belief.layout.dimension
        others = {line.other for line in records if now - records[line].time < MOMENT_S / 2}
        speed = math.hypot(*self.dead_reckoning.velocity) if self.has_odometry else 0.0
        return len(others) * (d - 1) + (speed > self._briefing.odom_sigma) > d

    def _test(
        self,
        now: float,
        observations: list[Observation],
        measurement: Measurement,
        usable: np.ndarray,
    ) -> tuple[outliers.Inliers, np.ndarray]:
        """The rays to fuse, and those that fit. Where most miss, the motion is questioned first."""
        belief, innovations = self.belief, measurement.innovations
        covariance = fusion.innovation_covariance(belief, measurement)
        is_heard = usable & [not self.trust.is_outvoted(each.line) for each in observations]
        squares = self._squared_misses(measurement, covariance)
        limit = gate(belief.layout.dimension - 1)
        if squares[is_heard].sum() > gate(2):
            heard = [each for each, is_used in zip(observations, is_heard, strict=True) if is_used]
            rows = np.repeat(is_heard, belief.layout.dimension - 1)
            if self._turn(now, heard, measurement.of_rays(is_heard), covariance[rows][:, rows]):
                covariance = fusion.innovation_covariance(belief, measurement)
                squares = self._squared_misses(measurement, covariance)
        # With a steady yaw, a new line that misses is more likely a reflection than a tail.
        has_tail = self.compass.hold is None
        tails = [has_tail or self.trust.is_known(now, each.line) for each in observations]
        is_near = squares < np.where(tails, outliers.TAIL * limit, limit)
        farthest = _LARGEST_MISS**2 + CLEAR**2 * belief.variance(belief.layout.yaw)
        is_possible = is_heard & (
            outliers.squared_misses(innovations, farthest, belief.layout.dimension - 1) < 1
        )
        found = outliers.inliers(innovations, covariance, is_possible & is_near)
        lines = {
            each.line for each, may_fit in zip(observations, is_possible, strict=True) if may_fit
        }
        if (
            2 * np.count_nonzero(found.rays) <= np.count_nonzero(is_possible)
            and len(lines) > self.has_odometry
        ):
            found = self._jolt(measurement, covariance, is_possible, found)
        return found, found.rays | (~is_heard & (squares < _RETURN_SHARE * limit))

    def _squared_misses(self, measurement: Measurement, covariance: np.ndarray) -> np.ndarray:
        """Of each ray alone. A compass on trial is believed here, or any echo would pass."""
        belief, innovations, variances = self.belief, measurement.innovations, covariance.diagonal()
        if information := self.compass.extra_information(belief):
            yaw = belief.layout.yaw
            cross = (
                measurement.jacobian @ belief.column(yaw)
                + measurement.borrowed @ belief.shared[yaw]
            )
            gain = cross / (belief.variance(yaw) + 1 / information)
            innovations, variances = innovations + gain * belief.mean[yaw], variances - gain * cross
        return outliers.squared_misses(innovations, variances, belief.layout.dimension - 1)

    def _turn(
        self, now: float, heard: list[Observation], measurement: Measurement, covariance: np.ndarray
    ) -> bool:
        """Let the yaw jump, if that is what two or more of the robot's own lines ask for."""
        belief, own = self.belief, {each.line for each in heard if each.line.is_own}
        if len(own) < 2:
            return False
        swings = measurement.jacobian[:, belief.layout.yaw]
        turn = outliers.common_turn(measurement.innovations, covariance, swings)
        # Two reflections can agree by chance, which is no reason to doubt a steady compass.
        needed = 2 + (self.compass.hold is not None and belief.layout.dimension == 2)
        if not turn or (abs(turn) > _SUDDEN_TURN and len(own & self.trust.objectors) < needed):
            return False
        if abs(turn) <= _SUDDEN_TURN and self.compass.hold is None:
            return False  # A free yaw has its own noise, which is learned.
        self.compass.slip(now, belief, turn**2)
        return True

    def _jolt(
        self,
        measurement: Measurement,
        covariance: np.ndarray,
        heard: np.ndarray,
        found: outliers.Inliers,
    ) -> outliers.Inliers:
        kinds = [Noise.ODOMETRY] if self.has_odometry else [Noise.MANOEUVRE, Noise.ACCELERATION]
        growth = np.zeros(len(Noise))
        growth[[*kinds, Noise.WANDER, Noise.TURNING]] = _JOLT
        jacobian, added = measurement.jacobian, self.belief.widening(growth)
        wider = covariance + jacobian @ added.sum(axis=0) @ jacobian.T
        then = outliers.inliers(measurement.innovations, wider, heard)
        won = np.count_nonzero(then.rays & ~found.rays)
        if (
            np.count_nonzero(then.rays) <= 0.75 * np.count_nonzero(heard)
            or won <= self.has_odometry
            or not then.agree_with_prior()
        ):
            return found
        self.belief.widen(added)
        self.noise.raise_levels(growth > 0)
        return then

    def _fuse(
        self, now: float, measurement: Measurement, inverse: np.ndarray, is_rough: bool
    ) -> None:
        belief, row = self.belief, self.belief.layout.lag
        gain = fusion.gain_of(belief, measurement, inverse)
        if not is_rough:
            self.noise.learn(belief, measurement, inverse, gain, now - self._learned_at)
            self._learned_at = now
        fusion.fuse(belief, measurement, gain)
        self.noise.catch_up(belief)
        lag = belief.mean[row] = min(max(belief.mean[row], _EARLIEST_LAG_S), _LATEST_LAG_S)
        self._sensors.sightings.latency_s = self._briefing.settings.bearing_latency_s + float(lag)

    def _rays(self, observations: list[Observation]) -> sighting.Rays:
        belief, at = self.belief, self.dead_reckoning
        stamps = {each.ray.stamp for each in observations if each.line.is_own}
        turn_rates = {stamp: self._turn_rate(stamp) for stamp in stamps}
        own = sighting.Motion(
            at.time,
            at.travel,
            motion.speed_factor(belief, self.step) if self.has_odometry else 0.0,
            self.velocity(),
            motion.spread_after(1.0, self.step, self.noise),
            turn_rates,
        )
        rows = [self._biases.first_row(each.line) for each in observations]
        return sighting.rays_of(observations, own, rows)

    def _turn_rate(self, stamp: float) -> Vector:
        """In the order of `Layout.angles`, and over as long as the lag is uncertain."""
        belief, attitude = self.belief, self._sensors.attitude
        reach = max(math.sqrt(belief.variance(belief.layout.lag)), 0.05)
        rate = attitude.turn_rate(min(stamp + reach, self._now), 2 * reach)
        smooth = attitude.turn_rate(min(stamp + 0.25, self._now), 0.5)
        if math.dist(rate, smooth) < _TURN_RATE_NOISE:
            rate = smooth
        self.yaw_rate = rate[2]
        if belief.layout.dimension != 3:
            return rate[2:]
        x, y, z = (belief.rotation() @ rate).tolist()
        return z, x, y

    def _step_to(self, to: DeadReckoning) -> motion.Step:
        last, has_odometry = self.dead_reckoning, to.has_odometry and self.belief.has_heading
        return motion.Step(
            to.time - last.time,
            np.subtract(to.travel, last.travel) if has_odometry else None,
            turn_between(last, to),
            self._sensors.odometry.declared_variance,
            self.compass.hold,
        )

    def _restart_velocity(self, velocity: np.ndarray) -> None:
        """Odometry has started or stopped, so the velocity in the state changes its meaning."""
        belief, layout = self.belief, self.belief.layout
        belief.forget(slice(layout.velocity.start, layout.acceleration.stop))
        belief.mean[layout.velocity] = velocity
        belief.add_noise(layout.velocity, *motion.velocity_noise(self.step, self.noise))
        if not self.has_odometry:
            acceleration = self.noise.variances[Noise.ACCELERATION]
            belief.add_noise(layout.acceleration, acceleration, Noise.ACCELERATION)
            # Nothing has shown yet how fast this robot is; it may cross the site in seconds.
            unknown = 0.0 if velocity.any() else (self._briefing.span / _CROSSING_S) ** 2
            belief.add_noise(layout.velocity, unknown)
