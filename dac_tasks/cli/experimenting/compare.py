"""`dac compare`."""

import argparse
from typing import Any

from dac_tasks.cli.experimenting.experiment import add_experiment_arguments, progress, read_rows
from dac_tasks.cli.options import Commands, add_command, add_settings, settings_from
from dac_tasks.errors import DacError
from dac_tasks.settings import SPECS, Spec

SUPPORTS = "0.01,0.005,0.002,0.001,0.0002"  # the paper's
DEPTH = Spec(int, None, "", "model", minimum=1, maximum=30)  # MLlib's limit
BUCKETS = Spec(int, None, "", "model", minimum=2, maximum=2**31 - 1)

NOTE = """
Times are a fold's median, from rows in memory. DAC and the scorecard ran in this process. The trees ran
on a local Spark, which has a fixed cost for each job, so the times compare more than algorithms."""


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "compare",
        compare,
        "Cross-validate DAC, the scorecard and MLlib's forests on the same folds.",
        "dac compare days --output dac-compare --depths 4,8",
    )
    add_experiment_arguments(parser, "dac-compare", ("preset", "min_support"))
    parser.add_argument(
        "--supports", default=SUPPORTS, metavar="X,...", help=f"DAC's minimum supports. Default: {SUPPORTS}."
    )
    parser.add_argument("--depths", default="4", metavar="N,...", help="The trees' depths. Default: 4.")
    parser.add_argument(
        "--buckets",
        metavar="N",
        help="Buckets that a column's values are hashed into for the trees. Unset: tried on training rows.",
    )
    add_settings(parser, ["folds"])


def compare(arguments: argparse.Namespace) -> None:
    from dac_tasks.runtime.java import require_java

    settings, folder = settings_from(arguments), arguments.folder
    supports = sorted(_listed("supports", arguments.supports, SPECS["min_support"]), reverse=True)
    depths = sorted(_listed("depths", arguments.depths, DEPTH))
    buckets = BUCKETS.parse("buckets", arguments.buckets)
    require_java()

    from dac_tasks.experiments import compare as experiment
    from dac_tasks.experiments import plots, tables
    from dac_tasks.experiments.journal import Journal

    rows = read_rows(arguments.inputs, settings)
    plan = experiment.Plan(supports, depths, buckets)
    results = experiment.compare(rows, settings, plan, Journal(folder, rows, settings), progress)
    tables.write_comparison(folder / "compare.csv", results)
    plots.plot_comparison(folder / "compare.png", results)
    tables.print_comparison(results)
    print(f"{NOTE}\nTable and plot: {folder / 'compare.csv'}, {folder / 'compare.png'}")


def _listed(name: str, text: str, spec: Spec) -> set[Any]:
    values = {spec.parse(name, part.strip()) for part in text.split(",") if part.strip()}
    if not values:
        raise DacError(f"--{name} is empty. Give one value or several, with commas between them.")
    return values
