"""The layers of docs/architecture.md, and the pages that restate the code."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest

from bearing_localization.core.settings import Settings

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bearing_localization"
MAY_IMPORT = {
    "core": set(),
    "sensing": {"core"},
    "protocols": {"core", "sensing"},
    "monitor": {"core", "sensing", "protocols"},
    "io": {"core"},
    "sim": {"core", "sensing", "protocols", "monitor"},
    "ros": {"core", "sensing", "protocols", "monitor", "io", "sim"},
    "bringup": {"core", "io", "sim", "ros"},
    "cli": {"core", "sensing", "io", "sim", "ros", "bringup"},
}
# Copies of the first release's launch files import these, which only pass names on.
FORWARDERS = {PACKAGE / "ros" / "launch_plans.py", PACKAGE / "ros" / "launching.py"}


def imports_of(folder):
    for path in set((PACKAGE / folder).rglob("*.py")) - FORWARDERS:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_every_folder_has_its_layer_and_its_tests():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == MAY_IMPORT.keys()
    assert {path.parent.name for path in ROOT.glob("test/*/test_*.py")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    parts = [module.split(".") for module in imports_of(folder)]
    used = {part[1] for part in parts if part[0] == "bearing_localization"}
    assert used - {folder} == MAY_IMPORT[folder]
    assert any(part[0] == "rclpy" for part in parts) == (folder in ("ros", "bringup"))


@pytest.mark.parametrize("folder", ["sensing", "protocols", "monitor"])
def test_what_a_robot_runs_reads_no_clock(folder):
    assert not {"time", "datetime", "os", "pathlib"} & set(imports_of(folder))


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
