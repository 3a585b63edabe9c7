"""The scorecard beside LightGBM on large tables: `python -m benchmarks.large_tables`. Prints Markdown."""

import argparse
import dataclasses
import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers, splits
from benchmarks.accuracy import SIZE, Figures, both, fit, show, size
from benchmarks.plots import PEER_COLOUR, auroc_plot
from benchmarks.speed.timing import timed
from benchmarks.splits import Split
from dac_tasks.modelling.training import train
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

FLIGHTS_ROWS = (300_000, 600_000, 1_200_000, 2_400_000)
BUDGET = 1_000


def contest(split: Split, peer: Callable[..., Any]) -> tuple[Figures, Figures]:
    """Both start from typed rows in memory. Scoring the test rows is not timed."""
    rows, description = split.training, split.description
    ours = timed("scorecard", lambda: train(rows, description, Settings(), split.name))
    theirs = timed("LightGBM", lambda: peer(rows, split.labels(rows), description))
    costs = ours.result.size._asdict() | {"seconds": ours.median, "gigabytes": ours.peak_bytes / 1e9}
    return (
        split.figures(Scorer(ours.result).scores(split.test)) | costs,
        split.figures(theirs.result.scores(split.test)) | {"seconds": theirs.median},
    )


def line(name: str, ours: Figures, theirs: Figures) -> list[str]:
    figures = [size(ours), both(ours), both(theirs)]
    times = [
        f"{ours['seconds']:.0f}",
        f"{theirs['seconds']:.0f}",
        f"{ours['seconds'] / theirs['seconds']:.2f}",
    ]
    calibration = f"{ours['mean_score'] / ours['positive_rate']:.3f}"
    return [name, *figures, *times, f"{ours['gigabytes']:.1f}", calibration]


def with_rows(split: Split, rows: int) -> Split:
    """Each smaller sample lies within the larger ones."""
    drawn = np.random.default_rng(0).permutation(split.training.num_rows)[:rows]
    return dataclasses.replace(split, training=split.training.take(np.sort(drawn)))


def plot(results: list[tuple[Figures, Figures]], path: Path) -> None:
    ours, theirs = ([figures["auroc"] for figures in own] for own in zip(*results, strict=True))
    labels = {"xlabel": "Training rows", "ylabel": "AUROC on the test rows"}
    with auroc_plot(path, FLIGHTS_ROWS, ours, title="Flights: accuracy against rows", **labels) as axes:
        axes.semilogx(FLIGHTS_ROWS, theirs, marker="s", color=PEER_COLOUR, linestyle="--", label="LightGBM")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large_tables", description=__doc__)
    parser.add_argument("--work", type=Path, default="build/benchmarks", help="For the plot.")
    arguments = parser.parse_args()
    # With the cores to itself, LightGBM is fastest if its threads spin a while before they sleep.
    os.environ.setdefault("GOMP_SPINCOUNT", "300000")
    fit(with_rows(splits.large("hotel"), 2_000))  # compiles
    header = [SIZE, "Scorecard", "LightGBM", "Seconds", "LightGBM's", "Ratio", "GB", "Mean score / rate"]
    tables = (line(name, *contest(splits.large(name), peers.large_lightgbm)) for name in splits.LARGE)
    show("AUROC (log loss)", ["Data", *header], tables)
    flights = splits.large("flights")
    shown, plotted = itertools.tee(
        contest(with_rows(flights, rows), peers.deep_lightgbm) for rows in FLIGHTS_ROWS
    )
    lines = (line(f"{rows:,}", *result) for rows, result in zip(FLIGHTS_ROWS, shown, strict=True))
    show("Flights", ["Rows", *header], lines)
    plot(list(plotted), arguments.work / "flights.png")
    print(f"\nWith {BUDGET:,} rules: {both(fit(flights, max_rules=BUDGET))}")


if __name__ == "__main__":
    main()
