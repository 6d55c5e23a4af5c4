"""Measures the nodes: python benchmarks/load.py [PART ...]

The parts are cpu, memory, tf, radio, growth, fleets, network and stops. All need Linux and rclpy;
tf needs tf2_msgs; radio, growth and network also need `ip`, `nft` and network namespaces.
"""

import os
import sys
from pathlib import Path

# Hosts, the probe and the network drill are those of the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "helpers"))
from hosts import why_impossible
from load_fleet import fleets, network, stops
from load_robot import SEALED, cpu, growth, measure_in_fleet, measure_radio, memory, radio
from load_tf import tf


def main(names):
    parts = {
        part.__name__: part for part in (cpu, memory, tf, radio, growth, fleets, network, stops)
    }
    if not parts.keys() >= set(names):
        sys.exit(__doc__)
    for name in names or parts:
        print(f"\n{name} (load average {os.getloadavg()[0]:.1f} at the start)", flush=True)
        if name in ("radio", "growth", "network") and (reason := why_impossible()):
            print(f"skipped: {reason}")
        else:
            parts[name]()


if __name__ == "__main__":
    if sys.argv[1:3] == [SEALED, "growth"]:
        measure_in_fleet(int(sys.argv[3]))
    elif sys.argv[1:3] == [SEALED, "radio"]:
        measure_radio(float(sys.argv[3]))
    else:
        main(sys.argv[1:])
