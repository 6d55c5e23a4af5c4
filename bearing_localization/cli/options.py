"""Flags that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable

from bearing_localization.fleet.fleet import Fleet
from bearing_localization.fleet.settings import PROTOCOLS


def add_protocol_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--protocol", choices=PROTOCOLS, help="instead of the fleet file's")


def with_protocol(fleet: Fleet, arguments: argparse.Namespace) -> Fleet:
    fleet = fleet.with_settings(protocol=arguments.protocol or fleet.settings.protocol)
    fleet.require_protocol_to_suit()
    return fleet


def number(kind: type, low: float, high: float = math.inf) -> Callable[[str], float]:
    """An argparse type for an `int` or a `float` within limits."""

    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high and value < math.inf:
                return value
        except ValueError:
            pass
        wanted = "a whole number" if kind is int else "a number"
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted} {limits}")

    return parse
