"""The entry point: builds the parser from the command modules, and turns faults into messages."""

import argparse
import errno
import importlib
import os
import sys
from collections.abc import Sequence

from dac_tasks.errors import DacError
from dac_tasks.storage import StoreUnavailable

# Each has `register(commands)`, in the order of `dac --help`.
COMMAND_MODULES = (
    *("running.run", "running.up", "running.warm_up"),
    *(
        "operating.history",
        "operating.publish",
        "operating.rollback",
        "operating.deciding",
        "operating.prune",
    ),
    *("running.generate", "using.fit", "using.score"),
    *("signing.evaluate", "signing.report", "signing.cutoff"),
    *("reviewing.rules", "reviewing.effects", "reviewing.explain", "reviewing.diff"),
    *("reviewing.schema", "using.export"),
    *("experimenting.sweep", "experimenting.compare"),
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dac",
        description="DAC, the Distributed Associative Classifier: readable rules from categorical data.",
        epilog="example: dac run days --output dac-output",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMAND_MODULES:
        importlib.import_module(f"dac_tasks.cli.{name}").register(commands)
    return parser


def _reopen_closed_streams() -> None:
    """Python has None for a closed one. Results that nobody can get must fail, and so stdout is read-only."""
    for name, access, mode in (
        ("stdin", os.O_RDONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), mode))


def _discard_output() -> None:
    """Or Python would complain again while it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    _reopen_closed_streams()
    arguments = build_parser().parse_args(argv)
    try:
        status = arguments.handler(arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader has had enough, as `head` does
        _discard_output()
        return 141
    except (DacError, StoreUnavailable) as error:
        print(f"dac: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        if error.errno == errno.EBADF and not place:
            remedy = "Standard output is closed: send it to a file or a pipe."
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        print(f"dac: {place}{error.strerror or error}. {remedy}", file=sys.stderr)
    except KeyboardInterrupt:
        print("dac: interrupted.", file=sys.stderr)
        return 130
    return 1
