"""The layers of docs/architecture.md, and the pages that restate the code."""

import ast
import re
from collections import Counter
from dataclasses import fields
from pathlib import Path

import pytest

from bearing_localization.fleet.settings import Settings

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bearing_localization"
LAYERS = (
    *("fleet", "geometry", "core", "analysis", "sensing", "protocols", "monitor"),
    *("survey", "io", "sim", "ros", "bringup", "cli"),
)
INSIDE_TRACKING = ("model", "search", "filter")
# Copies of the first release's launch files import these, which only pass names on.
FORWARDERS = {PACKAGE / "ros" / "launch_plans.py", PACKAGE / "ros" / "launching.py"}


def imports_of(folder):
    for path in set((PACKAGE / folder).rglob("*.py")) - FORWARDERS:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def used_by(folder, under="bearing_localization."):
    """The first parts of the names that it imports from `under`."""
    names = (name.removeprefix(under) for name in imports_of(folder) if name.startswith(under))
    return {name.partition(".")[0] for name in names}


def test_every_folder_has_its_layer_and_its_row_in_the_manual():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    page = page.partition("\n## ")[0]
    assert tuple(re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)) == LAYERS


def test_the_tests_mirror_the_folders():
    folders = {path.parent.relative_to(PACKAGE) for path in PACKAGE.rglob("__init__.py")}
    tested = {path.parent.relative_to(ROOT / "test") for path in ROOT.glob("test/**/test_*.py")}
    assert tested == folders


def test_no_folder_is_crowded():
    paths = [*PACKAGE.rglob("*.py"), *ROOT.glob("test/**/*.py")]
    assert max(Counter(path.parent for path in paths).values()) <= 24


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_stands_only_on_those_before_it(folder):
    assert used_by(folder) - {"former_paths"} <= set(LAYERS[: LAYERS.index(folder) + 1])
    assert ("rclpy" in used_by(folder, "")) == (folder in ("ros", "bringup"))


@pytest.mark.parametrize("folder", INSIDE_TRACKING)
def test_so_does_each_part_of_tracking(folder):
    used = used_by(f"protocols/tracking/{folder}", "bearing_localization.protocols.tracking.")
    assert used <= set(INSIDE_TRACKING[: INSIDE_TRACKING.index(folder) + 1])


def test_the_monitor_does_not_lean_on_what_it_judges():
    assert "tracking" not in used_by("monitor", "bearing_localization.protocols.")


def test_a_former_path_gives_the_very_module():
    from bearing_localization.core.settings import Settings as Former

    from bearing_localization.core import settings

    assert Former is Settings is settings.Settings


@pytest.mark.parametrize("folder", ["sensing", "protocols", "monitor", "survey"])
def test_what_a_robot_runs_reads_no_clock(folder):
    assert not {"time", "datetime", "os", "pathlib"} & used_by(folder, "")


def test_the_reference_describes_every_setting():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for entry in fields(Settings):
        assert re.search(rf"`{entry.name}` .* {re.escape(entry.metadata['description'])}", page)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
