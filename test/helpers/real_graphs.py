"""Real bearing graphs, which are not part of the project.

`ladybug_pairs` is from Agarwal et al., "Bundle Adjustment in the Large", and `repeated_tag` from
B. Pfrommer's TagSLAM tests.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bearing_localization import load

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "graphs"


def graph(name, sigma_deg):
    """With its reference solution as the truth."""
    network = load(FOLDER / name / "bearings.csv", FOLDER / name / "anchors.csv")
    rows = np.loadtxt(FOLDER / name / "reference.csv", str, delimiter=",", skiprows=1)
    truth = {row[0]: row[1:].astype(float) for row in rows if row[0] not in network.anchors}
    limits = {"bearing_sigma_deg": sigma_deg, "bearing_max_error_deg": 3 * sigma_deg}
    return replace(network, truth=truth, **limits)
