"""Each robot's bearings count with its own error."""

import math

import numpy as np
import pytest
from noisy_trials import is_false_proof, mixed, shares_of_bounds

from bearing_localization import check, load, solve

FLEET = """
anchors: {a: [0, 0], b: [10, 0]}
bearings:
  - {from: fine, to: a, azimuth_deg: -135}
  - {from: fine, to: b, azimuth_deg: -45}
  - {from: rough, to: a, azimuth_deg: 135}
  - {from: rough, to: b, azimuth_deg: 45}
"""


@pytest.fixture
def network_with(tmp_path):
    def make(more):
        (tmp_path / "fleet.yaml").write_text(FLEET + more)
        return load(tmp_path / "fleet.yaml")

    return make


@pytest.mark.parametrize(
    "more",
    [
        "bearing_sigma_deg: 0.2\nrobots: {rough: {bearing_sigma_deg: 3}}",
        "bearing_sigma_deg: 3\nrobots: {fine: {bearing_sigma_deg: 0.2}}",
    ],
)
def test_a_noisy_robot_costs_the_others_nothing(network_with, more):
    network = network_with(more)
    bounds, covariances = check(network).error_bounds, solve(network, covariances=True).covariances
    for name, sigma in (("fine", 0.2), ("rough", 3)):
        alone = check(network_with(f"bearing_sigma_deg: {sigma}")).error_bounds[name]
        assert bounds[name] == pytest.approx(alone, rel=0.1)
        assert covariances[name] == pytest.approx(50 * math.radians(sigma) ** 2 * np.eye(2))


def test_a_useless_sensor_leaves_the_others_proven_unless_its_worst_error_is_set_for_all(
    network_with,
):
    robots = "robots: {rough: {bearing_sigma_deg: 20}}"
    assert check(network_with(robots)).unlocalizable == ["rough"]
    both = check(network_with(robots + "\nbearing_max_error_deg: 60")).unlocalizable
    assert both == ["fine", "rough"]


def test_no_proof_is_false():
    assert not any(is_false_proof(seed, mixed) for seed in range(60))


def test_no_bound_is_exceeded():
    shares = [share for seed in range(30) for share in shares_of_bounds(seed, spoil=mixed)]
    assert len(shares) > 300 and 0.3 < max(shares) <= 1
