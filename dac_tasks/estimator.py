"""DAC as a scikit-learn classifier. It trains in this process, and shares the pipeline's model file."""

from __future__ import annotations

import dataclasses
import os
import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, check_is_fitted, column_or_1d

from dac_tasks.artifacts.model_file import load_model, save_model
from dac_tasks.errors import DacError
from dac_tasks.reading.names import positional_names
from dac_tasks.reading.typed.frames import category_text, describe_frame, frame_columns, frame_rows
from dac_tasks.rules.importance import FIGURES, by_importance, column_importance, rule_record
from dac_tasks.rules.model import Model
from dac_tasks.settings import SPECS, Settings, specs_in

if TYPE_CHECKING:
    import pandas as pd

    from dac_tasks.rules.scoring import Scorer

_COLUMN_LISTS = ("categorical", "numeric", "ignore")
_ARGUMENTS = (*specs_in("model"), "positive", *_COLUMN_LISTS)

# scikit-learn reads an estimator's arguments from the signature of __init__, which a dataclass writes.
_Arguments: Any = dataclasses.make_dataclass(
    "_Arguments",
    [(name, Any, SPECS[name].default) for name in _ARGUMENTS],
    kw_only=True,
    eq=False,
    repr=False,
)


class DACClassifier(ClassifierMixin, BaseEstimator, _Arguments):
    """Readable rules from a pandas or Polars frame, an Arrow table or a NumPy array.

    Columns of a numeric type are numbers and all others categories; missing values need no filling.
    Named columns are matched by name. `categorical`, `numeric` and `ignore` also take lists.

    Attributes
    ----------
    classes_ : the labels, in the order of the columns of `predict_proba`.
    positive_ : the label that `dac score` calls `score`.
    rules_ : the rules as a pandas frame, most important first.
    feature_importances_ : each input column's share of the rules' importance.
    n_features_in_, feature_names_in_ : the input columns; the names only if they had any.

    Parameters
    ----------
    """

    def fit(self, X: Any, y: Any) -> Self:
        from dac_tasks.training import train

        settings = self._settings()
        columns = _columns(X)
        rows = len(next(iter(columns.values())))
        classes, texts, positions = _labels(y, rows)
        name = getattr(y, "name", None)
        description = describe_frame(columns, settings, name if isinstance(name, str) else "label")
        labels = pa.DictionaryArray.from_arrays(pa.array(positions, pa.int32()), pa.array(texts))
        table = frame_rows(columns, description).append_column(description.label, labels)
        model = train(table, description, settings, "The training data")
        if isinstance(classes[0], str):  # so that `load` does not take "1" for 1
            model = dataclasses.replace(model, training=model.training | {"text_labels": True})
        return self._adopt(model, classes, texts)

    def predict_proba(self, X: Any) -> np.ndarray:
        """A column for each of `classes_`. The paper preset's scores rank rows, and are not calibrated."""
        return self._scores(X)[:, self._class_positions]

    def predict(self, X: Any) -> np.ndarray:
        # In the model's own order of classes, so that a tie falls as it does in `dac score`.
        best = self._scores(X).argmax(axis=1)
        return self.classes_[np.argsort(self._class_positions)[best]]

    @property
    def rules_(self) -> pd.DataFrame:
        import pandas as pd

        model = self._model()
        records = [rule_record(rule) for rule in by_importance(model)]
        figures = [name for name in FIGURES if name != "points" or model.preset == "scorecard"]
        frame = pd.DataFrame(records, columns=["when", "label", *figures]).astype(
            dict.fromkeys(figures, float)
        )
        labels = {model.classes[at]: self.classes_[own] for own, at in enumerate(self._class_positions)}
        return frame.assign(when=frame["when"].map(" and ".join), label=frame["label"].map(labels))

    @property
    def feature_importances_(self) -> np.ndarray:
        shares = column_importance(self._model())
        return np.array([shares.get(name, 0.0) for name in _input_names(self._model())])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model file that the `dac` commands and the pipeline read."""
        save_model(self._model(), Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A fitted estimator from a model file, or from a pipeline's output folder."""
        from dac_tasks.artifacts.published import model_path

        model = load_model(model_path(Path(path)))
        trained = model.training.get("settings")
        known = (
            {name: trained[name] for name in _ARGUMENTS if name in trained}
            if isinstance(trained, dict)
            else {}
        )
        own = {"preset": model.preset, "vote": model.vote, "measure": model.measure}
        values = _label_values(model)
        order = np.argsort(values)
        return cls(**known | own)._adopt(model, values[order], [model.classes[at] for at in order])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def _settings(self) -> Settings:
        given = self.get_params()
        for name in _COLUMN_LISTS:
            if not isinstance(given[name], str) and np.iterable(given[name]):
                given[name] = list(given[name])
        return Settings(**{name: given[name] for name in _ARGUMENTS})

    def _adopt(self, model: Model, classes: np.ndarray, texts: list[str]) -> Self:
        from dac_tasks.rules.scoring import Scorer

        self._scorer: Scorer = Scorer(model)
        self._class_positions = [model.classes.index(text) for text in texts]
        self._needed = model.columns
        self.classes_ = classes
        self.positive_ = classes[texts.index(model.positive)]
        names = _input_names(model)
        self.n_features_in_ = len(names)
        if not set(names) <= set(positional_names(len(model.description.fields))):
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _model(self) -> Model:
        """With the current `vote` and `measure`, which can be set without fitting again."""
        check_is_fitted(self)
        model = self._scorer.model
        voting = {name: SPECS[name].parse(name, getattr(self, name)) for name in ("vote", "measure")}
        if model.preset != "paper" or all(getattr(model, name) == value for name, value in voting.items()):
            return model
        return dataclasses.replace(model, **voting)

    def _scores(self, X: Any) -> np.ndarray:
        from dac_tasks.rules.scoring import Scorer

        model = self._model()
        scorer = self._scorer if model is self._scorer.model else Scorer(model)
        columns = _columns(X)
        widths = (self.n_features_in_, len(model.description.features))
        if list(columns) == positional_names(len(columns)) and len(columns) not in widths:
            raise DacError(
                f"X has {len(columns)} features, but DACClassifier is expecting {self.n_features_in_} "
                "features as input. Pass the columns in the order of training, or by name."
            )
        return scorer.scores(frame_rows(columns, model.description, self._needed))


if DACClassifier.__doc__:
    DACClassifier.__doc__ += "".join(
        f"{name} : {SPECS[name].allowed}, default={SPECS[name].default!r}\n"
        f"{textwrap.fill(SPECS[name].help, 100, initial_indent=' ' * 8, subsequent_indent=' ' * 8)}\n    "
        for name in _ARGUMENTS
    )


def _input_names(model: Model) -> list[str]:
    return model.description.named("categorical", "numeric", "ignored")


def _columns(X: Any) -> dict[str, pa.ChunkedArray]:
    columns = frame_columns(X)
    if not columns:
        # The words that scikit-learn's own estimators use.
        raise DacError(f"X has 0 feature(s) (shape={np.shape(X)}) while a minimum of 1 is required.")
    return columns


def _labels(y: Any, rows: int) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The distinct labels, the text of each as the reader would see it, and each row's position in them."""
    if y is None:
        raise DacError("DACClassifier requires y to be passed, but the target y is None.")
    values = column_or_1d(y, warn=True)
    if len(values) != rows or not rows:
        raise DacError(f"X has {rows:,} rows and y has {len(values):,}. Give rows, and a label for each.")
    coded = category_text(frame_columns({"y": values})["y"])
    if coded.null_count:
        row = int(coded.is_null().to_numpy(zero_copy_only=False).argmax())
        raise DacError(
            f"y holds {values[row]!r} in row {row:,}, which stands for a missing value (NaN). "
            "Leave out the rows with no label, or rename that class."
        )
    if values.dtype == object and not all(isinstance(value, str) for value in values):
        values = np.array(values.tolist())  # numbers get their own type, and a mixture becomes text
    _, firsts, codes = np.unique(coded.indices.to_numpy(), return_index=True, return_inverse=True)
    if values.dtype.kind == "f":
        assert_all_finite(values, input_name="y")
        check_classification_targets(values)
    order = np.argsort(values[firsts])
    return values[firsts[order]], coded.take(firsts[order]).to_pylist(), np.argsort(order)[codes]


def _label_values(model: Model) -> np.ndarray:
    """A file holds labels as text. Whole numbers and Booleans come back as pandas would read them."""
    if not model.training.get("text_labels"):
        if set(model.classes) == {"false", "true"}:
            return np.array([label == "true" for label in model.classes])
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in model.classes):
            return np.array([int(label) for label in model.classes])
    return np.array(model.classes, dtype=object)
