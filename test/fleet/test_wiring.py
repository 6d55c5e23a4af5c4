"""Where a robot's topics lie."""

import pytest

from bearing_localization.fleet.wiring import Camera, FleetWiring, Wiring, is_named_after


def test_a_robots_own_topics_replace_the_fleets_one_by_one():
    common = Wiring({"odom": "/odometry/{name}", "imu": "imu/data"}, (Camera("front/tags"),))
    wiring = FleetWiring(common, {"r1": Wiring({"imu": "none"})}, "/site_a")
    own, other = wiring.of("r1"), wiring.of("r2")
    assert (own.odom, own.imu, other.imu) == ("/odometry/r1", "", "/site_a/r2/imu/data")
    assert own.cameras == [Camera("/site_a/r1/front/tags", "/site_a/r1/front/camera_info")]


def test_one_topic_cannot_serve_two_inputs():
    topics = FleetWiring(Wiring({"odom": "data", "imu": "data"})).of("r1")
    assert topics.problem().startswith("/r1/data is given for imu and for odom")


@pytest.mark.parametrize(
    ("name", "is_own"), [("/r1/tf", True), ("r1_odom", True), ("/r10/tf", False), ("odom", False)]
)
def test_a_name_is_a_robots_only_as_a_whole_word(name, is_own):
    assert is_named_after(name, "r1") == is_own
