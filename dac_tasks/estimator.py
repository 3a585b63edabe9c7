"""DAC as a scikit-learn classifier. It trains in this process, and shares the pipeline's model file."""

from __future__ import annotations

import dataclasses
import os
import textwrap
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from dac_tasks.artifacts.model_file import load_model, model_bytes, save_model
from dac_tasks.artifacts.pickles import MODEL_FILE, take_model
from dac_tasks.description import Description
from dac_tasks.errors import DacError
from dac_tasks.modelling.starting import Given, idle_notes
from dac_tasks.modelling.targets import label_values, read_labels, role_columns
from dac_tasks.reading.guessing.describe import describe_frame
from dac_tasks.reading.guessing.summary import cautions, column_lines
from dac_tasks.reading.names import positional_names, under_known_names
from dac_tasks.reading.typed.frames import (
    described_columns,
    frame_columns,
    frame_rows,
    training_columns,
)
from dac_tasks.reading.typed.values import missing_marks
from dac_tasks.rules.conditions.spans import spans_text
from dac_tasks.rules.evidence.stated import stated_auroc
from dac_tasks.rules.model import Model
from dac_tasks.rules.profile.edits import notes_before_use
from dac_tasks.rules.review.effects import check_scorecard, column_importance, effects_of
from dac_tasks.rules.review.importance import FIGURES, by_importance, decisions_in, rule_record
from dac_tasks.rules.review.sizes import no_signal_notes
from dac_tasks.settings import ESTIMATOR_SETTINGS, SPECS, Settings, as_arguments

if TYPE_CHECKING:
    import pandas as pd

    from dac_tasks.rules.scoring import Scorer

_UNFITTED_START = (
    "from_model is a %(name)s that is not fitted. Cloning, as in a search, leaves it so: "
    "save the model, and give its path."
)
_BUILT = ("_scorer", "_single_rows", "_needed")

# scikit-learn reads an estimator's arguments from the signature of __init__, which a dataclass writes.
_Arguments: Any = dataclasses.make_dataclass(
    "_Arguments",
    [(name, Any, SPECS[name].default) for name in ESTIMATOR_SETTINGS],
    kw_only=True,
    eq=False,
    repr=False,
)


class Contributions(NamedTuple):
    """The arguments of a `shap.Explanation`. Beyond two classes, the values have a last axis of classes."""

    values: np.ndarray  # a line for each row, and a column for each input column
    base_values: np.ndarray  # for each row, the typical row's total
    data: np.ndarray  # the inputs as they were given; None for one that is absent
    feature_names: list[str]


class DACClassifier(ClassifierMixin, BaseEstimator, _Arguments):
    """Readable rules from a pandas or Polars frame, an Arrow table or a NumPy array.

    Columns are read as a file's are; missing values need no filling. Named columns are matched by name,
    and one row may be given as a dict. The settings that list columns or marks also take lists, and
    `from_model` also takes a fitted estimator.

    Attributes
    ----------
    classes_ : the labels, in the order of the columns of `predict_proba`.
    positive_ : the label that `dac score` calls `score`.
    detected_ : what the columns were taken for, as lines of text.
    held_out_ : a scorecard's AUROC on rows that its fit held out: the latest ones, with `order_by`.
    cutoff_ : the score of `positive_` from which `predict` gives it; None for the likeliest class.
    rules_ : the rules as a pandas frame, most important first.
    effects_ : a scorecard's points by column, pair and conjunction, as a pandas frame.
    feature_importances_ : each input column's share of the model's importance.
    n_features_in_, feature_names_in_ : the input columns; the names only if they had any.

    Parameters
    ----------
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """A row stands for as many as its `sample_weight` says. No hold-out parts one of the `groups`."""
        from dac_tasks.modelling.training import train

        settings = self._settings()
        columns, given = _checked(training_columns(X), X), self._given()
        if earlier := given and given.model.description:
            columns = dict(zip(_known_names(list(columns), earlier), columns.values(), strict=True))
        rows = len(next(iter(columns.values())))
        classes, texts, positions = read_labels(y, rows, missing_marks(settings.missing))
        labels = pa.DictionaryArray.from_arrays(pa.array(positions, pa.int32()), pa.array(texts))
        roles, name = role_columns(sample_weight, groups, rows), getattr(y, "name", None)
        description = describe_frame(
            columns, roles, name if isinstance(name, str) else "", labels, settings, earlier
        )
        table = frame_rows(columns, description, date_order=settings.date_order)
        for added, column in {description.label: labels, **roles}.items():
            table = table.append_column(added, column)
        said = cautions(description)
        model = train(table, description, settings, "The training data", tell=said.append, given=given)
        for line in (*said, *no_signal_notes(model), *idle_notes(model)):
            # What a scorecard has dealt with is no cause for a warning.
            if settings.preset == "paper" or not line.startswith(("Copies:", "Weights:")):
                warnings.warn(as_arguments(line), stacklevel=2)
        if isinstance(classes[0], str):  # so that `load` does not take "1" for 1
            model = dataclasses.replace(model, training=model.training | {"text_labels": True})
        return self._adopt(model, classes, texts)

    def predict_proba(self, X: Any) -> np.ndarray:
        """A column for each of `classes_`. The paper preset's scores rank rows, and are not calibrated."""
        return self._scores(X)[:, self._class_positions]

    def predict(self, X: Any) -> np.ndarray:
        # In the model's own order of classes, so that a tie falls as it does in `dac score`.
        best = self._model().predictions(self._scores(X))
        return self.classes_[np.argsort(self._class_positions)[best]]

    def contributions(self, X: Any) -> Contributions:
        """
        What each column adds to the log-odds of `positive_`, or beyond two classes to each class's total,
        against the typical row. Of a conjunction, each column gets what its own part changes with the others
        at their means, and an equal share of the rest.
        """
        from dac_tasks.rules.review.contributions import by_input

        check_scorecard(model := self._model(), "The model", "contributions")
        columns, rows = self._rows(X)
        values, typical = by_input(self._scorer, rows)
        chosen = self._class_positions if len(model.classes) > 2 else 0
        names, given = model.description.inputs, described_columns(columns, model.description)
        data = np.full((rows.num_rows, len(names)), None, object)
        for place, name in enumerate(names):
            if name in given:
                data[:, place] = given[name].to_pandas().to_numpy(object)
        return Contributions(
            values[..., chosen], np.tile(typical, (rows.num_rows, 1))[:, chosen], data, names
        )

    def reasons(self, X: Any, count: int = 3) -> pd.DataFrame:
        """The columns that raise each row's score most above the typical row's, as `dac score` words them."""
        from dac_tasks.rules.review.reasons import Reasons, check_reasons

        check_reasons(self._model(), count, "The model")
        _, rows = self._rows(X)
        found = Reasons(self._scorer, count).of(rows, self._scorer.cells_of(rows)) if count else {}
        frame = pa.table(found).to_pandas()
        return frame.set_axis(X.index) if count and isinstance(X, type(frame)) else frame

    @property
    def effects_(self) -> pd.DataFrame:
        import pandas as pd

        if (model := self._model()).preset != "scorecard":
            raise AttributeError(
                "effects_ is only for the scorecard preset: the paper's vote adds nothing up."
            )
        lines = [
            (effect.name, self._labels()[effect.label], spans_text(spans), points, rows, rate)
            for effect in effects_of(model)
            for spans, points, _, rows, rate in effect.lines
        ]
        return pd.DataFrame(lines, columns=["effect", "label", "when", "points", "rows", "rate"])

    @property
    def held_out_(self) -> dict[str, Any] | None:
        stated = stated_auroc(self._model())
        return stated._asdict() if stated else None

    @property
    def cutoff_(self) -> float | None:
        return self._model().cutoff

    @property
    def detected_(self) -> list[str]:
        return list(map(as_arguments, column_lines(self._model().description)))

    @property
    def rules_(self) -> pd.DataFrame:
        import pandas as pd

        model = self._model()
        records = [rule_record(rule) for rule in by_importance(model)]
        figures = [name for name in FIGURES if name != "points" or model.preset == "scorecard"]
        frame = pd.DataFrame(records, columns=["when", "label", *figures, *decisions_in(model)]).astype(
            dict.fromkeys(figures, float)
        )
        return frame.assign(when=frame["when"].map(" and ".join), label=frame["label"].map(self._labels()))

    @property
    def feature_importances_(self) -> np.ndarray:
        description = self._model().description
        shares = dict.fromkeys(description.inputs, 0.0)
        for feature, share in column_importance(self._model()).items():
            shares[description.field_of(feature)] += share
        return np.array(list(shares.values()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model file that the `dac` commands and the pipeline read, to a path or a URL."""
        save_model(self._model(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A fitted estimator from a model file, or from a pipeline's output folder."""
        from dac_tasks.artifacts.published import model_path

        model = load_model(model_path(path))
        for note in notes_before_use(model):
            warnings.warn(f"{path}, {note}", stacklevel=2)
        trained = model.training.get("settings")
        known = (
            {name: trained[name] for name in ESTIMATOR_SETTINGS if name in trained}
            if isinstance(trained, dict)
            else {}
        )
        own = {"preset": model.preset, "vote": model.vote, "measure": model.measure}
        known["order_by"] = model.description.order_by
        values = label_values(model)
        order = np.argsort(values)
        return cls(**known | own)._adopt(model, values[order], [model.classes[at] for at in order])

    def __getstate__(self) -> dict[str, Any]:
        """It holds the model file's text, which every later release opens, and no other class of DAC."""
        state = {name: value for name, value in super().__getstate__().items() if name not in _BUILT}
        if hasattr(self, "_scorer"):
            state[MODEL_FILE] = model_bytes(self._scorer.model).decode()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        model = take_model(state)
        super().__setstate__({name: SPECS[name].default for name in ESTIMATOR_SETTINGS} | state)
        if model:
            self._build_scorers(model)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def _settings(self) -> Settings:
        given = self.get_params(deep=False)
        if isinstance(self.from_model, DACClassifier):
            given["from_model"] = "an estimator"
        return Settings(**{name: given[name] for name in ESTIMATOR_SETTINGS})

    def _given(self) -> Given | None:
        from dac_tasks.artifacts.published import model_path

        if isinstance(self.from_model, DACClassifier):
            check_is_fitted(self.from_model, msg=_UNFITTED_START)
            return Given(self.from_model._model(), "from_model")
        if not self.from_model:
            return None
        return Given(load_model(model_path(self.from_model), needs_points=False), str(self.from_model))

    def _adopt(self, model: Model, classes: np.ndarray, texts: list[str]) -> Self:
        self._build_scorers(model)
        self._class_positions = [model.classes.index(text) for text in texts]
        self.classes_ = classes
        self.positive_ = classes[texts.index(model.positive)]
        names = model.description.inputs
        self.n_features_in_ = len(names)
        if not set(names) <= set(positional_names(len(model.description.fields))):
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _build_scorers(self, model: Model) -> None:
        from dac_tasks.modelling.single_rows import SingleRows
        from dac_tasks.rules.scoring import Scorer

        self._scorer: Scorer = Scorer(model)
        self._single_rows, self._needed = SingleRows(self._scorer), model.columns

    def _model(self) -> Model:
        """With the current `vote` and `measure`, which can be set without fitting again."""
        if not hasattr(self, "_scorer"):  # the check takes as long as scoring a row
            check_is_fitted(self)
        model = self._scorer.model
        voting = {name: SPECS[name].parse(name, getattr(self, name)) for name in ("vote", "measure")}
        if model.preset != "paper" or all(getattr(model, name) == value for name, value in voting.items()):
            return model
        return dataclasses.replace(model, **voting)

    def _labels(self) -> dict[str, Any]:
        """By their text in the model."""
        return {
            self._scorer.model.classes[at]: self.classes_[own] for own, at in enumerate(self._class_positions)
        }

    def _scores(self, X: Any) -> np.ndarray:
        from dac_tasks.rules.scoring import Scorer

        model = self._model()
        scorer = self._scorer if model is self._scorer.model else Scorer(model)
        cells = self._single_rows.cells_of(X, self._date_order()) if isinstance(X, dict) else None
        return scorer.scores(self._rows(X, stacklevel=4)[1]) if cells is None else scorer.scores_of(cells)

    def _date_order(self) -> str | None:
        return SPECS["date_order"].parse("date_order", self.date_order)

    def _rows(self, X: Any, stacklevel: int = 3) -> tuple[dict[str, pa.Array], pa.Table]:
        """The columns as they are given, and the features that the rules test."""
        scorer, model = self._scorer, self._scorer.model
        columns = _checked(frame_columns(X), X)
        widths = (self.n_features_in_, len(model.description.feature_fields))
        if list(columns) == positional_names(len(columns)) and len(columns) not in widths:
            raise DacError(
                f"X has {len(columns)} features, but DACClassifier is expecting {self.n_features_in_} "
                "features as input. Pass the columns in the order of training, or by name."
            )
        rows = frame_rows(columns, model.description, self._needed, self._date_order())
        for notice in scorer.notices.of(scorer.notices.counts(rows)):
            warnings.warn(notice, stacklevel=stacklevel)
        return columns, rows


if DACClassifier.__doc__:
    DACClassifier.__doc__ += "".join(
        f"{name} : {SPECS[name].allowed}, default={SPECS[name].default!r}\n"
        f"{textwrap.fill(SPECS[name].help, 100, initial_indent=' ' * 8, subsequent_indent=' ' * 8)}\n    "
        for name in ESTIMATOR_SETTINGS
    )


def _known_names(names: list[str], earlier: Description) -> list[str]:
    """Columns without names are the starting model's, in its order."""
    if names == positional_names(len(names)) and len(names) == len(earlier.inputs):
        return earlier.inputs
    return under_known_names(names, earlier.inputs)


def _checked(columns: dict[str, pa.Array], X: Any) -> dict[str, pa.Array]:
    if not columns:
        # The words that scikit-learn's own estimators use.
        raise DacError(f"X has 0 feature(s) (shape={np.shape(X)}) while a minimum of 1 is required.")
    return columns
