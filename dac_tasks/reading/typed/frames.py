"""Reads data frames and arrays by the rules that files are read by."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description, Kind
from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.kinds import declared_kinds
from dac_tasks.reading.names import check_width, listing, positional_names, under_known_names, usable_names
from dac_tasks.reading.typed.arrays import (
    as_text,
    category_text,
    is_number_type,
    number_values,
    table_of,
    value_text,
)
from dac_tasks.settings import Settings

__all__ = ["category_text", "describe_frame", "frame_columns", "frame_rows"]


def frame_columns(X: Any) -> dict[str, pa.ChunkedArray]:
    """The columns of a pandas or Polars frame, an Arrow table, a 2D array, or lists of rows or columns."""
    written, columns = _split(X)
    check_width("X", len(columns))
    named = any(isinstance(name, str) for name in written)
    names = usable_names([str(name) for name in written]) if named else positional_names(len(columns))
    arrays = {name: _arrow_column(column, name) for name, column in zip(names, columns, strict=True)}
    if len({len(array) for array in arrays.values()}) > 1:
        raise DacError("The columns of X differ in length. Give each a value for every row.")
    return arrays


def _is_a(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller does not use."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _split(X: Any) -> tuple[list[Any], list[Any]]:
    if _is_a(X, "pandas", "DataFrame"):
        return list(X.columns), [X.iloc[:, place] for place in range(X.shape[1])]
    if _is_a(X, "polars", "LazyFrame"):
        X = X.collect()
    if _is_a(X, "polars", "DataFrame"):
        X = X.to_arrow()
    if isinstance(X, pa.Table | pa.RecordBatch):
        return X.column_names, X.columns
    if _is_a(X, "scipy.sparse", "sparray") or _is_a(X, "scipy.sparse", "spmatrix"):
        raise DacError(
            "X is a sparse matrix, which is not supported. Pass the columns before one-hot encoding."
        )
    if isinstance(X, Mapping):
        return list(X), list(X.values())
    if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        names = list(dict.fromkeys(name for row in X for name in row))
        return names, [[row.get(name) for row in X] for name in names]
    # As objects, or NumPy would turn the numbers of a mixed list into text.
    dtype = object if isinstance(X, list | tuple) else None
    array = X if isinstance(X, np.ma.MaskedArray) else np.asarray(X, dtype=dtype)
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim != 2:
        raise DacError(
            f"Expected a 2D table of equally long rows, but X has the shape {array.shape}. "
            "Reshape your data: X.reshape(-1, 1) for one column, X.reshape(1, -1) for one row."
        )
    return [], list(array.T)


def _arrow_column(column: Any, name: str) -> pa.ChunkedArray:
    if isinstance(column, pa.ChunkedArray):
        return column
    if getattr(getattr(column, "dtype", None), "kind", "") == "c":
        raise DacError(f"Complex data not supported: the column {name} of X. Pass real numbers or text.")
    try:
        array = column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # values of several types
        array = pa.array(
            [None if str(value) == "NaT" else value_text(value) for value in column], pa.string()
        )
    if isinstance(array, pa.ChunkedArray):
        return array
    return pa.chunked_array([array])


def describe_frame(
    columns: Mapping[str, pa.ChunkedArray], settings: Settings, label_name: str = "label"
) -> Description:
    """Numeric types are numbers and all others categories, unless the settings say otherwise."""
    fields: dict[str, Kind] = {
        name: "numeric" if is_number_type(column.type) else "categorical" for name, column in columns.items()
    }
    fields |= declared_kinds(settings, list(columns), "X")
    fields[usable_names([*columns, label_name or "label"])[-1]] = "label"
    description = Description("table", fields)
    if not description.features:
        raise DacError("X has no column to learn from. Give it at least one that `ignore` does not name.")
    return description


def frame_rows(
    columns: Mapping[str, pa.ChunkedArray], description: Description, needed: Sequence[str] | None = None
) -> pa.Table:
    """The features (or only `needed`) by name; by position if the frame or the training data had no names."""
    features = description.features if needed is None else needed
    named = dict(zip(_described_names(list(columns), description), columns.values(), strict=True))
    if absent := [name for name in features if name not in named]:
        raise DacError(
            f"X lacks the column{'s' * (len(absent) > 1)} {listing(absent)}. "
            f"It has {listing(list(columns))}. Add or rename what is missing."
        )
    typed = {
        name: _numbers(named[name], name)
        if description.fields[name] == "numeric"
        else category_text(named[name])
        for name in features
    }
    return table_of(typed, max(map(len, columns.values()), default=0))


def _described_names(names: list[str], description: Description) -> list[str]:
    unlabelled = description.named("categorical", "numeric", "ignored")
    trained_unnamed = set(unlabelled) <= set(positional_names(len(description.fields)))
    if names == positional_names(len(names)) or (trained_unnamed and not set(names) & set(unlabelled)):
        orders = [unlabelled, description.features]
        if description.label in names:  # the whole of a training file that had no header
            orders.append(list(description.fields))
        for order in orders:
            if len(order) == len(names):
                return order
        raise DacError(
            f"X has {len(names)} features, but the model is expecting {len(unlabelled)} features as input: "
            f"{listing(unlabelled)}. Pass them in this order, or by name."
        )
    return under_known_names(names, description.fields)


def _numbers(column: pa.ChunkedArray, name: str) -> pa.Array:
    numbers, faulty = number_values(column)
    if len(faulty):
        text = as_text(column.take(faulty[:1]).combine_chunks())[0].as_py()
        raise DacError(
            f"The column {name} of X is numeric, but row {faulty[0]:,} holds {text!r}, "
            "which is not a number. Mend it, or name the column in `categorical` when training."
        )
    return numbers
