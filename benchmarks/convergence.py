"""Rounds and bytes that `accelerated` needs, against the paper's protocol; and its stability.

python benchmarks/convergence.py rounds [--nodes 20 100 1000] [--seeds 5]
python benchmarks/convergence.py stability [--networks 300]
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from scipy import sparse

from bearing_localization import Network, check, solve
from bearing_localization.cli.output import print_table
from bearing_localization.fleet.fleet import Fleet
from bearing_localization.protocols.notes import pack
from bearing_localization.sim.random_networks import random_network
from bearing_localization.sim.standing import patient_links, rounds_of

_SHED = 1e-3
_MOST_PAPER_ROUNDS = 100_000
# CDR sizes, without the transport's headers: an estimate, and a note's wrapping.
_ESTIMATE_BYTES, _NOTE_BYTES = 364, 44


def localizable_networks(nodes: int, dimension: int, sigma_deg: float = 1.0) -> Iterator[Network]:
    """Seeds in order, less those whose true network is not localizable."""
    anchors = max(4, nodes // 25)
    for seed in count():
        if check(
            random_network(nodes, dimension, 6, anchors, 0.0, seed), suggest=False
        ).unlocalizable:
            continue
        yield random_network(nodes, dimension, 6, anchors, sigma_deg, seed)


def linear_solution(network: Network) -> np.ndarray:
    exact = Fleet(network).with_settings(bearing_max_error_deg=0.0).network
    return np.array(list(solve(exact, method="linear").positions.values()))


def paper_rounds(network: Network, loss: float, delay: int) -> int:
    """The paper's protocol with step 1/max degree, written apart from the product."""
    anchors, rng = network.anchor_count, np.random.default_rng(0)
    receivers, senders = np.vstack([network.sightings, network.sightings[:, ::-1]]).T
    directions = np.vstack([network.directions] * 2)
    edges = np.arange(len(senders))
    step = sparse.csr_matrix((receivers >= anchors, (receivers, edges)), dtype=float)
    step /= np.bincount(receivers).max()
    goal = linear_solution(network)
    positions = goal.copy()
    positions[anchors:] = network.anchor_positions.mean(axis=0)
    wanted = _SHED * np.linalg.norm(positions - goal)
    past = np.tile(positions, (delay + 1, 1, 1))
    arrives = np.full((delay + 1, len(edges)), -1)
    known, known_round = positions[senders], np.full(len(edges), -1)
    for now in range(_MOST_PAPER_ROUNDS):
        gaps = known - positions[receivers]
        gaps -= directions * np.einsum("ij,ij->i", gaps, directions)[:, None]
        positions = positions + step @ gaps
        if np.linalg.norm(positions - goal) <= wanted:
            break
        slot = now % (delay + 1)
        past[slot] = positions
        is_lost = rng.random(len(edges)) < loss
        arrives[slot] = np.where(is_lost, -1, now + rng.integers(0, delay + 1, len(edges)))
        for sent in range(max(now - delay, 0), now + 1):
            fresh = (arrives[sent % (delay + 1)] == now) & (known_round < sent)
            known[fresh], known_round[fresh] = past[sent % (delay + 1), senders[fresh]], sent
    return now + 1


def run_accelerated(network: Network, loss: float, delay: int, most: int) -> tuple[list, float]:
    """The share of the starting error left after each round, and bytes a robot gets in one."""
    fleet = Fleet(network).with_settings(protocol="accelerated")
    linked, goal = (
        patient_links(fleet, loss, delay),
        linear_solution(network)[network.anchor_count :],
    )
    start = np.linalg.norm(goal - network.anchor_positions.mean(axis=0))
    shares = []
    for estimates in islice(rounds_of(fleet, linked), most):
        positions = [estimates[name].position for name in network.followers]
        shares.append(np.linalg.norm(positions - goal) / start)
        if shares[-1] <= _SHED:
            break
    outputs = linked.step((linked.rounds + 1) / fleet.settings.rate_hz).values()
    size = sum(_NOTE_BYTES + len(pack(note)) for out in outputs for note in out.notes.values())
    size += _ESTIMATE_BYTES * sum(len(robot.listens_to()) for robot in linked.robots.values())
    return shares, size / len(network.followers)


def rounds(sizes: list[int], seeds: int) -> None:
    rows = []
    for nodes in sizes:
        for dimension in (2, 3):
            networks = list(islice(localizable_networks(nodes, dimension), seeds))
            for links, loss, delay in (("perfect", 0.0, 0), ("30 % lost, 0-3 late", 0.3, 3)):
                paper = [paper_rounds(network, loss, delay) for network in networks]
                runs = [run_accelerated(network, loss, delay, 20_000) for network in networks]
                ours = [len(shares) for shares, _ in runs]
                ratios = [a / b for a, b in zip(paper, ours, strict=True)]
                more = ">" if statistics.median(paper) == _MOST_PAPER_ROUNDS else ""
                size = statistics.mean(size for _, size in runs) / 1000
                rows.append(
                    [
                        f"{nodes}, {dimension}-D, {links}",
                        f"{more}{statistics.median(paper):.0f}",
                        f"{statistics.median(ours):.0f}",
                        f"{more}{statistics.median(ratios):.0f}",
                        f"{more}{min(ratios):.1f}",
                        f"{size:.1f}",
                        f"{size * statistics.median(ours) / 1000:.2f}",
                    ]
                )
    header = ["paper", "accelerated", "ratio", "least ratio", "kB a round", "MB in all"]
    print_table(["network (medians; bytes for one robot)", *header], rows)


def stability(total: int) -> None:
    rng, peaks, lengths, unfinished = np.random.default_rng(0), [], [], 0
    sources = {
        (nodes, dimension): localizable_networks(nodes, dimension, sigma_deg=3.0)
        for nodes in (8, 12, 16, 24)
        for dimension in (2, 3)
    }
    for number in range(total):
        network = next(list(sources.values())[number % len(sources)])
        loss, delay = (0.7 if number % 3 == 0 else rng.uniform(0, 0.7)), int(rng.integers(0, 6))
        shares, _ = run_accelerated(network, loss, delay, 20_000)
        peaks.append(max(shares))
        lengths.append(len(shares))
        unfinished += shares[-1] > _SHED
    print(
        f"{total} networks: {unfinished} did not converge; the slowest took {max(lengths)} rounds"
    )
    print(f"The error never rose above {max(peaks):.2f} times its start.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("rounds", "stability"))
    parser.add_argument("--nodes", type=int, nargs="+", default=[20, 100])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--networks", type=int, default=300)
    arguments = parser.parse_args()
    if arguments.what == "rounds":
        rounds(arguments.nodes, arguments.seeds)
    else:
        stability(arguments.networks)


if __name__ == "__main__":
    main()
