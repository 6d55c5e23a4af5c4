"""Which nodes a fleet needs. No ROS is involved."""

import pytest

from bearing_localization.bringup.isolation import free_domain, local_environment
from bearing_localization.bringup.plan import plan_demo, plan_nodes
from bearing_localization.fleet.errors import InputError
from bearing_localization.io.files.fleet_file import load_fleet
from bearing_localization.io.files.installed import example_fleet

ANCHORS = "anchors: {a: [0, 0], b: [4, 0], c: [0, 4], d: [4, 4]}\n"
FLEET = f"{ANCHORS}followers: [r1, r2]\nedges: [[b, r1]]\nmoving_anchors: {{c: rtk}}\n"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(text, *arguments, **options):
        path = tmp_path / "fleet.yaml"
        path.write_text(text)
        return plan_nodes(load_fleet(path), path.relative_to(tmp_path), *arguments, **options)

    return make


def names(plans):
    return [plan.name for plan in plans]


def test_every_robot_gets_a_localizer_and_a_passive_anchor_none(plan, tmp_path):
    plans = plan(FLEET, settings={"use_sim_time": True})
    assert names(plans) == [f"/{name}/localizer" for name in ("b", "c", "r1", "r2")] + ["/monitor"]
    for each in plans:
        assert each.parameters == {"fleet": str(tmp_path / "fleet.yaml"), "use_sim_time": True}


def test_only_picks_robots_once_and_the_monitor_by_name(plan):
    assert names(plan(FLEET, ["r2", "r2"])) == ["/r2/localizer"]
    assert names(plan(FLEET, ["monitor"])) == ["/monitor"]
    assert names(plan(ANCHORS, ["rover", "monitor"])) == ["/rover/localizer", "/monitor"]


@pytest.mark.parametrize(
    ("text", "only", "advice"),
    [
        (FLEET, ["r9"], "has no robot r9: use one of r1, r2"),
        (ANCHORS, ["r-1"], "is no ROS name"),
        (ANCHORS, None, "add `followers"),
    ],
)
def test_a_robot_that_cannot_run_is_refused(plan, text, only, advice):
    with pytest.raises(InputError, match=advice):
        plan(text, only)


def test_a_demo_starts_each_follower_at_random_and_adds_a_sensor():
    path = example_fleet("cube")
    fleet = load_fleet(path).with_settings(protocol="tracking")
    first, second = (plan_demo(fleet, path) for _ in range(2))
    assert names(first)[-2:] == ["/monitor", "/bearing_sensor"]
    assert {plan.parameters["protocol"] for plan in first} == {"tracking"}
    starts = [p.parameters["initial_position"] for p in first + second if p.namespace == "/n1"]
    assert len(starts[0]) == 3 and starts[0] != starts[1]


def test_a_local_run_gets_a_domain_of_its_own_and_no_outside_peers(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "robot.invalid")
    monkeypatch.setenv("ROS_DISTRO", "humble")
    with free_domain() as first, free_domain() as second:
        assert first != second
        environment = local_environment(first)
    assert "ROS_STATIC_PEERS" not in environment and environment["ROS_LOCALHOST_ONLY"] == "1"
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
