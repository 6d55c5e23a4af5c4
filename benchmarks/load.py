"""Measures the nodes: python benchmarks/load.py [cpu] [memory] [growth] [fleets] [network] [stops]

It needs Linux and rclpy; `growth` and `network` also need `ip`, `nft` and network namespaces.
"""

import os
import sys
from pathlib import Path

# Hosts, the probe and the network drill are those of the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "helpers"))
from hosts import why_impossible
from load_fleet import fleets, network, stops
from load_robot import SEALED, cpu, growth, measure_in_fleet, memory


def main(names):
    parts = {part.__name__: part for part in (cpu, memory, growth, fleets, network, stops)}
    if not parts.keys() >= set(names):
        sys.exit(__doc__)
    for name in names or parts:
        print(f"\n{name} (load average {os.getloadavg()[0]:.1f} at the start)", flush=True)
        if name in ("growth", "network") and (reason := why_impossible()):
            print(f"skipped: {reason}")
        else:
            parts[name]()


if __name__ == "__main__":
    if sys.argv[1:2] == [SEALED]:
        measure_in_fleet(int(sys.argv[2]))
    else:
        main(sys.argv[1:])
