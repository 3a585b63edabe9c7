"""The paper's competitors: MLlib's decision tree and random forest, on hashed categories."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.ml.classification import DecisionTreeClassifier, RandomForestClassifier
from pyspark.ml.functions import array_to_vector, vector_to_array
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dac_tasks.description import RESERVED_PREFIX

FEATURES = RESERVED_PREFIX + "features"
LABEL = RESERVED_PREFIX + "label"
SCORES = RESERVED_PREFIX + "scores"


class MLlibForest(NamedTuple):
    model: Any
    columns: Sequence[str]
    buckets: int

    @property
    def nodes(self) -> int:
        return int(self.model.totalNumNodes if hasattr(self.model, "trees") else self.model.numNodes)


def hashed(frame: DataFrame, columns: Sequence[str], buckets: int) -> DataFrame:
    """Adds FEATURES: the bucket of each string column's value. A missing value is hashed like any other."""
    values = [F.pmod(F.xxhash64(_column(name)), F.lit(buckets)).cast("double") for name in columns]
    # Without this MLlib would split on the order of the buckets' numbers, which means nothing.
    nominal = [{"idx": position, "num_vals": buckets} for position in range(len(columns))]
    attributes = {"ml_attr": {"attrs": {"nominal": nominal}, "num_attrs": len(columns)}}
    return frame.withColumn(FEATURES, array_to_vector(F.array(*values))).withMetadata(FEATURES, attributes)


def fit(
    frame: DataFrame,
    columns: Sequence[str],
    label: str,
    *,
    trees: int,
    depth: int,
    buckets: int,
    classes: int = 2,
    seed: int = 0,
) -> MLlibForest:
    """
    `label` holds class numbers from 0. One tree is the decision tree, which sees every row and column.
    MLlib needs at least as many rows as buckets.
    """
    attributes = {"ml_attr": {"type": "nominal", "num_vals": classes}}
    labels = _column(label).cast("double").alias(LABEL, metadata=attributes)
    common = {"featuresCol": FEATURES, "labelCol": LABEL, "probabilityCol": SCORES}
    shape = {"maxDepth": depth, "maxBins": buckets, "seed": seed}
    learner = (
        DecisionTreeClassifier(**common, **shape)
        if trees == 1
        else RandomForestClassifier(numTrees=trees, **common, **shape)
    )
    # Their default names could be those of a user's columns.
    learner.setPredictionCol(RESERVED_PREFIX + "prediction").setRawPredictionCol(RESERVED_PREFIX + "votes")
    return MLlibForest(
        learner.fit(hashed(frame, columns, buckets).select(FEATURES, labels)), columns, buckets
    )


def score(forest: MLlibForest, frame: DataFrame) -> DataFrame:
    """Adds SCORES, an array with each class's probability. Nothing runs until the result is used."""
    scored = forest.model.transform(hashed(frame, forest.columns, forest.buckets))
    return scored.select(*map(_column, frame.columns), vector_to_array(SCORES).alias(SCORES))


def _column(name: str) -> Any:
    return F.col("`" + name.replace("`", "``") + "`")
