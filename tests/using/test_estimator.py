import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from using_helpers import PAPER, saved

from dac_tasks import DACClassifier, DacError
from dac_tasks.settings import specs_in


@parametrize_with_checks([DACClassifier()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def data():
    """Synthetic: red things, and old green ones, mostly leave."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "colour": random.choice(np.array(["red", "green", "blue", None]), 600),
            "shop": random.integers(0, 5, 600),
            "age": np.where(random.random(600) < 0.1, np.nan, random.integers(0, 80, 600)),
        }
    )
    leaves = ((X.colour == "red") | (X.colour == "green") & (X.age > 40)) ^ (random.random(600) < 0.05)
    return X, pd.Series(np.where(leaves, "leaves", "stays"), name="outcome")


@pytest.fixture(scope="module")
def fitted(data):
    return DACClassifier(categorical=["shop"]).fit(*data)


def test_arguments_are_the_settings():
    defaults = {name: spec.default for name, spec in specs_in("model").items()}
    assert DACClassifier().get_params() == defaults | dict.fromkeys(
        [
            "positive",
            "categorical",
            "numeric",
            "ignore",
            "dates",
            "missing",
            "date_order",
            "timezone",
            "order_by",
        ]
    )
    assert "min_support : a number" in DACClassifier.__doc__


def test_every_kind_of_frame_gives_the_same_model(data, fitted):
    X, y = data
    expected = fitted.predict_proba(X)
    for frame, labels in [
        (pl.from_pandas(X), pl.from_pandas(y)),
        (pa.Table.from_pandas(X), pa.chunked_array([pa.array(y)])),
        (X.to_numpy(), y.tolist()),
        (X.astype({"colour": "category"}), y.astype("category")),
    ]:
        np.testing.assert_allclose(fitted.predict_proba(frame), expected)
        np.testing.assert_allclose(
            DACClassifier(categorical=[1]).fit(frame, labels).predict_proba(X), expected
        )


def test_columns_are_matched_by_name(data, fitted):
    X, _ = data
    shuffled = X[["age", "shop", "colour"]].assign(extra=1, shop=X.shop.astype(float).astype(str))
    np.testing.assert_array_equal(fitted.predict_proba(shuffled), fitted.predict_proba(X))
    assert fitted.predict_proba(X[:0]).shape == (0, 2)
    with pytest.raises(DacError, match="lacks the column colour"):
        fitted.predict(X.drop(columns="colour"))


def test_rules_and_importances(fitted):
    assert list(fitted.rules_) == ["when", "label", "points", "support", "confidence", "chi2"]
    assert "colour=red" in fitted.rules_.when[0] and fitted.positive_ == "leaves"
    assert fitted.feature_names_in_[fitted.feature_importances_.argmax()] == "colour"


def test_model_selection_with_text_labels(data):
    pick = ColumnTransformer([("pick", "passthrough", ["colour", "age"])]).set_output(transform="pandas")
    pipeline = Pipeline([("pick", pick), ("dac", DACClassifier())])
    assert cross_val_score(pipeline, *data, cv=3, scoring="roc_auc").min() > 0.85
    search = GridSearchCV(pipeline, {"dac__preset": ["paper", "scorecard"]}, cv=2, error_score="raise")
    assert search.fit(*data).best_params_ == {"dac__preset": "scorecard"}
    assert set(search.predict(data[0])) == {"leaves", "stays"}


def test_it_trains_the_model_of_dac_fit(data, fitted, dac, tmp_path):
    X, y = data
    rows, ours, theirs = (tmp_path / name for name in ("rows.csv", "ours.json", "theirs.json"))
    X.join(y).to_csv(rows, index=False)
    fitted.save(str(ours))
    assert dac("fit", rows, "--model", theirs, "--categorical", "shop").status == 0
    expected = fitted.predict_proba(X)
    np.testing.assert_allclose(dac("score", ours, rows).column(), expected[:, 0])
    np.testing.assert_allclose(DACClassifier.load(theirs).predict_proba(X), expected)


@pytest.mark.parametrize("labels", [(10, 9), (True, False), ("10", "9"), (1.0, 0.0)])
def test_labels_keep_their_type_through_a_file(labels, data, tmp_path):
    X, y = data[0], np.where(data[1] == "leaves", *labels)
    model = DACClassifier(preset="paper", positive=labels[1], seed=3).fit(X, y)
    model.save(tmp_path / "model.json")
    loaded = DACClassifier.load(tmp_path / "model.json")
    assert loaded.classes_.tolist() == sorted(labels) and loaded.positive_ == labels[1] and loaded.seed == 3
    assert loaded.score(X, y) == model.score(X, y) > 0.75
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))


def test_the_vote_changes_without_fitting(tmp_path):
    model, row = DACClassifier.load(saved(PAPER, tmp_path)), {"colour": ["red"], "code": [7]}
    assert model.predict_proba(row)[0, 1] == pytest.approx(0.9)
    assert model.set_params(vote="min").predict_proba(row)[0, 1] == pytest.approx(0.6)


def test_faults_are_named(data):
    X, y = data
    with pytest.raises(DacError, match="row 1, which stands for a missing value"):
        DACClassifier().fit(X, y.where(y.index != 1))
    with pytest.raises(DacError, match="600 rows and y has 599"):
        DACClassifier().fit(X, y[1:])
    with pytest.raises(DacError, match="min_support"):
        DACClassifier(min_support=2).fit(X, y)


def test_the_import_is_light():
    heavy = "{'pyspark', 'airflow', 'numba', 'great_expectations', 'matplotlib'}"
    program = f"import sys; from dac_tasks import DACClassifier; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
