"""Gradient boosting on the rows that DAC reads. Fitting and scoring include each peer's encoding."""

import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import Description
from dac_tasks.rules.encoding import encode, positions_in

TUNED = {"learning_rate": 0.03, "feature_fraction": 0.3}
TUNED_LEAST_COUNT = 10  # rarer categories are read as missing
MOST_TREES, PATIENCE = 5_000, 50
# For the larger tables: flights gets the deep trees.
DEEP = {"num_leaves": 255, "learning_rate": 0.1, "feature_fraction": 0.7, "num_iterations": 1_500}
WIDE = DEEP | {"num_leaves": 63, "learning_rate": 0.05}


def shared_data() -> Path:
    folder = Path(os.environ.get("DAC_SHARED", Path(__file__).resolve().parents[2] / "shared"), "data")
    if not folder.is_dir():
        sys.exit(f"{folder} is missing. Set DAC_SHARED to the folder that holds the public data as data/.")
    return folder


def package(name: str) -> Any:
    # Threads that spin while they wait make LightGBM many times slower whenever a core is busy.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    try:
        return importlib.import_module(name)
    except ImportError:
        sys.exit(f"This benchmark needs {name}. Install the project with its `bench` extra.")


class LightGBM:
    def __init__(
        self,
        rows: pa.Table,
        labels: np.ndarray,
        description: Description,
        tuned: dict[str, float] | None,
        increasing: Sequence[str] = (),
    ) -> None:
        lightgbm, classes = package("lightgbm"), int(labels.max()) + 1
        self._features, self._known = description.features, {}
        for name in description.named("categorical"):
            codes, values = encode(rows[name])
            counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
            self._known[name] = values.filter(counts >= (TUNED_LEAST_COUNT if tuned is TUNED else 1))
        matrix, categories = self._matrix(rows), [self._features.index(name) for name in self._known]
        task = {"objective": "binary"} if classes == 2 else {"objective": "multiclass", "num_class": classes}
        parameters = {**task, "verbose": -1, "seed": 0, "num_threads": os.cpu_count()}
        if increasing:
            parameters["monotone_constraints"] = [int(name in increasing) for name in self._features]
        if not tuned:
            self.booster = lightgbm.train(
                parameters, lightgbm.Dataset(matrix, labels, categorical_feature=categories)
            )
            return
        watched = np.arange(len(labels)) % 10 == 9
        training = lightgbm.Dataset(matrix[~watched], labels[~watched], categorical_feature=categories)
        self.booster = lightgbm.train(
            parameters | tuned,
            training,
            MOST_TREES,
            valid_sets=[training.create_valid(matrix[watched], labels[watched])],
            callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
        )

    def scores(self, rows: pa.Table, threads: int = 0) -> np.ndarray:
        """A line for each row and a column for each class."""
        shares = self.booster.predict(self._matrix(rows), num_threads=threads)
        return shares if shares.ndim == 2 else np.column_stack([1 - shares, shares])

    def _matrix(self, rows: pa.Table) -> np.ndarray:
        matrix = np.empty((rows.num_rows, len(self._features)), np.float32, order="F")
        for at, name in enumerate(self._features):
            if name in self._known:
                codes = positions_in(rows[name], self._known[name], unknown=-1, missing=-1)
                matrix[:, at] = np.where(codes < 0, np.nan, codes)
            else:
                matrix[:, at] = rows[name].to_numpy()
        return matrix


class CatBoost:
    """With its defaults."""

    def __init__(self, rows: pa.Table, labels: np.ndarray, description: Description) -> None:
        self._features, self._categories = description.features, description.named("categorical")
        self._model = package("catboost").CatBoostClassifier(verbose=False, allow_writing_files=False)
        self._model.fit(self._frame(rows), labels, cat_features=self._categories)

    def scores(self, rows: pa.Table) -> np.ndarray:
        return self._model.predict_proba(self._frame(rows))

    def _frame(self, rows: pa.Table) -> Any:
        texts = {name: pc.fill_null(rows[name].cast(pa.string()), "") for name in self._categories}
        return pa.table({name: texts.get(name, rows[name]) for name in self._features}).to_pandas()


def tuned_lightgbm(rows: pa.Table, labels: np.ndarray, description: Description) -> LightGBM:
    """`labels` are class numbers from 0. A tenth of the rows decide when to stop."""
    return LightGBM(rows, labels, description, TUNED)


def small_lightgbm(rows: pa.Table, labels: np.ndarray, description: Description) -> LightGBM:
    return LightGBM(rows, labels, description, WIDE | {"num_leaves": 31})


def large_lightgbm(rows: pa.Table, labels: np.ndarray, description: Description) -> LightGBM:
    return LightGBM(rows, labels, description, WIDE)


def deep_lightgbm(rows: pa.Table, labels: np.ndarray, description: Description) -> LightGBM:
    return LightGBM(rows, labels, description, DEEP)


def default_lightgbm(rows: pa.Table, labels: np.ndarray, description: Description) -> LightGBM:
    return LightGBM(rows, labels, description, None)
