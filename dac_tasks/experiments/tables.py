"""The experiments' results as CSV files and as tables for a terminal."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from dac_tasks.experiments.outcomes import Result, plain
from dac_tasks.experiments.sweep import Combination, best
from dac_tasks.storage import Location


def write_csv(path: Location, header: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *lines])
    path.write_text(text.getvalue())


def print_table(header: Sequence[str], lines: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """As Markdown, which reads well in a terminal and can be pasted. Never cut to the terminal's width."""
    table = Table(box=box.MARKDOWN, header_style=None)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < text_columns else "right")
    for line in lines:
        table.add_row(*line)
    text = io.StringIO()
    Console(file=text, width=1000, markup=False, color_system=None).print(table)
    print(text.getvalue().strip(), flush=True)


def write_comparison(path: Location, results: list[Result]) -> None:
    figures = ["auroc", "auroc_low", "auroc_high", "training_seconds", "scoring_seconds"]
    lines = [
        [
            result.contender.name,
            result.contender.runs,
            result.contender.columns,
            *(round(value, 6) for value in (*result.auroc, *result.seconds)),
            result.size,
            " ".join(str(fold.buckets) for fold in result.folds if fold.buckets),
            " ".join(f"{fold.auroc:.6f}" for fold in result.folds),
        ]
        for result in results
    ]
    write_csv(path, ["model", "runs", "columns", *figures, "size", "fold_buckets", "fold_aurocs"], lines)


def print_comparison(results: list[Result]) -> None:
    lines = []
    for result in results:
        (auroc, _, high), (training, scoring) = result.auroc, result.seconds
        buckets = sorted({fold.buckets for fold in result.folds if fold.buckets})
        lines.append(
            [
                result.contender.name,
                result.contender.runs,
                f"{auroc:.4f} +/- {high - auroc:.4f}",
                f"{training:.2f}",
                f"{scoring:.3f}",
                f"{result.size:,} {'nodes' if buckets else 'rules'}",
                "/".join(map(str, buckets)),
            ]
        )
    print_table(["Model", "Runs", "AUROC, 95%", "Train s", "Score s", "Size", "Buckets"], lines, 2)


def write_sweep(path: Location, trials: list[Combination]) -> None:
    lines = [
        [plain(trial.min_support), str(trial.coverage).lower(), *trial[2:-1], round(trial.auroc, 6)]
        for trial in trials
    ]
    write_csv(path, Combination._fields, lines)


def print_sweep(trials: list[Combination]) -> None:
    lines = []
    for support, group in itertools.groupby(trials, lambda trial: trial.min_support):
        own = list(group)
        whole, pruned = (next(trial for trial in own if trial.coverage is value) for value in (False, True))
        winner = best(own)
        lines.append(
            [
                plain(support),
                f"{whole.rules:,}",
                f"{1 - pruned.rules / whole.rules:.1%}" if whole.rules else "",
                *(f"{trial.auroc:.4f}" for trial in (whole, pruned, winner)),
                ", ".join([winner.merge, winner.vote, winner.measure, *["coverage"] * winner.coverage]),
            ]
        )
    header = [
        "Support",
        "Rules",
        "Coverage prunes",
        "AUROC",
        "With coverage",
        "Best",
        "Its merge, vote, measure",
    ]
    print_table(header, lines)
