"""The entry point: finds the command, and turns known errors into one line."""

from __future__ import annotations

import argparse
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

from bearing_localization.fleet.errors import InputError
from bearing_localization.fleet.names import keyword

PROGRAM = "bearing-localization"
BAD_INPUT = 2
INTERRUPTED = 130

# Each module has `configure(parser)` and `run(arguments) -> exit status`.
COMMANDS = {
    "demo": ("demo", "run simulated sensors, real localizers and the monitor on this host"),
    "up": ("up", "run a fleet's localizers and the monitor until Ctrl-C"),
    "check": ("check", "say whether a network can be localized, and how well"),
    "solve": ("solve", "compute all positions centrally"),
    "simulate": ("simulate", "run the distributed protocol without ROS"),
    "import": ("import_data", "turn a public data set into a fleet file and a bag"),
    "replay": ("replay", "run a bag through the protocol"),
    "print": ("print_tags", "write tags as a PDF, or as a Gazebo model"),
    "survey": ("survey", "find the anchors from a recorded drive, and write the fleet file"),
}


class _Parser(argparse.ArgumentParser):
    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        if "choices" in options:
            options.setdefault("type", keyword)
        return super().add_argument(*names, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _import_command(name: str) -> ModuleType:
    # Inside numpy's start-up, Ctrl-C would surface as an ImportError with a traceback.
    previous = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        return importlib.import_module(f"{__package__}.{name}")
    finally:
        signal.signal(signal.SIGINT, previous)


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog=PROGRAM, description="Localize a fleet from bearings.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Importing only the chosen command keeps start-up short.
        if name in words[:1]:
            module = _import_command(module_name)
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def main(words: Sequence[str] | None = None) -> int:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"{PROGRAM}: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough; the exit flush must not complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{PROGRAM}: {place}{error.strerror or error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
