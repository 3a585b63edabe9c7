"""`dac generate`."""

import argparse
import sys

from dac_tasks.cli.options import Commands, add_command, add_settings, location, settings_from
from dac_tasks.errors import DacError


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "generate",
        generate,
        "Write synthetic days in Criteo's format.",
        "dac generate days --days 3 --rows 100000",
    )
    parser.add_argument(
        "folder",
        type=location,
        nargs="?",
        default="days",
        help="Where to write day_0, day_1... Default: days.",
    )
    parser.add_argument("--days", type=int, default=3, metavar="N", help="Days to write. Default: 3.")
    parser.add_argument("--rows", type=int, default=100_000, metavar="N", help="Rows a day. Default: 100000.")
    parser.add_argument("--gzip", action="store_true", help="Compress the files.")
    parser.add_argument("--overwrite", action="store_true", help="Replace days that are already there.")
    add_settings(parser, ["seed"])


def generate(arguments: argparse.Namespace) -> None:
    from rich.console import Console
    from rich.progress import Progress

    from dac_tasks.modelling.generating import write_day

    seed = settings_from(arguments).seed
    if min(arguments.days, arguments.rows) < 1:
        raise DacError("--days and --rows must be at least 1.")
    paths = [arguments.folder / f"day_{day}{'.gz' * arguments.gzip}" for day in range(arguments.days)]
    for path in paths:
        if path.exists() and not arguments.overwrite:
            raise DacError(f"{path} already exists. Choose another folder, or add --overwrite.")
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        bar = progress.add_task("generating", total=arguments.days * arguments.rows)
        for day, path in enumerate(paths):
            for rows in write_day(path, arguments.rows, seed, day):
                progress.advance(bar, rows)
            print(f"{path}: {arguments.rows:,} synthetic rows", file=sys.stderr)
