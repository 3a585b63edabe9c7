"""The `paper` preset beside MLlib's forest, in one warm Spark session."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
from pyspark.sql import functions
from sklearn.metrics import roc_auc_score

from benchmarks.speed import inputs
from benchmarks.speed.timing import show, show_ratio, timed
from dac_tasks.experiments import forests
from dac_tasks.settings import Settings
from dac_tasks.stages.consolidate import consolidate
from dac_tasks.stages.folds import folds
from dac_tasks.stages.mine import mine
from dac_tasks.stages.planning import plan_run
from dac_tasks.stages.score import score
from dac_tasks.stages.subsample import subsample
from dac_tasks.stages.validate import validate
from dac_tasks.stages.workers.session import local_session
from dac_tasks.storage import Location

BUCKETS = 1000


def forest(work: Path, rows: int, repeats: int) -> None:
    source, tests = inputs.parquet_rows(work, rows, 0.5), inputs.parquet_rows(work, rows // 2, 0.03, seed=1)
    output = work / "forest"
    shutil.rmtree(output, ignore_errors=True)
    spark = local_session("benchmark", memory="8g")
    settings = Settings(input=str(source), output=str(output), preset="paper", folds=2, settle_seconds=0)
    run = plan_run(Location.of(output) / "runs" / "benchmark", "benchmark", settings)
    for stage in (validate, subsample, folds):
        stage(spark, run)
    columns = run.description.named("categorical")
    subsampled = spark.read.parquet(str(run.artifact("folds").folder))

    print(f"Training on {rows:,} balanced synthetic rows, from subsampled Parquet (DAC: three models)")
    ours = timed("DAC", lambda: (mine(spark, run), consolidate(spark, run)), repeats)
    theirs = timed(
        "forest", lambda: forests.fit(subsampled, columns, "label", trees=100, depth=4, buckets=BUCKETS)
    )

    def forest_scores() -> Path:
        scored = forests.score(theirs.result, spark.read.parquet(str(tests)))
        chosen = scored.select("label", functions.col(forests.SCORES)[1].alias("score"))
        chosen.write.mode("overwrite").parquet(str(output / "forest-scores"))
        return output / "forest-scores"

    model = run.artifact("consolidate").folder / "model.json"
    scoring = Settings(input=str(tests), output=str(output), settle_seconds=0)
    scorers = [
        timed("DAC", lambda: score(spark, scoring, str(model), ["label"])["scores"], 3),
        timed("forest", forest_scores, 3),
    ]
    for fitted, scored in zip((ours, theirs), scorers, strict=True):
        table = pq.read_table(scored.result)
        show(fitted, roc_auc_score(table["label"].cast("int8"), table["score"]))
    show_ratio(theirs, ours, "at least 50 where the forest takes five to ten minutes")
    print(f"Scoring {rows // 2:,} other rows with those models, Parquet to Parquet")
    for measured in scorers:
        show(measured)
    show_ratio(scorers[1], scorers[0], "above 1")
    spark.stop()
