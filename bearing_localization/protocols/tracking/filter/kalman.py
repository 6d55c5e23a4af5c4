"""One robot's extended Kalman filter: each round it moves, tests the rays, learns, and fuses."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import Vector
from bearing_localization.geometry.angles import rotation_matrices
from bearing_localization.protocols.diagnosis.candidates import LONGEST_LAG_S
from bearing_localization.protocols.tracking.filter.screening import Screening
from bearing_localization.protocols.tracking.filter.trust import Trust
from bearing_localization.protocols.tracking.model import fusion, motion, sighting
from bearing_localization.protocols.tracking.model.biases import Biases
from bearing_localization.protocols.tracking.model.compass import Compass
from bearing_localization.protocols.tracking.model.corners import CornerModel
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning, turn_between
from bearing_localization.protocols.tracking.model.fusion import Measurement
from bearing_localization.protocols.tracking.model.noise import IMU_TILT_SIGMA, NoiseModel
from bearing_localization.protocols.tracking.model.observations import Line, Observation
from bearing_localization.protocols.tracking.model.sighting import Geometry, Rays, line_block
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise, Prior
from bearing_localization.protocols.tracking.model.times import BIAS_S, MOMENT_S
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sensors import Sensors
from bearing_localization.sensing.squares import MOUNT_SIGMA

# Beyond this share of the range, an uncertainty is too large for the linearization.
_LINEAR_SHARE = 0.5
_MOST_PASSES = 3
# A turn rate that is this close to its recent mean differs from it by noise, in rad/s.
_TURN_RATE_NOISE = 0.08
_CROSSING_S = 10.0


class Filter:
    """The belief stays at the time of the newest ray; see `forecast` for the present."""

    def __init__(
        self,
        briefing: Briefing,
        sensors: Sensors,
        noise: NoiseModel,
        at: DeadReckoning,
        prior: Prior,
    ) -> None:
        self.belief = belief = Belief(layout := Layout(briefing.dimension))
        self.noise, self.trust = noise, Trust()
        self.compass = Compass(briefing, sensors.attitude, at.time, prior.outvotes_compass)
        self.dead_reckoning = at
        self._checkable_at = -math.inf
        self.rejections = 0
        self.turned_variance = 0.0
        """What has been added to that of the yaw so far."""
        self.yaw_rate = 0.0
        """At the latest of the robot's own rays."""
        self._briefing, self._sensors = briefing, sensors
        self._biases = Biases(belief, noise)
        self._stared_since: dict[Line, float] = {}
        self._learned_at = self._now = at.time

        pose = slice(0, layout.angles.stop)
        belief.mean[pose], belief.private[pose, pose] = prior.pose, prior.covariance
        belief.shared[pose], belief.causes[Noise.SCATTER][pose, pose] = (
            prior.errors,
            prior.covariance,
        )
        for row, variance in motion.calibrations(layout):
            belief.add_noise(row, variance)
        belief.mean[layout.lag] = sensors.sightings.latency_s - briefing.settings.bearing_latency_s
        self.step = self._step_to(at)
        self._restart_velocity(np.zeros(layout.dimension))
        self._steady_velocity = self.velocity()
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
        step, before = self._step_to(to), self.velocity()
        if not step.is_parked:
            self._stared_since.clear()
        elif step.compass is None:
            belief.mean[belief.layout.yaw] -= turn_between(self.dead_reckoning, to)
        velocity = before if had_odometry and step.travel is None else None
        self.step, self.dead_reckoning = step, to
        if self.has_odometry != had_odometry:
            self._restart_velocity(
                np.zeros(belief.layout.dimension) if velocity is None else velocity
            )
        self._biases.close_unseen(to.time)
        motion.advance(belief, step, self.noise, *self._biases.renewal(step))
        self._biases.note_renewal(step.duration)
        self._steady_velocity = self._steadied(before, step)
        variances = self.noise.variances
        self.turned_variance += variances[Noise.WANDER] * step.duration * (not step.is_parked)
        self.turned_variance += variances[Noise.TURNING] * abs(step.turn) * (step.compass is None)

    def correct(self, now: float, observations: list[Observation]) -> bool:
        """Returns whether any of them could be judged."""
        self._now, biases, has_heading = now, self._biases, self.belief.has_heading
        d = self._briefing.dimension
        of_corners = [each for each in observations if each.ray.square and has_heading]
        of_centres = [
            each if has_heading else each.without_heading()
            for each in observations
            if not each.ray.square
            and (has_heading or not each.line.is_own)
            and biases.open(now, line_block(d, each.line.is_own), each.line)
        ]
        groups = of_corners and self._corners().choose(now, of_corners), of_centres
        if not [group for group in groups if group and self._update(now, group)]:
            return False
        self.trust.review(now)
        if self._can_check_heading(now):
            self._checkable_at = now
        return True

    def _update(self, now: float, observations: list[Observation]) -> bool:
        """With observations that all have corners, or all have none."""
        belief, rays, spread = self.belief, self._rays(observations), math.inf
        screening = Screening(belief, self.noise, self.trust, self.compass, self.has_odometry)
        for _ in range(_MOST_PASSES):
            measurement, geometry = self._measure(observations, rays)
            is_linear, before = geometry.spreads < _LINEAR_SHARE**2, belief.mean.copy()
            if not is_linear.any():
                return False
            found, fits = screening.test(now, observations, measurement, is_linear)
            if not found.rays.any() or self._is_staring(now, observations):
                break
            # Far from linear, the rays count for little, and are used again from closer by.
            last, spread = spread, geometry.spreads[found.rays].min()
            is_rough = 4 * measurement.scatters[Noise.SCATTER].max() < spread**2 < last**2 / 4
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
                self.trust.hear(now, each.line, is_fitting, metres)
        return True

    def _is_staring(self, now: float, observations: list[Observation]) -> bool:
        """Whether a parked robot has had these views for so long that they only test its pose.

        Fused on and on, each time linearized anew, they would seem to show the errors they share.
        """
        if not (self.step.is_parked and all(each.end.stands for each in observations)):
            return False
        began = [self._stared_since.setdefault(each.line, now) for each in observations]
        return now - max(began) > BIAS_S

    def _measure(self, observations: list[Observation], rays: Rays) -> tuple[Measurement, Geometry]:
        belief, briefing, biases = self.belief, self._briefing, self._biases
        if observations[0].ray.square:
            return self._corners().measure(observations, rays)
        d, scatter = briefing.dimension, self.noise.variances[Noise.SCATTER]
        lines = [each.line for each in observations]
        first_rows = [biases.rows(line_block(d, line.is_own), line).start for line in lines]
        return sighting.measure(belief, rays, first_rows, scatter, briefing.span)

    def _corners(self) -> CornerModel:
        # In a plane, no state holds the tilt by which an IMU errs, so the mount stands in for it.
        is_tilted = self._sensors.attitude.has_imu and self._briefing.dimension == 2
        mount_sigma = math.hypot(MOUNT_SIGMA, IMU_TILT_SIGMA * is_tilted)
        facing_sigma = math.radians(self._briefing.settings.anchor_sigma_deg)
        return CornerModel(self.belief, self._biases, self.noise, facing_sigma, mount_sigma)

    def _can_check_heading(self, now: float) -> bool:
        """Whether the targets in sight, and the robot's motion, fix more than its position."""
        records, d = self.trust.records, self.belief.layout.dimension
        others = {line.other for line in records if now - records[line].time < MOMENT_S / 2}
        speed = math.hypot(*self.dead_reckoning.velocity) if self.has_odometry else 0.0
        return len(others) * (d - 1) + (speed > self._briefing.odom_sigma) > d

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
        lag = belief.mean[row] = min(max(belief.mean[row], -LONGEST_LAG_S), LONGEST_LAG_S)
        self._sensors.sightings.latency_s = self._briefing.settings.bearing_latency_s + float(lag)

    def _rays(self, observations: list[Observation]) -> sighting.Rays:
        belief, at = self.belief, self.dead_reckoning
        stamps = {each.ray.stamp for each in observations if each.line.is_own}
        turn_rates = {stamp: self._turn_rate(stamp) for stamp in stamps}
        own = sighting.Motion(
            at.time,
            at.travel,
            motion.speed_factor(belief, self.step) if self.has_odometry else 0.0,
            self._steady_velocity,
            motion.spread_after(1.0, self.step, self.noise),
            turn_rates,
        )
        return sighting.rays_of(observations, own)

    def _steadied(self, before: np.ndarray, step: motion.Step) -> np.ndarray:
        """The velocity without odometry's latest noise.

        That noise is in the innovation too, so with it in the Jacobian the lag would creep.
        """
        velocity = self.velocity()
        if not self.has_odometry:
            return velocity
        steady = before + (self._steady_velocity - before) * math.exp(-step.duration / MOMENT_S)
        steady = rotation_matrices(np.array([step.turn]), len(steady)) @ steady
        excess = math.dist(steady, velocity) / (2 * self._briefing.odom_sigma)
        return velocity + (steady - velocity) / max(excess, 1.0)

    def _turn_rate(self, stamp: float) -> Vector:
        """In the order of `Layout.angles`, and over as long as the lag is uncertain."""
        belief, attitude = self.belief, self._sensors.attitude
        reach = max(math.sqrt(belief.variance(belief.layout.lag)), 0.05)
        rate = attitude.turn_rate(min(stamp + reach, self._now), 2 * reach)
        smooth = attitude.turn_rate(min(stamp + 0.25, self._now), 0.5)
        if math.dist(rate, smooth) < _TURN_RATE_NOISE:
            rate = smooth if math.hypot(*smooth) > motion.STRAIGHT else (0.0, 0.0, 0.0)
        self.yaw_rate = rate[2]
        if belief.layout.dimension != 3:
            return rate[2:]
        x, y, z = (belief.rotation() @ rate).tolist()
        return z, x, y

    def _step_to(self, to: DeadReckoning) -> motion.Step:
        last, has_odometry = self.dead_reckoning, to.has_odometry and self.belief.has_heading
        odometry, duration, turn = (
            self._sensors.odometry,
            to.time - last.time,
            turn_between(last, to),
        )
        is_parked = (
            has_odometry
            and odometry.standstill.holds_since(last.time)
            and abs(turn) <= _TURN_RATE_NOISE * duration
        )
        return motion.Step(
            duration,
            np.subtract(to.travel, last.travel) * (not is_parked) if has_odometry else None,
            0.0 if is_parked else turn,
            odometry.declared_variance,
            self.compass.hold,
            is_parked,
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
