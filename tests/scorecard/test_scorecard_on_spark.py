import contextlib
import functools
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from made_up_rows import blank_model, clicks, readers, shards_of
from pipelines import trained
from pyspark import cloudpickle

from dac_tasks.artifacts.model_file import load_model
from dac_tasks.rules.progress import unwatched
from dac_tasks.rules.scorecard import fitting
from dac_tasks.rules.scorecard.student import path
from dac_tasks.rules.scorecard.teacher import teaching
from dac_tasks.rules.scorecard.tuning import Tuning
from dac_tasks.rules.scoring import Scorer
from dac_tasks.settings import Settings
from dac_tasks.stages import weigh
from dac_tasks.stages.passes import spark_shards
from dac_tasks.stages.passes.spark_shards import SparkShards

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # the workers cannot import a test
cloudpickle.register_pickle_by_value(sys.modules[readers.__module__])
ROWS, LABELS, _ = clicks(900)


@pytest.fixture
def shards(spark):
    with SparkShards(spark, readers(ROWS, LABELS, 70), 2**30) as made:
        yield made


def test_a_total_is_the_sum_over_all_shards_also_when_executors_add_first(shards, monkeypatch):
    weights = shards.share(np.arange(900.0))

    def term(shard):
        rows = shard.read()
        return np.bincount(rows.labels, weights.value[rows.ids], 2)

    expected = np.bincount(LABELS, np.arange(900.0)).tolist()
    assert shards.total(term).tolist() == expected
    monkeypatch.setattr(spark_shards, "MOST_COLLECTED", 1)
    assert shards.total(term).tolist() == expected


def test_messages_arrive_whole_and_in_the_order_of_the_shards(spark):
    def send(shard):
        return lambda group: np.repeat(shard.read().ids + group, 1_000)  # more than one chunk

    def receive(group, messages):
        return np.array_equal(np.concatenate(messages), np.repeat(np.arange(900) + group, 1_000))

    with SparkShards(spark, readers(ROWS, LABELS, 3), 2**30) as three:
        assert three.exchange(send, receive, 3) == [True] * 3


def test_what_a_shard_keeps_is_worked_out_again_only_if_it_is_stale_or_lost(shards):
    def term(key, shard):
        computed = []
        ids = shard.cached("ids", key, lambda: computed.append(1) or shard.read().ids * len(key))
        return np.array([ids.sum(), len(computed)])

    def total(key):
        return shards.total(functools.partial(term, key)).tolist()

    def lose(_):
        for folder in os.environ["SPARK_LOCAL_DIRS"].split(","):
            shutil.rmtree(Path(folder, "dac-shard-3"), ignore_errors=True)

    whole = sum(range(900))
    assert [total("a"), total("a"), total("bb")] == [[whole, 70], [whole, 0], [2 * whole, 70]]
    shards.exchange(lambda shard: int, lambda group, _: lose(group), 1)
    assert total("bb") == [2 * whole, 1]


@pytest.mark.parametrize("is_cluster", [True, False])
def test_all_cores_together_learn_the_model_of_one_process(spark, tmp_path, capfd, monkeypatch, is_cluster):
    if is_cluster:
        monkeypatch.setattr(weigh, "handover", lambda _: contextlib.nullcontext())
    # On a cluster every pass is a Spark job, so the fit is cut to one or two rounds of each kind.
    monkeypatch.setattr(teaching, "MOST_ROUNDS", 1)
    monkeypatch.setattr(teaching, "SETTLING_ROUNDS", 0)
    monkeypatch.setattr(path, "MOST_ROUNDS", 1)
    short = Tuning(trees=4, rate=0.5, final_rounds=1)
    monkeypatch.setattr(fitting, "TUNING", short)
    rows, labels, _ = clicks(24_000)
    pq.write_table(rows.append_column("label", [labels]), tmp_path / "clicks.parquet")
    settings = {"preset": "scorecard", "folds": 2, "task_memory": 16}  # too little for one task to hold them
    run = trained(spark, tmp_path / "clicks.parquet", tmp_path / "out", **settings)
    assert "all rows: round 0, " in capfd.readouterr().err
    on_spark = load_model(run.artifact("weigh").folder / "model.json")
    threads = 1 if is_cluster else spark.sparkContext.defaultParallelism
    shards = shards_of(rows, labels, count=2, task_bytes=Settings(**settings).task_bytes // threads)
    in_process = fitting.fit_shards(shards, [1, 1], blank_model(rows), Settings(**settings), unwatched)
    assert any(len(rule.when) > 1 for rule in on_spark.rules)
    np.testing.assert_allclose(*(Scorer(one).scores(rows) for one in (on_spark, in_process)), atol=1e-3)
    folds = [load_model(run.artifact("weigh").folder / f"fold-{fold}.json") for fold in range(2)]
    assert [one.training["rows"] for one in folds] == [fold["rows"] for fold in run.summary()["folds"][::-1]]
