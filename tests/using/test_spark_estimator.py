import datetime
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import BinaryClassificationEvaluator, MulticlassClassificationEvaluator
from pyspark.ml.feature import SQLTransformer, VectorAssembler
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from sklearn.metrics import roc_auc_score
from stores import SECRET
from using_helpers import HOSTILE, SCORECARD, saved, with_sets

from dac_tasks import DACClassifier, DacError
from dac_tasks.spark import SparkDACClassifier, SparkDACClassifierModel
from dac_tasks.spark.fitting import shared_while_in_use
from dac_tasks.storage.access import HANDED_OVER

RELEASE = Path(__file__).parents[1] / "release"


def customers(rows=2000, seed=0):
    """Synthetic."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "plan.`name`": random.choice(["basic", "plus", "pro", None], rows),
            "age": random.integers(18, 80, rows),
            "seen": pd.Timestamp("2026-03-01", tz="UTC")
            + pd.to_timedelta(random.integers(0, 999, rows), "h"),
            "count": random.integers(1, 4, rows),
        }
    )
    odds = 2 * (frame["plan.`name`"] == "basic") + (frame["age"] > 50) + 2 * (frame["seen"].dt.hour < 6) - 2
    return frame.assign(y=(random.random(rows) < 1 / (1 + np.exp(-odds))).astype(float))


def scores_in(frame):
    return np.array([np.nan if row.probability is None else row.probability[1] for row in frame.collect()])


def test_a_saved_pipeline_gives_the_scores_of_dac_score(spark, dac, tmp_path):
    rows, new = customers(), customers(500, 1)
    classifier = SparkDACClassifier(labelCol="y", weightCol="count", scratchDir=str(tmp_path / "scratch"))
    stages = [
        SQLTransformer(statement="SELECT * FROM __THIS__"),
        VectorAssembler(inputCols=["age"], outputCol="v"),
    ]
    Pipeline(stages=[*stages, classifier]).save(str(tmp_path / "unfitted"))
    fitted = Pipeline.load(str(tmp_path / "unfitted")).fit(spark.createDataFrame(rows))
    assert not os.listdir(tmp_path / "scratch")  # noqa: PTH208
    fitted.save(str(tmp_path / "fitted"))
    fitted.stages[-1].to_model_file(tmp_path / "model.json")
    new.to_parquet(tmp_path / "new.parquet")
    expected, frame = (
        dac("score", tmp_path / "model.json", tmp_path / "new.parquet"),
        spark.createDataFrame(new),
    )
    scored = PipelineModel.load(str(tmp_path / "fitted")).transform(frame).cache()
    assert scored.columns == [*new.columns, "v", "rawPrediction", "probability", "prediction"]
    np.testing.assert_allclose(scores_in(scored), expected.column(), rtol=0, atol=1e-9)
    assert [row[:5] for row in scored.collect()] == list(map(tuple, frame.collect()))

    alone = DACClassifier().fit(rows.drop(columns=["y", "count"]), rows["y"], sample_weight=rows["count"])
    auroc = BinaryClassificationEvaluator(labelCol="y").evaluate(scored)
    assert auroc > 0.75 and abs(auroc - roc_auc_score(new["y"], alone.predict_proba(new)[:, 1])) < 0.003
    accuracy = MulticlassClassificationEvaluator(labelCol="y", metricName="accuracy").evaluate(scored)
    assert accuracy == pytest.approx(np.mean(expected.column("prediction") == new["y"]))


def test_a_search_tries_the_settings(spark, tmp_path):
    frame, classifier = (
        spark.createDataFrame(customers(600)),
        SparkDACClassifier(labelCol="y", preset="paper", ignore="seen"),
    )
    grid = ParamGridBuilder().addGrid(classifier.min_chi2, [1e9, 3]).build()
    evaluator = BinaryClassificationEvaluator(labelCol="y")
    search = CrossValidator(
        estimator=classifier, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2, parallelism=2
    )
    search.fit(frame).save(str(tmp_path / "search"))
    found = CrossValidatorModel.load(str(tmp_path / "search"))
    assert (
        found.avgMetrics[0] == 0.5 < 0.6 < found.avgMetrics[1]
        and found.bestModel.getOrDefault("min_chi2") == 3
    )


def test_the_paper_model_is_that_of_dac_fit_however_the_rows_are_split(spark, dac, tmp_path):
    rows = customers(900).assign(y=lambda own: own["y"].map({0: "stays", 1: "leaves"}))
    rows.to_parquet(tmp_path / "rows.parquet")
    dac("fit", tmp_path / "rows.parquet", "--model", tmp_path / "fit.json", "--preset", "paper", "--bags", 2)
    frame = spark.createDataFrame(spark.sparkContext.parallelize(spark.createDataFrame(rows).collect(), 3))
    SparkDACClassifier(labelCol="y", preset="paper", bags=2).fit(frame).to_model_file(tmp_path / "spark.json")
    assert (tmp_path / "spark.json").read_bytes() == (tmp_path / "fit.json").read_bytes()


def test_a_model_file_transforms_text_classes_and_malformed_rows(spark, dac, tmp_path):
    model, table = with_sets(HOSTILE, ("a", "b", "c"))
    table.to_pandas().to_parquet(tmp_path / "rows")
    expected = dac("score", saved(model, tmp_path), tmp_path / "rows")
    loaded = SparkDACClassifierModel.from_model_file(tmp_path / "model.json").setRawPredictionCol("")
    scored = loaded.transform(spark.createDataFrame(table))
    assert scored.columns == ["c", "d", "x", "probability", "prediction"] and loaded.classes == [
        "a",
        "b",
        "c",
    ]
    np.testing.assert_allclose(scores_in(scored), expected.column("score_b"), rtol=0, atol=1e-9)
    assert [row.prediction for row in scored.collect()] == [row["prediction"] for row in expected.rows]

    loaded = SparkDACClassifierModel.from_model_file(saved(SCORECARD, tmp_path))
    frame = spark.createDataFrame([("red", 7, "31"), ("red", 7, "old")], ["Colour", "code", "age"])
    assert [row.prediction for row in loaded.transform(frame).collect()] == ["yes", None]
    with pytest.raises(DacError, match="The DataFrame lacks the column age"):
        loaded.transform(frame.drop("age"))


def test_faults_are_named_without_the_scratch_files(spark, tmp_path):
    frame = spark.createDataFrame(
        [("a", datetime.date(2026, 3, 1), 1), ("b", None, None)] * 9, ["x", "at", "y"]
    )
    for params, rows, words in (
        ({}, frame, "labelCol is 'label'"),
        ({"labelCol": "y"}, frame.selectExpr("array(x) AS features", "y"), "no plain column"),
        ({"labelCol": "y"}, frame.limit(0), "The DataFrame holds no rows"),
        ({"labelCol": "y", "ignore": ["z"]}, frame, "`ignore` names 'z', but the DataFrame has no such"),
        ({"labelCol": "y"}, frame, r"The DataFrame: 9 of 18 .*`max_bad_share`.*\n  In one row, the label"),
    ):
        with pytest.raises(DacError, match=words) as raised:
            SparkDACClassifier(**params).fit(rows)
        assert "dac-" not in str(raised.value)
    with pytest.raises(DacError, match="max_rules .* must be a whole number"):
        SparkDACClassifier(max_rules="many")
    with pytest.raises(TypeError, match="no param featuresCol"):
        SparkDACClassifier(featuresCol="features")


def test_a_fit_that_ends_leaves_the_stores_keys_to_one_under_way(spark, bucket):
    context = spark.sparkContext
    with shared_while_in_use(context, bucket / "first"):
        with shared_while_in_use(context, bucket / "second"):
            pass
        assert SECRET in context.environment[HANDED_OVER]
    assert HANDED_OVER not in context.environment


def test_a_fit_from_a_model_names_the_rules_that_it_removes(spark, tmp_path):
    rows = customers(600)[["age", "count", "y"]]
    DACClassifier().fit(rows[["age", "count"]], rows["y"]).save(start := tmp_path / "start.json")
    with pytest.warns(UserWarning, match="Removed, as .*age"):
        SparkDACClassifier(labelCol="y", ignore="age", from_model=str(start)).fit(spark.createDataFrame(rows))


@pytest.mark.parametrize("stored", sorted((RELEASE / "spark_models").iterdir()), ids=lambda path: path.name)
def test_a_model_that_a_release_saved_gives_its_scores(spark, stored):
    rows, expected = (
        pd.read_csv(RELEASE / "releases" / stored.name / name)
        for name in ("rows.csv", "scorecard-scores.csv")
    )
    frame = spark.createDataFrame(pa.Table.from_pandas(rows))
    scored = SparkDACClassifierModel.load(str(stored)).transform(frame)
    np.testing.assert_allclose(scores_in(scored), expected["score"], rtol=0, atol=1e-9)
