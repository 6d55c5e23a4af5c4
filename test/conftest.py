import json
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from bearing_localization.cli.main import main

sys.path.insert(0, str(Path(__file__).parent / "helpers"))

MRCLAM = Path(__file__).resolve().parents[2] / "shared" / "data" / "MRCLAM_Dataset6"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*words):
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def mrclam_directory():
    if not MRCLAM.is_dir():
        pytest.skip("MRCLAM Dataset 6 is not in ../shared/data")
    return MRCLAM


def pytest_collection_modifyitems(items):
    """`make test-quick` leaves out what starts nodes, by this mark."""
    for item in items:
        if "ros" in item.fixturenames or hasattr(item.module, "live"):
            item.add_marker(pytest.mark.dds)
