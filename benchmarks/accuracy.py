"""The scorecard's accuracy beside LightGBM and CatBoost: `python -m benchmarks.accuracy`. Prints Markdown."""

import argparse
import dataclasses
import functools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers, splits
from benchmarks.plots import PEER_COLOUR, auroc_plot
from benchmarks.splits import Split
from dac_tasks.modelling.training import train
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings

Figures = dict[str, Any]
BUDGETS = (10, 50, 200)
TIMED_REPEATS = 3
SIZE = "Rules (conditions and values)"


def fit(split: Split, **settings: Any) -> Figures:
    model = train(split.training, split.description, Settings(**settings), split.name)
    return split.figures(Scorer(model).scores(split.test)) | model.size._asdict()


def size(figures: Figures) -> str:
    return f"{figures['rules']:,.0f} ({figures['conditions'] + figures['values']:,.0f})"


def fit_peer(split: Split, peer: Callable[..., Any]) -> Figures:
    return split.figures(
        peer(split.training, split.labels(split.training), split.description).scores(split.test)
    )


def catboost_figures(data: list[Split], store: Path, skip: bool) -> dict[str, Figures]:
    if not skip:
        store.parent.mkdir(parents=True, exist_ok=True)
        store.write_text(json.dumps({split.name: fit_peer(split, peers.CatBoost) for split in data}))
    elif store.exists():
        print(f"CatBoost's figures are those of an earlier run, from {store}.")
    return json.loads(store.read_text()) if store.exists() else {}


def show(title: str, header: list[str], lines: Iterable[list[str]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for line in lines:
        print(f"| {' | '.join(line)} |", flush=True)


def both(figures: Figures | None) -> str:
    return f"{figures['auroc']:.4f} ({figures['log_loss']:.4f})" if figures else "not run"


def plot(curve: list[Figures], levels: dict[str, Figures | None], path: Path) -> None:
    rules, areas = [point["rules"] for point in curve], [point["auroc"] for point in curve]
    title = "Criteo: accuracy against the number of rules"
    with auroc_plot(path, rules, areas, xlabel="Rules", ylabel="AUROC on the test day", title=title) as axes:
        for (name, figures), style in zip(levels.items(), ("--", "-.", ":"), strict=True):
            if figures:
                axes.axhline(figures["auroc"], color=PEER_COLOUR, linestyle=style, linewidth=1, label=name)


def fit_times(criteo: Split) -> Iterable[list[str]]:
    """The command pays for starting, reading and writing; LightGBM is handed rows in memory."""
    days = [str(peers.shared_data() / "criteo-kaggle" / f"day_{day}.gz") for day in range(5)]
    labels = criteo.labels(criteo.training)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dac_tasks.cli", "fit", *days, "--model", f"{folder}/model.json"]
        contenders: dict[str, Callable[[], object]] = {
            "tuned LightGBM": lambda: peers.tuned_lightgbm(criteo.training, labels, criteo.description),
            "`dac fit`": functools.partial(subprocess.run, command, check=True, capture_output=True),
        }
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(TIMED_REPEATS):
            for name, run in contenders.items():
                start = time.perf_counter()
                run()
                seconds[name].append(time.perf_counter() - start)
    for name, times in seconds.items():
        ratio = statistics.median(times) / statistics.median(seconds["tuned LightGBM"])
        yield [name, f"{statistics.median(times):.1f} ({min(times):.1f} to {max(times):.1f})", f"{ratio:.2f}"]


def checks(criteo: Split) -> Iterable[list[str]]:
    # One fifth holds about a hundred clicks, too few to judge a tenth by, so each is tested in turn.
    fifths = [splits.every_fifth("Criteo terabyte", *splits.TERABYTE, first) for first in range(5)]
    for name, settings in (("defaults", {}), ("three negatives kept per click", {"negative_ratio": 3})):
        folds = [fit(split, **settings) for split in fifths]
        score, rate, auroc = (
            statistics.fmean(fold[figure] for fold in folds)
            for figure in ("mean_score", "positive_rate", "auroc")
        )
        yield [
            f"Criteo terabyte, {name}",
            f"mean score {score:.4f}, click rate {rate:.4f}, AUROC {auroc:.3f}",
        ]
    label, random = criteo.description.label, np.random.default_rng(0)
    training, test = (
        rows.drop_columns(label).append_column(label, rows[label].take(random.permutation(rows.num_rows)))
        for rows in (criteo.training, criteo.test)
    )
    figures = fit(dataclasses.replace(criteo, training=training, test=test))
    yield ["Criteo, labels shuffled", f"AUROC {figures['auroc']:.3f}, {figures['rules']} rules"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--skip-catboost", action="store_true", help="It takes longer than all the rest.")
    parser.add_argument(
        "--work", type=Path, default="build/benchmarks", help="For the plot and CatBoost's figures."
    )
    arguments = parser.parse_args()
    data = [criteo := splits.criteo(), *splits.tables()]
    catboost = catboost_figures(data, arguments.work / "catboost.json", arguments.skip_catboost)
    ours = {split.name: fit(split) for split in data}
    plain = {split.name: fit_peer(split, peers.default_lightgbm) for split in data}
    tuned = {split.name: fit_peer(split, peers.tuned_lightgbm) for split in data}
    show(
        "AUROC (log loss)",
        ["Data", SIZE, "Scorecard", "LightGBM, defaults", "LightGBM, tuned", "CatBoost"],
        (
            [
                name,
                size(ours[name]),
                *(both(model.get(name)) for model in (ours, plain, tuned, catboost)),
            ]
            for name in ours
        ),
    )
    curve = [*(fit(criteo, max_rules=budget) for budget in BUDGETS), ours["Criteo"]]
    show(
        "Criteo under a budget",
        [SIZE, "AUROC (log loss)"],
        ([size(at), both(at)] for at in curve),
    )
    levels = {"CatBoost": catboost, "LightGBM, tuned": tuned, "LightGBM, defaults": plain}
    plot(
        curve, {name: model.get("Criteo") for name, model in levels.items()}, arguments.work / "accuracy.png"
    )
    show("Calibration and chance", ["Run", "Result"], checks(criteo))
    show("Fitting five Criteo days", ["Model", "Seconds: median (range)", "Ratio"], fit_times(criteo))
    print(f"\nThe plot is {arguments.work / 'accuracy.png'}.")


if __name__ == "__main__":
    main()
