"""The layers of docs/architecture.md, and the pages that restate the code."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest

from bearing_localization.core.settings import Settings

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "protocols": {"core"},
    "sim": {"core", "protocols"},
    "io": {"core"},
    "ros": {"core", "protocols", "sim", "io"},
}


def imports_of(folder):
    for path in (ROOT / "bearing_localization" / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    parts = [module.split(".") for module in imports_of(folder)]
    used = {part[1] for part in parts if part[0] == "bearing_localization"}
    assert used - {folder} == MAY_IMPORT[folder]
    assert any(part[0] == "rclpy" for part in parts) == (folder == "ros")


def test_protocols_read_no_clock():
    assert not {"time", "datetime", "os", "pathlib"} & set(imports_of("protocols"))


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
