"""The Spark ML estimator beside `dac fit` and `dac score`, on real tables. Every fifth row is a test row."""

import argparse
import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.functions import vector_to_array
from pyspark.sql import SparkSession
from sklearn.metrics import roc_auc_score

from benchmarks.peers import shared_data
from benchmarks.speed.pipeline import PROGRAMS
from benchmarks.speed.timing import show, timed
from dac_tasks.spark import SparkDACClassifier
from dac_tasks.stages.workers.session import local_session

TABLES = {
    "bank": lambda: pd.read_csv(shared_data() / "tables" / "bank-full.csv", sep=";"),
    "flights": lambda: pd.read_parquet(shared_data() / "large" / "flights.parquet"),
}


def compare(spark: SparkSession, name: str, folder: Path) -> None:
    rows = TABLES[name]()
    is_tested, training, test = np.arange(len(rows)) % 5 == 4, folder / "training", folder / "test"
    rows[~is_tested].to_parquet(training, index=False)
    rows[is_tested].to_parquet(test, index=False)

    def scores_of(model: Path) -> np.ndarray:
        text = subprocess.check_output([PROGRAMS / "dac", "score", model, test])
        return pd.read_csv(io.BytesIO(text), float_precision="round_trip")["score"].to_numpy()

    command = [PROGRAMS / "dac", "fit", training, "--label", "y", "--model", folder / "fit.json"]
    alone = timed("dac fit", lambda: subprocess.run(command, check=True, capture_output=True))
    pipeline = Pipeline(stages=[SparkDACClassifier(labelCol="y")])
    ours = timed("SparkDACClassifier", lambda: pipeline.fit(spark.read.parquet(str(training))))
    ours.result.save(str(folder / "pipeline"))
    loaded = PipelineModel.load(str(folder / "pipeline"))
    loaded.stages[0].to_model_file(folder / "spark.json")
    scored = loaded.transform(spark.read.parquet(str(test))).select(vector_to_array("probability")[1])
    scores = scored.toArrow()[0].to_numpy()
    is_positive = rows["y"][is_tested].astype(str).str.lower() == loaded.stages[0].classes[1]
    print(f"{name}: {np.count_nonzero(~is_tested):,} training rows")
    show(alone, roc_auc_score(is_positive, scores_of(folder / "fit.json")))
    show(ours, roc_auc_score(is_positive, scores))
    gap = np.abs(scores - scores_of(folder / "spark.json")).max()
    print(f"  transform and dac score differ by at most {gap:.1e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.spark_estimator", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"Of {', '.join(TABLES)}. Default: both.")
    names, spark = parser.parse_args().tables or TABLES, local_session("benchmark")
    for name in names:
        with tempfile.TemporaryDirectory(prefix="dac-") as folder:
            compare(spark, name, Path(folder))


if __name__ == "__main__":
    main()
