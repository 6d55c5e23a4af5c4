"""The limits on what is learned of the noise, and the errors that last."""

import math

import numpy as np
import pytest
from scenes import SOLO, play
from standing_robots import small_fleet

from bearing_localization.protocols.notes import SHARED_ERRORS
from bearing_localization.protocols.tracking.model import motion, sighting
from bearing_localization.protocols.tracking.model.biases import Biases
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import End, Line, Observation
from bearing_localization.protocols.tracking.model.state import Belief, Layout, Noise
from bearing_localization.sensing.briefing import Briefing
from bearing_localization.sensing.sightings import Ray


def noise_after(**steps):
    noise = NoiseModel(Briefing.of(small_fleet()))
    noise.raise_levels(np.array([steps.get(kind.name, 0) for kind in Noise]))
    return noise


def test_some_bias_is_allowed_for_however_little_shows():
    noise = noise_after(SCATTER=8, BIAS=-4)
    assert noise.sigma(Noise.BIAS) == pytest.approx(0.15 * noise.sigma(Noise.SCATTER))


def test_and_some_scatter_beside_a_large_bias():
    noise = noise_after(BIAS=16)
    assert noise.sigma(Noise.SCATTER) == pytest.approx(0.3 * noise.sigma(Noise.BIAS))


def test_an_error_that_changes_smoothly_does_not_pass_for_no_error():
    assert math.degrees(noise_after(SCATTER=-10).sigma(Noise.SCATTER)) > 0.55


def test_what_was_learned_from_a_wrong_pose_is_half_forgiven():
    noise = noise_after(ODOMETRY=8)
    noise.forgive()
    assert noise.variances == pytest.approx(noise_after(ODOMETRY=4).variances)


def test_noise_that_turns_out_larger_was_larger_in_the_past_too():
    belief = Belief(Layout(2))
    belief.add_noise(0, 1.0, Noise.ODOMETRY)
    noise_after(ODOMETRY=2).catch_up(belief)
    assert belief.variance(0) == pytest.approx(math.e)


def test_how_long_a_bias_lasts_is_learned():
    def swaying(who, target, t):
        return 4 * math.sin(3 * t + int(target[1]) * 1.7)

    assert play(SOLO.standing().but(bearing_deg=swaying, seconds=10)).learned()["lasting_s"] < 3


@pytest.mark.parametrize("is_own", [True, False])
def test_a_turn_renews_the_bias_of_the_robots_own_lines_alone(is_own):
    biases = Biases(Belief(Layout(2)), noise_after())
    biases.open(0.0, sighting.line_block(2, is_own))
    straight, turning = (motion.Step(0.1, np.zeros(2), turn, 0.0, None) for turn in (0.0, 0.5))
    assert biases.renewal(turning)[0] - biases.renewal(straight)[0] == pytest.approx(2 * is_own)


def test_an_imu_that_sits_askew_turns_with_the_body():
    belief = Belief(Layout(3))
    belief.mean[belief.layout.tilt] = 0.02, 0.0
    mean, _ = motion.moved(belief, motion.Step(1e-6, None, math.pi / 2, 0.0, None), np.empty(0))
    assert mean[belief.layout.tilt] == pytest.approx([0, 0.02], abs=1e-6)


@pytest.mark.parametrize(
    ("distance", "is_peer", "factor"), [(100, False, 1), (0.5, False, 5), (100, True, 2)]
)
def test_a_ray_counts_for_less_from_close_by_and_where_both_ends_use_it(distance, is_peer, factor):
    belief = Belief(Layout(2))
    end = End(np.array([distance, 0]), (0, 0), np.zeros((3, SHARED_ERRORS)), is_peer=is_peer)
    seen = Observation(Line("a", True), Ray(0.0, (1, 0), (0, 0)), end, (0, 0), 1.0)
    rays = sighting.rays_of([seen], sighting.Motion(0.0, (0, 0), 1.0, np.zeros(2), 0, {0.0: (0,)}))
    measurement, _ = sighting.measure(belief, rays, [belief.extend(1).start], 1.0, 20.0)
    assert measurement.white[0, 0] == pytest.approx(factor, rel=1e-3)
