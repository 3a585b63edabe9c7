"""What the estimator is given beside X: labels, weights and groups."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, column_or_1d

from dac_tasks.description import GROUP, WEIGHT
from dac_tasks.errors import DacError
from dac_tasks.reading.typed.arrays import as_written, category_text, number_values
from dac_tasks.reading.typed.columns import weight_faults
from dac_tasks.reading.typed.frames import arrow_column
from dac_tasks.rules.model import Model


def role_columns(sample_weight: Any, groups: Any, rows: int) -> dict[str, pa.Array]:
    roles = {}
    for role, name, given in ((WEIGHT, "sample_weight", sample_weight), (GROUP, "groups", groups)):
        if given is None:
            continue
        if role == WEIGHT and np.isscalar(given):
            given = np.full(rows, given)
        if (shape := np.asarray(given).shape) != (rows,):
            raise DacError(f"{name} has the shape {shape}. Give one value for each of the {rows:,} rows.")
        values = as_written(arrow_column(given if np.iterable(given) else np.asarray(given), name))
        roles[role] = number_values(values)[0] if role == WEIGHT else category_text(values, marks=("",))
    if WEIGHT in roles and (faults := weight_faults(roles[WEIGHT], "sample_weight")):
        raise DacError(f"Row {min(faults):,}: {faults[min(faults)]}. Mend it, or leave the row out.")
    return roles


def read_labels(y: Any, rows: int, marks: tuple[str, ...] | None) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The distinct labels, the text of each as the reader would see it, and each row's position in them."""
    if y is None:
        raise DacError("DACClassifier requires y to be passed, but the target y is None.")
    values = column_or_1d(y, warn=True)
    if len(values) != rows or not rows:
        raise DacError(f"X has {rows:,} rows and y has {len(values):,}. Give rows, and a label for each.")
    coded = category_text(arrow_column(values, "y"), marks=marks)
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


def label_values(model: Model) -> np.ndarray:
    """A file holds labels as text. Whole numbers and Booleans come back as pandas would read them."""
    if not model.training.get("text_labels"):
        if set(model.classes) == {"false", "true"}:
            return np.array([label == "true" for label in model.classes])
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in model.classes):
            return np.array([int(label) for label in model.classes])
    return np.array(model.classes, dtype=object)
