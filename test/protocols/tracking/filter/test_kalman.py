"""What one filter does in a round or a few, started from a pose that the test gives."""

import math

import numpy as np
import pytest
from scenes import DRONES, SOLO, SOLO_TWO, play, vec
from standing_robots import STILL, robot_among

from bearing_localization.fleet.readings import Odometry
from bearing_localization.protocols.tracking.filter.forecast import Forecast
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.model.compass import DOUBT_VARIANCE, Standing
from bearing_localization.protocols.tracking.model.dead_reckoning import dead_reckon
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import Line, Observation, Observer
from bearing_localization.protocols.tracking.model.state import Prior
from bearing_localization.sensing.sightings import Ray

HERE = np.array([4.0, 3.0])


class Bench:
    def __init__(self, off=(0, 0), sigma=0.01, yaw_variance=1e-6, speed=0.0, **settings):
        self.robot = robot = robot_among(protocol="tracking", **{"compass": False, **settings})
        if speed is not None:
            robot.sense(1.0, STILL._replace(stamp=1.0, velocity=(speed, 0, 0)))
        robot.sensors.sightings.last_at = 1.0
        prior = Prior(np.array([*HERE + off, 0]), np.diag([sigma**2, sigma**2, yaw_variance]))
        self.at = dead_reckon(robot.sensors, 1.0, None)
        self.filter = Filter(
            robot.briefing, robot.sensors, NoiseModel(robot.briefing), self.at, prior
        )
        self.belief = self.filter.belief

    def sighted(self, **misses_deg):
        seen = []
        for name, miss in misses_deg.items():
            end = Observer(self.robot._context).anchor(name)
            angle = math.atan2(*(end.position - HERE)[::-1]) + math.radians(miss)
            ray = Ray(1.0, (math.cos(angle), math.sin(angle)), (0.0, 0.0))
            seen.append(Observation(Line(name, True), ray, end, self.at.travel, 1.0))
        return seen

    def look(self, **misses_deg):
        self.filter.correct(1.0, self.sighted(**misses_deg))
        return self.filter.rejections

    def published(self):
        return Forecast(self.filter, self.robot.briefing, False).estimate(self.at).covariance


def filter_of(run, name="r0"):
    return run.robots[name]._estimator._filter


def test_a_poor_pose_uses_the_rays_again_from_closer_by():
    bench = Bench(off=(1.2, -0.8), sigma=1.5)
    bench.look(a=0, b=0, c=0)
    assert math.dist(bench.belief.mean[:2], HERE) < 0.05


def test_corrections_by_one_target_do_not_pass_for_a_measure_of_its_range():
    bench, variances = Bench(sigma=1.0, yaw_variance=0.01), []
    for _ in range(5):
        bench.look(a=15)
        variances.append(bench.belief.position_covariance.trace())
    assert variances[-1] == pytest.approx(variances[0], rel=0.04)


def test_a_ray_that_misses_too_widely_to_be_linearized_is_rejected_however_poor_the_pose():
    assert [Bench(sigma=1.3).look(a=miss_deg) for miss_deg in (25, 45, 60)] == [0, 1, 1]


def test_a_compass_on_trial_lets_no_reflection_pass():
    assert Bench(yaw_variance=DOUBT_VARIANCE, compass=True).look(a=12) == 1
    assert Bench(yaw_variance=DOUBT_VARIANCE).look(a=12) == 0


def test_with_a_steady_yaw_a_new_line_gets_no_benefit_of_the_tail():
    assert Bench(compass=True).look(a=4.8) == 1
    assert Bench().look(a=4.8) == 0


def test_a_compass_that_nothing_can_check_is_trusted_early():
    run = play(SOLO_TWO.standing().but(seconds=2))
    assert filter_of(run).compass.standing is Standing.TRUSTED


def test_a_moving_robots_first_pose_is_as_uncertain_as_its_stamps():
    assert Bench(speed=2.0).belief.variance(0) == pytest.approx(0.2**2, rel=0.05)


def test_but_the_published_one_takes_them_at_their_word():
    assert Bench(speed=2.0).published()[0, 0] < 0.1**2


def test_and_so_it_takes_a_compass_on_trial():
    bench = Bench(sigma=1.0, yaw_variance=DOUBT_VARIANCE, compass=True)
    bench.look(a=0, b=0)
    assert bench.published().trace() < 0.3 * bench.belief.position_covariance.trace()


def test_the_published_covariance_allows_for_heavy_tails_and_for_errors_that_never_change():
    bench = Bench(sigma=0.3)
    assert bench.published().trace() == pytest.approx(1.4 * 2 * 0.3**2, rel=1e-3)
    for _ in range(100):
        bench.look(a=0, b=0, c=0)
    assert bench.published().trace() > 2 * bench.belief.position_covariance.trace()


def test_a_robot_without_odometry_may_be_fast_at_first():
    bench = Bench(speed=None, speed_sigma_mps=0.01)
    assert bench.belief.variance(bench.belief.layout.velocity.start) > 0.5**2


def test_a_compasss_jitter_does_not_pass_for_turning():
    def rate(seconds):
        return filter_of(play(SOLO.standing().but(spinning=0.2, seconds=seconds))).yaw_rate

    assert [rate(s) for s in (1.5, 1.8, 2.1, 2.4)] == pytest.approx([0.2] * 4, abs=0.012)


def test_a_twists_jitter_does_not_reach_the_lags_jacobian():
    def jitter(who, t, velocity):
        return velocity + vec(0.04 * (-1) ** round(10 * t))

    def speed(seconds):
        kalman = filter_of(play(SOLO.but(wheels=jitter, seconds=seconds)))
        return np.linalg.norm(kalman._rays(Bench().sighted(a=0)).closing)

    assert np.ptp([speed(s) for s in (3.0, 3.1, 3.2, 3.3)]) < 0.03


def test_a_jolt_that_all_rays_agree_on_is_followed_at_once():
    def without_pose(who, t, reading):
        return reading._replace(position=(0, 0, 0)) if isinstance(reading, Odometry) else reading

    hit = SOLO.moved(r0=lambda t: vec(10 + 0.3 * (t > 3.05), 10)).but(edit=without_pose)
    settings = {"bearing_sigma_deg": 0.1, "odom_sigma_mps": 0.3}
    run = play(hit.but(noise_deg=0.1, settings=settings, seconds=4))
    assert run.during(3.15).errors.max() < 0.1


def test_speed_that_turning_costs_is_learned():
    def weaving(t):
        return vec(5 + t / 2, 10 + 0.4 * math.sin(t) * (t % 12.56 < 6.28))

    def commanded(who, t, velocity):
        return velocity * (1 + 0.6 * abs(math.sin(t)) * (t % 12.56 < 6.28))

    assert play(SOLO.moved(r0=weaving).but(wheels=commanded)).learned()["extra_turn_loss_s"] > 0.2


def test_an_acceleration_is_followed_without_odometry():
    scene = DRONES.but(has_imu=True, edit=lambda who, t, r: None if isinstance(r, Odometry) else r)
    belief = filter_of(play(scene.but(seconds=8)), "r1").belief
    # It flies a circle of 20 m at 9 m/s.
    assert 1.5 < math.hypot(*belief.mean[belief.layout.acceleration]) < 6
