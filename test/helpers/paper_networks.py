"""The networks of the paper's Figures 1 to 3, with verdicts from a dense eigendecomposition."""

import json
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "data" / "networks"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
LOCALIZABLE = [name for name, facts in EXPECTED.items() if facts["verdict"] == "localizable"]
NOT_LOCALIZABLE = [name for name in EXPECTED if name not in LOCALIZABLE]


def path_of(name):
    return FOLDER / f"{name}.yaml"
