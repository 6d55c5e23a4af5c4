"""Accuracy and honesty of `tracking` in simulated 3-D flight.

python benchmarks/flight.py
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from bearing_localization.cli.output import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
from flights import anchors_seen_by, flight_of, fly, flying_fleet, without_odometry

_SEEDS, _DURATION_S, _WARM_UP_S = 4, 60, 10
_CASES = {
    "all see the anchors": ({}, iter, {}),
    "only two do": ({}, lambda arrivals: anchors_seen_by({"r0", "r1"}, arrivals), {}),
    "no odometry": ({}, without_odometry, {}),
    "10 % wrong identities": ({"wrong_identity": 0.1}, iter, {}),
    "30 % of messages lost, 0-3 rounds late": ({}, iter, {"loss": 0.3, "delay": 3}),
}


def main() -> None:
    fleet, rows = flying_fleet(), []
    for name, (camera, change, links) in _CASES.items():
        flights = (flight_of(fleet, seed, **camera).arrivals(_DURATION_S) for seed in range(_SEEDS))
        tracks = [fly(fleet, change(arrivals), **links).during(_WARM_UP_S) for arrivals in flights]
        rmse = np.sqrt(np.mean([track.rmse**2 for track in tracks]))
        rows.append([name, f"{rmse:.2f}", f"{np.mean([track.inside_95 for track in tracks]):.1%}"])
    print_table(["case", "RMSE (m)", "inside 95 %"], rows)


if __name__ == "__main__":
    main()
