"""What `dac compare` and `dac sweep` share: their inputs, their output folder and their progress lines."""

import argparse
import sys
from collections.abc import Collection
from typing import TYPE_CHECKING

from dac_tasks.cli.options import add_settings, location
from dac_tasks.settings import CUTOFF_SETTINGS, DIRECTIONS, STARTING, Settings, specs_in
from dac_tasks.storage import Location

if TYPE_CHECKING:
    from dac_tasks.experiments.rows import ExperimentRows


def add_experiment_arguments(parser: argparse.ArgumentParser, folder: str, varied: Collection[str]) -> None:
    parser.add_argument(
        "inputs",
        type=location,
        nargs="+",
        metavar="INPUT",
        help="Labelled files or folders that fit in memory.",
    )
    parser.add_argument(
        "--output",
        dest="folder",
        type=location,
        default=folder,
        metavar="DIR",
        help=f"Where the table and the plot go. The same command resumes from here. Default: {folder}.",
    )
    add_settings(
        parser,
        [
            name
            for name in specs_in("model", "reading")
            if name not in (*varied, *DIRECTIONS, *STARTING, *CUTOFF_SETTINGS, "order_by")
        ],
    )


def progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def read_rows(inputs: list[Location], settings: Settings) -> "ExperimentRows":
    from dac_tasks.experiments.rows import ExperimentRows
    from dac_tasks.reading.in_memory import read_labelled

    labelled = read_labelled(inputs, settings)
    progress("\n".join(labelled.summary))
    source = str(inputs[0]) + f" and {len(inputs) - 1} more" * (len(inputs) > 1)
    return ExperimentRows.of(labelled.rows, labelled.description, settings, source)
