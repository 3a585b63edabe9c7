"""The estimator and its model."""

import os
import re
import warnings
from typing import Any

import pyspark
from pyspark.ml import Estimator, Model
from pyspark.ml.functions import array_to_vector
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLReadable,
    MLWritable,
)
from pyspark.sql import DataFrame, functions, types

from dac_tasks.artifacts.model_file import load_model, model_bytes, parse_model, save_model
from dac_tasks.artifacts.published import model_path
from dac_tasks.errors import DacError
from dac_tasks.modelling.scoring_batches import BatchScorer
from dac_tasks.rules import model as rules
from dac_tasks.rules.profile.edits import notes_before_use
from dac_tasks.settings import as_arguments
from dac_tasks.spark.fitting import by_position, fit_frame, prepare_executors
from dac_tasks.spark.params import DACParams

_MODEL_KEY = "dacModel"  # in the saved metadata: the text of the model file
_FOLD_DRAW = re.compile(r"(CrossValidator|TrainValidationSplit)_\w+_rand")  # a column that those add


class SparkDACClassifier(Estimator, DACParams, DefaultParamsReadable, DefaultParamsWritable):
    """
    Readable rules from a DataFrame's columns as they are, learnt in its own session.

    Every column but the label and the weight may be a feature, unless `ignore` names it or it is nested.
    The params are `labelCol`, `weightCol`, the output columns, `scratchDir`, and the model's settings.
    """

    def _fit(self, dataset: DataFrame) -> "SparkDACClassifierModel":
        for name in ("labelCol", "weightCol"):
            if (column := self._given(name)) and column not in dataset.columns:
                raise DacError(f"{name} is {column!r}, but the DataFrame has no such column. Name one.")
        if drawn := list(filter(_FOLD_DRAW.fullmatch, dataset.columns)):
            dataset = dataset.drop(*drawn)
        try:
            model, notes = fit_frame(dataset, self._settings(), self._given("scratchDir"))
        except DacError as error:
            raise DacError(as_arguments(str(error))) from None
        for note in notes:
            warnings.warn(as_arguments(note), stacklevel=3)
        fitted = SparkDACClassifierModel(model)
        return self._copyValues(fitted)


class SparkDACClassifierModel(Model, DACParams, MLReadable, MLWritable):
    """Adds `rawPrediction`, `probability` and `prediction`. They are null for a malformed row."""

    def __init__(self, model: rules.Model, **params: Any) -> None:
        super().__init__(**params)
        self._model = model

    @classmethod
    def from_model_file(cls, path: str | os.PathLike[str]) -> "SparkDACClassifierModel":
        """Also from a pipeline's output folder."""
        model = load_model(model_path(path))
        for note in notes_before_use(model):
            warnings.warn(f"{path}, {note}", stacklevel=2)
        return cls(model, labelCol=model.description.label)

    def to_model_file(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that the `dac` commands read, to a path or a URL."""
        save_model(self._model, path)

    @property
    def classes(self) -> list[str]:
        """In the order of `probability`."""
        return BatchScorer(self._model).classes

    @property
    def numClasses(self) -> int:
        return len(self._model.classes)

    def write(self) -> DefaultParamsWriter:
        return _ModelWriter(self)

    @classmethod
    def read(cls) -> DefaultParamsReader:
        return _ModelReader(cls)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        added = [self.getRawPredictionCol(), self.getProbabilityCol(), self.getPredictionCol()]
        if taken := [name for name in added if name in dataset.columns]:
            raise DacError(f"The DataFrame has a column {taken[0]} already. Drop it, or name another output.")
        scorer = BatchScorer(self._model, tuple(dataset.columns), self._given("date_order"))
        scorer.check_columns()
        prepare_executors(dataset.sparkSession)
        rows, doubles = by_position(dataset), types.ArrayType(types.DoubleType())
        kinds = doubles, doubles, types.DoubleType() if scorer.has_numbered_classes else types.StringType()
        fields = [*rows.schema, *map(types.StructField, scorer.added_names, kinds)]
        scored = rows.mapInArrow(scorer, types.StructType(fields))
        *arrays, prediction = map(functions.col, scorer.added_names)
        outputs = [*(functions.when(one.isNotNull(), array_to_vector(one)) for one in arrays), prediction]
        named = [column.alias(name) for name, column in zip(added, outputs, strict=True) if name]
        return scored.select(*rows.columns, *named).toDF(*dataset.columns, *filter(None, added))


def _spark_of(storing: DefaultParamsWriter | DefaultParamsReader) -> Any:
    """Spark 3.5 takes only a context, which Spark Connect lacks."""
    return storing.sc if pyspark.__version__.startswith("3.") else storing.sparkSession


class _ModelWriter(DefaultParamsWriter):
    def saveImpl(self, path: str) -> None:
        text = model_bytes(self.instance._model).decode()
        self.saveMetadata(self.instance, path, _spark_of(self), {_MODEL_KEY: text})


class _ModelReader(DefaultParamsReader):
    def load(self, path: str) -> SparkDACClassifierModel:
        metadata = self.loadMetadata(path, _spark_of(self))
        if _MODEL_KEY not in metadata:
            raise DacError(f"{path} holds a {metadata['class']}. Load it with that class.")
        model = SparkDACClassifierModel(parse_model(metadata[_MODEL_KEY], path))._resetUid(metadata["uid"])
        self.getAndSetParams(model, metadata)
        return model
