"""`dac sweep`."""

import argparse
import shlex
from collections.abc import Mapping

from dac_tasks.cli.experimenting.experiment import add_experiment_arguments, progress, read_rows
from dac_tasks.cli.options import Commands, add_command, given_settings, settings_from
from dac_tasks.settings import flag

VARIED = ("preset", "min_support", "coverage", "merge", "vote", "measure")


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "sweep",
        sweep,
        "Try the paper's 324 combinations of settings on a 70/30 split.",
        "dac sweep days --output dac-sweep",
    )
    add_experiment_arguments(parser, "dac-sweep", VARIED)


def sweep(arguments: argparse.Namespace) -> None:
    from dac_tasks.experiments import plots, tables
    from dac_tasks.experiments import sweep as experiment
    from dac_tasks.experiments.journal import Journal

    settings, folder = settings_from(arguments), arguments.folder
    rows = read_rows(arguments.inputs, settings)
    trials = experiment.sweep(rows, settings, Journal(folder, rows, settings), progress)
    tables.write_sweep(folder / "sweep.csv", trials)
    plots.plot_sweep(folder / "sweep.png", trials)
    tables.print_sweep(trials)
    best = experiment.best(trials)
    print(
        "\nRules and AUROC are for merge max, vote max and measure confidence."
        f"\nAll {len(trials)} combinations: {folder / 'sweep.csv'}, {folder / 'sweep.png'}"
        f"\nThe best has AUROC {best.auroc:.4f}, a little optimistic because the same rows chose it:"
        f"\n{as_flags(best.settings | given_settings(arguments))}"
    )


def as_flags(settings: Mapping[str, object]) -> str:
    words = []
    for name, value in settings.items():
        if value is None:
            continue
        text = str(value).lower() if isinstance(value, bool) else str(value)
        # Apart from its flag, a value that starts with a dash would be taken for another flag.
        words.append(flag(name) + ("=" if text.startswith("-") else " ") + shlex.quote(text))
    return " ".join(words)
