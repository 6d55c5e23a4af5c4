"""package.xml is all that rosdep reads, so it must name what the code imports."""

import ast
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# The bag library and what it brings. Only io/bags/ may import these, and no node reads a bag.
FOR_BAGS = {"rosbags", "apsw", "backports", "compression", "lz4", "zstandard"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_every_import_has_a_rosdep_key():
    keys = {key.text.removeprefix("python3-") for key in MANIFEST.iter("exec_depend")}
    # These are optional, and only `survey` and `print` use them.
    allowed = {("surveyed_fleet.py", "ruamel"), ("codes.py", "cv2")}
    known = {*keys, *sys.stdlib_module_names, "bearing_localization", "mpl_toolkits"}
    unknown = {
        (path.name, module)
        for path in [*ROOT.glob("bearing_localization/**/*.py"), *ROOT.glob("launch/*.py")]
        for module in imports_of(path)
        if module not in known and not (module in FOR_BAGS and path.parent.name == "bags")
    }
    assert unknown <= allowed


def test_the_versions_agree():
    (version,) = re.findall(r'version="(.+)"', (ROOT / "setup.py").read_text())
    assert version == MANIFEST.findtext("version")
