"""The scorecard's training beside LightGBM's in one process, and beside XGBoost's on Spark."""

import functools
import os
import shutil
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import pyarrow.parquet as pq
from sklearn.metrics import roc_auc_score

from benchmarks import peers, splits
from benchmarks.speed import inputs, phases, spark_xgboost
from benchmarks.speed.timing import Timed, show, show_ratio, timed
from benchmarks.splits import Split
from dac_tasks.artifacts.model_file import load_model
from dac_tasks.artifacts.pieces import pieces_of
from dac_tasks.modelling.training import train
from dac_tasks.reading.in_memory import read_labelled
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.stages import weigh
from dac_tasks.stages.consolidate import consolidate
from dac_tasks.stages.folds import folds
from dac_tasks.stages.mine import mine
from dac_tasks.stages.planning import plan_run
from dac_tasks.stages.subsample import subsample
from dac_tasks.stages.validate import validate
from dac_tasks.stages.workers.session import local_session
from dac_tasks.storage import Location

FEW_RULES = 50


def broad_fits(work: Path, rows: int, repeats: int) -> None:
    print("Fitting the broad set")
    _fits(splits.broad_set(), peers.small_lightgbm, repeats, "at most 1.5")


def criteo_fit(work: Path, rows: int, repeats: int) -> None:
    print("Fitting five real Criteo days")
    _fits([splits.criteo()], peers.tuned_lightgbm, repeats, "none")


def flights_fit(work: Path, rows: int, repeats: int) -> None:
    print(f"Fitting {rows:,} real flights")
    _fits([_flights(rows)], peers.deep_lightgbm, repeats, "at most 0.6")


def flights_on_spark(work: Path, rows: int, repeats: int) -> None:
    print(f"Training on Spark, on {rows:,} real flights")
    _split_on_spark(work, _flights(rows), spark_xgboost.DEEP, "at most 0.5")


def criteo_on_spark(work: Path, rows: int, repeats: int) -> None:
    print("Training on Spark, on five real Criteo days")
    _split_on_spark(work, splits.criteo(), spark_xgboost.SHALLOW, "none")


def synthetic_on_spark(work: Path, rows: int, repeats: int) -> None:
    print(f"Training on Spark, on the subsample of {rows:,} synthetic rows")
    tests = sorted(inputs.parquet_rows(work, 500_000, 0.03, seed=1).iterdir())
    _on_spark(work, Settings(input=str(inputs.text_day(work, rows))), tests, spark_xgboost.SHALLOW, "none")


def _flights(rows: int) -> Split:
    whole = splits.large("flights")
    return Split(whole.name, whole.description, whole.training[:rows], whole.test)


def _fits(data: Sequence[Split], peer: Callable[..., Any], repeats: int, target: str) -> None:
    """From typed rows in memory, without start-up or compilation."""
    # With the cores to itself, LightGBM is fastest if its threads spin a while before they sleep.
    os.environ.setdefault("GOMP_SPINCOUNT", "300000")

    def ours(split: Split, rules: int | None = None) -> Scorer:
        return Scorer(train(split.training, split.description, Settings(max_rules=rules), split.name))

    def theirs(split: Split) -> Any:
        return peer(split.training, split.labels(split.training), split.description)

    def summed(name: str, fit: Callable[[Split], Any]) -> tuple[Timed, list[float]]:
        each = [timed(name, functools.partial(fit, split), repeats) for split in data]
        areas = [
            split.figures(one.result.scores(split.test))["auroc"]
            for one, split in zip(each, data, strict=True)
        ]
        peak = max(one.peak_bytes for one in each)
        show(total := Timed(name, [sum(one.median for one in each)], peak, peak), statistics.fmean(areas))
        return total, [one.median for one in each]

    for fit in (ours, theirs):
        fit(Split("warm-up", data[0].description, data[0].training[:5_000], data[0].test))
    with phases.watched() as spent:
        default, seconds = summed("DAC", ours)
    print(f"    in {repeats} runs: {spent}")
    show_ratio(default, summed("LightGBM", theirs)[0], target)
    short, short_seconds = summed(f"{FEW_RULES} rules", functools.partial(ours, rules=FEW_RULES))
    show_ratio(short, default, "at most 1.1 on any table")
    ratio, name = max((a / b, split.name) for a, b, split in zip(short_seconds, seconds, data, strict=True))
    print(f"    at most {ratio:.2f}, on {name}")


def _split_on_spark(work: Path, split: Split, trees: dict, target: str) -> None:
    source, test = (
        inputs.as_parquet(work / f"{name}.parquet", getattr(split, name)) for name in ("training", "test")
    )
    numeric = ",".join(split.description.named("numeric"))
    _on_spark(
        work,
        Settings(input=str(source), label=split.description.label, numeric=numeric),
        [test],
        trees,
        target,
    )


def _on_spark(work: Path, given: Settings, tests: list[Path], trees: dict, target: str) -> None:
    """In one warm session, both learn one model from the Parquet that the folds stage has written."""
    shutil.rmtree(output := work / "on-spark", ignore_errors=True)
    spark = local_session("benchmark", memory="8g")
    settings = Settings.from_mapping(given.to_json() | {"output": str(output), "settle_seconds": 0})
    run = plan_run(Location.of(output) / "runs" / "benchmark", "benchmark", settings)
    for stage in (validate, subsample, folds, mine, consolidate):
        stage(spark, run)
    with phases.watched() as spent, mock.patch.object(weigh, "scored_folds", return_value=0):
        ours = timed("DAC", lambda: weigh.weigh(spark, run))
    model = load_model(run.artifact("weigh").folder / "model.json")
    rows = read_labelled(tests, Settings(), model.description).rows
    labels = pq.read_table(tests, columns=[model.description.label])[0].cast("int8")
    show(ours, roc_auc_score(labels, Scorer(model).scores(rows)[:, model.classes.index("1")]))
    print(f"    {len(model.rules):,} rules" + (f"; {spent}" if spent.passes else ""), flush=True)
    files = [Path(str(piece.path)) for piece in pieces_of([run.artifact("folds")])]
    theirs = timed("XGBoost", lambda: spark_xgboost.fit(spark, files, run.description, trees))
    show(theirs, spark_xgboost.auroc(spark, theirs.result, tests, run.description))
    show_ratio(ours, theirs, target)
    spark.stop()
    shutil.rmtree(output)
