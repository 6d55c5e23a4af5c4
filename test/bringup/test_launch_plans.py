import re
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is missing: source it, or install the `ros` extra")

from bearing_localization.bringup import launch_plans
from bearing_localization.bringup.launch_arguments import Arguments
from bearing_localization.fleet.errors import InputError
from bearing_localization.io.files.fleet_file import load_fleet

CONFIG = Path(__file__).resolve().parents[2] / "config"
SURVEY = CONFIG / "survey.yaml"
SURVEY_INPUTS = {"/truck/rtk_pose", "/tf_static", "/drone1/initialpose", "/drone2/initialpose"} | {
    f"/{name}/{topic}"
    for name in ("truck", "drone1", "drone2")
    for topic in ("bearings", "odom", "imu", "tf_static")
}


def plan(kind, **texts):
    return getattr(launch_plans, kind)(Arguments({k: str(text) for k, text in texts.items()}))


def names(planned):
    return [node.name for node in planned.nodes]


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_fleet_is_planned_whole(path):
    localizers = [f"/{name}/localizer" for name in load_fleet(path).robots]
    assert names(plan("fleet", fleet=path)) == [*localizers, "/monitor"]


@pytest.mark.parametrize("name", ["yard", "survey"])
def test_an_example_plan_is_localizable(cli, name):
    assert cli("check", CONFIG / f"{name}.yaml", "--json").json["verdict"] == "localizable"


def test_one_node_alone_also_where_a_robot_is_named_monitor(tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text("anchors: {a: [0, 0]}\nfollowers: [monitor, r2]\n")
    assert names(plan("robot", fleet=path, name="monitor")) == ["/monitor/localizer"]
    assert names(plan("monitor", fleet=path)) == ["/monitor"]


def test_only_what_is_given_overrides_the_files():
    assert plan("monitor", fleet=SURVEY).nodes[0].parameters == {"fleet": str(SURVEY)}
    planned = plan("monitor", fleet=SURVEY, protocol="accelerated", use_sim_time="True")
    expected = {"fleet": str(SURVEY), "protocol": "accelerated", "use_sim_time": True}
    assert planned.nodes[0].parameters == expected


def test_a_params_file_goes_to_the_nodes_that_it_names():
    path = CONFIG / "ros/robot_localization.yaml"
    planned = plan("fleet", fleet=CONFIG / "yard.yaml", params_file=path)
    assert planned.params_files == {"/cart1/localizer": path}


def test_replay_plays_only_inputs_and_stays_on_this_host(tmp_path):
    (bag := tmp_path / "my bag.mcap").touch()
    planned = plan("replay", fleet=SURVEY, bag=bag, rate=2)
    (player,) = planned.programs
    assert player.command[:4] == ["ros2", "bag", "play", str(bag)]
    assert set(player.command[player.command.index("--topics") + 1 :]) == SURVEY_INPUTS
    assert "--clock" in player.command
    assert planned.on_this_host and player.ends_launch
    assert all(node.parameters["use_sim_time"] for node in planned.nodes)


@pytest.mark.parametrize("listed", ["{},{}", "{} {}", "[{}, '{}']"])
def test_replay_takes_several_bags(tmp_path, listed):
    pytest.importorskip("rosbags")
    from sample_bags import FLEET, drive, record

    (fleet := tmp_path / "fleet.yaml").write_text(FLEET)
    bags = [str(record(tmp_path / name, drive(1))) for name in "ab"]
    (player,) = plan("replay", fleet=fleet, bag=listed.format(*bags), rate=1).programs
    assert player.command[3:5] == bags and player.ends_launch
    with pytest.raises(InputError, match="/missing does not exist"):
        plan("replay", fleet=fleet, bag=listed.format(bags[0], "missing"), rate=1)


def test_a_recording_can_be_replayed_and_scored(tmp_path):
    (recorder,) = plan("fleet", fleet=SURVEY, record=tmp_path / "b", use_sim_time="true").programs
    pattern = recorder.command[recorder.command.index("--regex") + 1]
    wanted = SURVEY_INPUTS | {"/tf", "/drone1/ground_truth", "/drone1/estimate", "/diagnostics"}
    offered = wanted | {"/drone1/odom/raw", "/x/drone1/odom", "/clock"}
    assert {topic for topic in offered if re.search(pattern, topic)} == wanted
    assert "--use-sim-time" in recorder.command


def test_gazebo_with_a_users_world_bridges_the_users_robots(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (world := tmp_path / "my world.sdf").touch()
    planned = plan("gazebo", fleet=SURVEY, world=world, gui="false")
    simulator, bridge = planned.programs
    assert simulator.command == ["gz", "sim", "-r", "-s", str(world)]
    assert "/model/truck/ground_truth@nav_msgs/msg/Odometry[gz.msgs.Odometry" in bridge.command
    assert "/model/truck/ground_truth:=/truck/ground_truth" in bridge.command
    assert planned.nodes[-1].parameters["true_poses"] is True
    assert not plan("gazebo", fleet=SURVEY, world="none", bridge="none").programs


def test_gazebo_finds_what_packages_export(tmp_path, monkeypatch):
    (share := tmp_path / "share/arm").mkdir(parents=True)
    export = '<gazebo_ros gazebo_model_path="${prefix}/.." plugin_path="${prefix}/lib"/>'
    (share / "package.xml").write_text(f"<package><export>{export}</export></package>")
    (tmp_path / "share/broken").mkdir()
    (tmp_path / "share/broken/package.xml").write_text("<package>")
    for name, value in ("AMENT_PREFIX_PATH", tmp_path), ("LD_LIBRARY_PATH", "/ros/lib"):
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", "/mine")
    environment = plan("gazebo").programs[0].environment
    assert environment["GZ_SIM_RESOURCE_PATH"].split(":")[:2] == ["/mine", f"{share}/.."]
    assert environment["GZ_SIM_SYSTEM_PLUGIN_PATH"].endswith(f"/ros/lib:{share}/lib")


def test_one_argument_starts_the_warehouse_and_no_simulated_sensor():
    planned = plan("gazebo", world="Warehouse", gui="true", ros_namespace="/site")
    assert [node.executable for node in planned.nodes] == ["localizer"] * 3 + ["monitor"]
    packages = [program.package for program in planned.programs]
    assert packages[:5] == ["ros_gz_sim", "ros_gz_bridge", *["apriltag_ros"] * 3]
    assert "/r2/camera/image:=/site/r2/camera/image" in planned.programs[1].command
    assert "__ns:=/site/r1" in planned.programs[2].command and packages[-1] == "rviz2"


@pytest.mark.parametrize(
    ("world", "gui", "rviz", "viewers"),
    [
        ("warehouse", "true", None, 1),
        ("warehouse", "true", "true", 1),
        ("warehouse", "true", "false", 0),
        ("warehouse", "false", None, 0),
        ("", "true", None, 0),
    ],
)
def test_rviz_opens_unasked_only_beside_the_warehouses_window(world, gui, rviz, viewers):
    given = Arguments({"world": world, "gui": gui, "rviz": rviz or "false"}, ["rviz"] * (not rviz))
    assert [each.package for each in launch_plans.gazebo(given).programs].count("rviz2") == viewers


def test_the_path_of_a_bridge_config_stays_text(tmp_path):
    (config := tmp_path / "it's: #1.yaml").touch()
    (bridge,) = plan("gazebo", world="none", bridge=config).programs
    assert yaml.safe_load(bridge.command[-1].removeprefix("config_file:=")) == str(config)


def test_rviz_shows_the_monitors_markers_in_the_fleets_frame(tmp_path):
    from bearing_localization.ros.topics import MARKERS

    path = tmp_path / "fleet.yaml"
    path.write_text("frame: site\nanchors: {a: [0, 0]}\n")
    (viewer,) = plan("monitor", fleet=path, rviz="true").programs
    assert viewer.command[3:5] == ["-f", "site"]
    displays = yaml.safe_load(Path(viewer.command[2]).read_text())["Visualization Manager"]
    assert displays["Displays"][-1]["Topic"]["Value"] == f"/{MARKERS}"


@pytest.mark.parametrize(
    ("kind", "texts", "expected"),
    [
        ("fleet", {"fleet": "~/missing.yaml"}, f"{Path.home()}/missing.yaml does not exist"),
        ("fleet", {"fleet": ""}, "fleet is empty"),
        ("fleet", {"protocol": "best"}, "protocol is 'best': use one of projection"),
        ("demo", {"protocol": "best"}, "protocol is 'best': use one of projection"),
        ("fleet", {"use_sim_time": "maybe"}, "use_sim_time is 'maybe': use true or false"),
        ("fleet", {"record": CONFIG}, "exists: give record a new folder"),
        ("fleet", {"params_file": CONFIG}, "is a folder"),
        ("fleet", {"params_file": SURVEY}, "has nothing for these nodes"),
        ("robot", {"name": "drone9"}, "has no robot drone9"),
        ("robot", {"name": "monitor"}, "use monitor.launch.py"),
        ("replay", {"bag": SURVEY, "rate": "nan"}, "rate is 'nan'"),
        ("gazebo", {"world": "missing.sdf"}, "check the argument world"),
    ],
)
def test_bad_input_gets_one_line(kind, texts, expected):
    with pytest.raises(InputError, match=re.escape(expected)) as caught:
        plan(kind, **{"fleet": SURVEY, **texts})
    assert "\n" not in str(caught.value)


def test_a_bag_without_bearings_says_what_it_holds(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from bearing_localization.io.bags.types import message_types
    from bearing_localization.io.inputs import BEARING

    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        writer.add_connection("/cart1/bearings", BEARING, typestore=message_types())
    assert plan("replay", fleet=CONFIG / "yard.yaml", bag=tmp_path / "bag", rate=1).programs
    with pytest.raises(InputError, match=r"holds /cart1/bearings, but not .*/drone1/bearings"):
        plan("replay", fleet=SURVEY, bag=tmp_path / "bag", rate=1)


NAV2 = "amcl: {ros__parameters: {alpha1: 0.2}}\n/**: {ros__parameters: {use_sim_time: true}}\n"


def test_the_params_file_of_another_package_is_passed_over_but_not_ours_misaddressed(tmp_path):
    (path := tmp_path / "nav2.yaml").write_text(NAV2)
    planned = plan("monitor", fleet=SURVEY, params_file=path)
    assert (planned.params_files, planned.remarks) == (
        {},
        ["The params file has nothing for /monitor"],
    )
    assert plan("gazebo", params_file=path).params_files == plan("gazebo").params_files != {}
    path.write_text(NAV2 + "monitor: {ros__parameters: {rate_hz: 5}}")
    assert plan("monitor", fleet=SURVEY, params_file=path).params_files == {"/monitor": path}
    path.write_text("localiser: {ros__parameters: {rate_hz: 5}}")
    with pytest.raises(InputError, match="has nothing for these nodes"):
        plan("fleet", fleet=SURVEY, params_file=path)


@pytest.mark.parametrize(
    ("pushed", "expected"),
    [("/", ""), ("/site_a", "/site_a"), ("/drone1", ""), ("/site_a/drone1", "/site_a")],
)
def test_a_robot_under_a_pushed_namespace(pushed, expected):
    planned = plan("robot", fleet=SURVEY, name="drone1", ros_namespace=pushed)
    assert names(planned) == [f"{expected}/drone1/localizer"]


def test_the_recorder_and_the_player_follow_topics_cameras_and_the_namespace(tmp_path):
    (fleet := tmp_path / "fleet.yaml").write_text(
        "anchors: {a: [0, 0]}\nfollowers: [r1, r2]\ntopics: {imu: imu/data}\n"
        "robots: {r2: {cameras: [{detections: /front/tags}]}}\n"
    )
    planned = plan(
        "replay", fleet=fleet, bag=fleet, rate=1, record=tmp_path / "b", ros_namespace="/s"
    )
    recorder, player = (program.command for program in planned.programs)
    played = set(player[player.index("--topics") + 1 :])
    assert played > {"/s/r1/imu/data", "/front/tags", "/front/camera_info", "/tf_static"}
    assert all(re.search(recorder[recorder.index("--regex") + 1], topic) for topic in played)
    assert names(planned) == ["/s/r1/localizer", "/s/r2/localizer", "/s/monitor"]


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        ({"gz": "8.9.0"}, "gz sim"),
        ({"gz": "8.9.0", "ign": "6.17.0"}, "gz sim"),
        ({"ign": "6.16.0"}, "ign gazebo"),
        ({"gz": "Invalid arguments", "ign": "6.17.0"}, "ign gazebo"),
        ({"ign": "6.7.0"}, "Gazebo 6.7 does not know the plugins .* 6.16 or later"),
    ],
)
def test_the_command_of_the_gazebo_that_is_installed(tmp_path, monkeypatch, versions, expected):
    for command, version in versions.items():
        (tmp_path / command).write_text(f"#!/bin/sh\necho {version}\n")
        (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    try:
        said = " ".join(plan("gazebo").programs[0].command)
    except InputError as error:
        said = str(error)
    assert re.match(expected, said)
