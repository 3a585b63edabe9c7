"""XGBoost's Spark estimator on Parquet files, with what a Spark user would put in front of it."""

from collections.abc import Sequence
from pathlib import Path

from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import StringIndexer, VectorAssembler
from pyspark.sql import DataFrame, SparkSession

from benchmarks import peers
from dac_tasks.description import Description

DEEP = {"n_estimators": 400, "max_leaves": 255, "learning_rate": 0.1}
SHALLOW = {"n_estimators": 200, "max_leaves": 31, "learning_rate": 0.1}  # which suit Criteo's noisy labels


def _frame(spark: SparkSession, files: Sequence[Path], description: Description) -> DataFrame:
    rows = spark.read.parquet(*map(str, files))
    return rows.withColumn(description.label, rows[description.label].cast("double"))


def fit(spark: SparkSession, files: Sequence[Path], description: Description, trees: dict) -> PipelineModel:
    """The estimator takes no categories, so each is given as its rank by frequency."""
    categorical, numeric = description.named("categorical"), description.named("numeric")
    ranks = [f"{name} rank" for name in categorical]
    booster = peers.package("xgboost.spark").SparkXGBClassifier(
        label_col=description.label,
        num_workers=spark.sparkContext.defaultParallelism,
        grow_policy="lossguide",
        max_depth=0,
        verbose=False,
        **trees,
    )
    steps = [
        StringIndexer(inputCols=categorical, outputCols=ranks, handleInvalid="keep"),
        VectorAssembler(inputCols=[*numeric, *ranks], outputCol="features", handleInvalid="keep"),
        booster,
    ]
    return Pipeline(stages=steps).fit(_frame(spark, files, description))


def auroc(
    spark: SparkSession, model: PipelineModel, files: Sequence[Path], description: Description
) -> float:
    judge = BinaryClassificationEvaluator(labelCol=description.label, rawPredictionCol="probability")
    return judge.evaluate(model.transform(_frame(spark, files, description)))
