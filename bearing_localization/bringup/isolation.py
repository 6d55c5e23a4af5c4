"""Keeps a demo or a replay on this host, and apart from other ROS programs on it."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

# Above 101, a domain's ports run into those that Linux hands out itself.
_DOMAINS = range(30, 102)
# Fast DDS finds at most 32 processes on the loopback interface, and users run some of their own.
MOST_PROCESSES = 24
_REACHES_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


def local_environment(domain: int | str) -> dict[str, str]:
    """This process's environment, changed so that DDS stays on the loopback interface."""
    environment = {key: value for key, value in os.environ.items() if key not in _REACHES_OUT}
    environment.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    environment.pop("ROS_LOCALHOST_ONLY", None)
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment


def is_local() -> bool:
    """Whether the user has kept DDS on the loopback interface."""
    return (
        os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
        or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    )


@contextmanager
def free_domain() -> Iterator[int]:
    """A domain id that no DDS program on this host uses, reserved against other callers."""
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        # By the RTPS rule, a domain's first participant listens on 7410 + 250 × id; 7409 is unused.
        with _udp_socket() as reservation:
            try:
                reservation.bind(("127.0.0.1", 7409 + 250 * domain))
                with _udp_socket() as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain))
            except OSError:
                continue
            yield domain
            return
    raise OSError("every ROS domain id is in use: set ROS_DOMAIN_ID")


@contextmanager
def on_this_host() -> Iterator[None]:
    """For this process and its children. A ROS_DOMAIN_ID that the user has set is kept."""
    before = dict(os.environ)
    with free_domain() as domain:
        _set_environment(local_environment(before.get("ROS_DOMAIN_ID") or domain))
        try:
            yield
        finally:
            _set_environment(before)


def _set_environment(environment: dict[str, str]) -> None:
    os.environ.clear()
    os.environ.update(environment)


def _udp_socket() -> socket.socket:
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
