"""The entry point: builds the parser from the command modules, and turns faults into messages."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from dac_tasks.errors import DacError
from dac_tasks.storage import StoreUnavailable

# Each has `register(commands)`, in the order of `dac --help`.
COMMAND_MODULES = (
    *("running.run", "running.up", "running.warm_up"),
    *("operating.history", "operating.rollback", "operating.deciding", "operating.prune"),
    *("running.generate", "using.fit", "using.score", "using.evaluate"),
    *("reviewing.rules", "reviewing.effects", "reviewing.explain", "reviewing.diff", "using.export"),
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


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        status = arguments.handler(arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again while it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (DacError, StoreUnavailable) as error:
        print(f"dac: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        print(f"dac: {place}{error.strerror or error}. {remedy}", file=sys.stderr)
    except KeyboardInterrupt:
        print("dac: interrupted.", file=sys.stderr)
        return 130
    return 1
