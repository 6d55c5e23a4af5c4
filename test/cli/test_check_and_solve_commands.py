"""`check`, `solve`, their plots, and the Python API."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import reference_maths as reference
from paper_networks import path_of

from bearing_localization import Network, check, load, solve
from bearing_localization.io.files.csv_network import write_network_csv
from bearing_localization.io.results.network_plot import draw_network
from bearing_localization.sim.random_networks import random_network


@pytest.fixture
def as_csv(tmp_path):
    def write(network):
        write_network_csv(network, tmp_path / "bearings.csv", tmp_path / "anchors.csv")
        return tmp_path / "bearings.csv", "--anchors", tmp_path / "anchors.csv"

    return write


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys; from bearing_localization import check, solve; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bearing_localization.analysis.check" in loaded
    assert not {"scipy", "matplotlib", "rclpy", "yaml"} & set(loaded)


def test_check_prints_the_report(cli):
    outcome = cli("check", path_of("fig3f"), "--json")
    assert outcome.status == 0
    assert outcome.json == check(load(path_of("fig3f"))).as_dict()
    assert "0.586" in cli("check", path_of("fig3f")).out


def test_check_tells_people_who_slides_and_what_to_do(cli):
    outcome = cli("check", path_of("fig1"))
    assert outcome.status == 1
    for words in ("not_localizable", "along (1.00, 0.00)", "to repair it", "make anchors of"):
        assert words in outcome.out


def test_a_plan_without_a_compass_is_checked_and_drawn_but_not_solved(cli, tmp_path):
    plan = "anchors: {a: [0, 0], b: [4, 0]}\ntruth: {r: [1, 3], s: [3, 2]}\n"
    plan += "edges: [[r, a], [r, b], [s, a], [s, b]]\nrobots: {s: {compass: false}}\n"
    (path := tmp_path / "fleet.yaml").write_text(plan)
    outcome = cli("check", path, "--json", "--plot", tmp_path / "plan.svg")
    assert outcome.status == 1
    assert outcome.json["unlocalizable"] == outcome.json["unknown_headings"] == ["s"]
    assert "1 of 2 followers are localizable" in (tmp_path / "plan.svg").read_text()
    assert "heading not determined\ns\n" in cli("check", path).out
    refusals = [cli("solve", path)]
    path.write_text(plan + "bearings: [{from: s, to: a, direction: [-3, -2]}]")
    for refusal in (*refusals, cli("check", path)):
        assert (refusal.status, refusal.err.count("\n")) == (2, 1)
        assert "needs a compass on every robot, and s has none" in refusal.err


def test_solve_gives_null_for_sliding_robots_only(cli):
    outcome = cli("solve", path_of("fig2e"), "--json")
    assert (outcome.status, outcome.json["rejected"]) == (1, [])
    positions = outcome.json["positions"]
    assert [name for name in positions if positions[name] is None] == ["n1", "n2", "n3"]
    assert positions["n4"] == pytest.approx(load(path_of("fig2e")).truth["n4"])
    assert "1 of 4 followers placed" in cli("solve", path_of("fig2e"), "--covariances").out


def test_solve_lists_what_it_rejects(cli, as_csv):
    network = random_network(20, 3, 8, 4, 0.5, seed=0)
    directions = network.directions.copy()
    directions[-1] = np.roll(directions[-1], 1)
    words = as_csv(replace(network, directions=directions))
    outcome = cli("solve", *words, "--robust", "--json")
    assert outcome.json["rejected"] == [[network.names[end] for end in network.sightings[-1]]]
    assert "rejected, from" in cli("solve", *words, "--robust").out


def test_swapped_anchors_are_named_and_fail_both_commands(cli, as_csv):
    network = random_network(20, 2, 6, 4, 1.0, seed=0)
    words = as_csv(replace(network, anchor_positions=network.anchor_positions[[1, 0, 2, 3]]))
    for command in ("check", "solve"):
        outcome = cli(command, *words, "--json")
        assert outcome.status == 1
        suspects = [(suspect["name"], suspect["part"]) for suspect in outcome.json["suspects"]]
        assert suspects == [("n0", "position"), ("n1", "position")]
        assert "seem swapped" in cli(command, *words).out


def test_an_unproven_robot_gets_an_estimate_that_is_marked(cli, as_csv):
    bearings = [("a", "r", [1, 20]), ("b", "r", [-1, 20]), ("a", "s", [1, 0])]
    words = as_csv(Network.build({"a": [0, 0], "b": [2, 0]}, bearings))
    outcome = cli("solve", *words, "--json")
    assert (outcome.status, outcome.json["positions"]["r"]) == (1, None)
    assert outcome.json["estimates"]["r"] == pytest.approx([1, 20])
    assert outcome.json["estimates"]["s"] is None
    assert "20.0000  unproven" in cli("solve", *words).out


def test_flags_set_the_errors_that_csv_cannot(cli, as_csv):
    words = as_csv(reference.measured(load(path_of("fig3f")), 1.0, np.random.default_rng(0)))

    def worst_error(*flags):
        epsilon = cli("check", *words, "--json", *flags).json["epsilon"]
        return np.degrees(np.arcsin(epsilon / 36))

    assert worst_error() == pytest.approx(3)
    assert worst_error("--sigma-deg", 2) == pytest.approx(6)
    assert worst_error("--sigma-deg", 2, "--max-error-deg", 5) == pytest.approx(5)
    assert cli("solve", *words, "--max-error-deg", 60).status == 1
    assert cli("check", *words, "--max-error-deg", "nan").status == 2


@pytest.mark.parametrize(("command", "name"), [("check", "fig2c"), ("solve", "fig2e")])
def test_a_plot_is_written_but_never_over_a_file(cli, tmp_path, command, name):
    plot = tmp_path / "network.png"
    plot.write_text("mine")
    assert cli(command, path_of(name), "--plot", plot).status == 2
    assert plot.read_text() == "mine"
    assert cli(command, path_of(name), "--plot", plot, "--force").status == 1
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "words"), [("a.doc", "format"), ("no/a.png", "not a folder")])
def test_a_plot_that_cannot_be_made_is_refused_first(cli, tmp_path, name, words):
    outcome = cli("check", path_of("fig3a"), "--plot", tmp_path / name)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_the_plot_shows_ellipses_and_arrows_where_they_belong(tmp_path):
    bearings = [("r", "a", [-2, -3]), ("r", "b", [2, -3]), ("b", r"$\oops$", [1, 0])]
    network = Network.build({"a": [0, 0], "b": [4, 0]}, bearings, bearing_sigma_deg=2.0)
    solution = solve(network, covariances=True)
    figure = draw_network(network, solution, check(network).free_motions)
    lines = {line.get_label(): line.get_xydata()[:-1] for line in figure.axes[0].lines}
    ring = lines["95 % region"] - [2, 3]
    sizes = np.einsum("ka,ab,kb->k", ring, np.linalg.inv(solution.covariances["r"]), ring)
    assert np.allclose(sizes, 5.991)
    shaft = lines["free motion"][:2]
    assert shaft[0, 0] > 4
    assert np.allclose(shaft[:, 1], 0)
    figure.savefig(tmp_path / "a name is text, not maths.svg")


@pytest.mark.parametrize("compass", ["true", "false"])
@pytest.mark.parametrize(
    ("tags", "size", "needs_compass"),
    [
        ("{0: {name: a, rpy_deg: [0, 0, 0]}}", "tag_size_m: 0.16", False),
        ("{0: a}", "tag_size_m: 0.16", True),
        ("{0: {name: a, rpy_deg: [0, 0, 0]}}", "", None),
    ],
    ids=["size and facing", "size alone", "centre alone"],
)
def test_check_counts_the_corners_of_one_planned_tag(
    cli, tmp_path, tags, size, needs_compass, compass
):
    plan = "anchors: {a: [0, 1]}\ntruth: {r: [2, 0]}\nedges: [[r, a]]\nprotocol: tracking\n"
    (path := tmp_path / "fleet.yaml").write_text(f"{plan}compass: {compass}\ntags: {tags}\n{size}")
    is_placed = needs_compass is not None and (compass == "true" or not needs_compass)
    result = cli("check", path, "--json")
    assert (result.json["verdict"] == "localizable") == is_placed == (result.status == 0)
    assert cli("check", path, "--plot", tmp_path / "plan.svg").status == result.status
