"""Reads data frames and arrays by the rules that files are read by."""

import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.description import ORDER, Description
from dac_tasks.errors import DacError
from dac_tasks.reading.names import check_width, listing, positional_names, under_known_names, usable_names
from dac_tasks.reading.typed.arrays import table_of, value_text, whole_array
from dac_tasks.reading.typed.columns import NO_DATE, NO_NUMBER, ColumnTyper


def frame_columns(X: Any) -> dict[str, pa.Array]:
    """The columns of a pandas or Polars frame, an Arrow table, a 2D array, lists, or one row as a dict."""
    written, columns = _split(X)
    check_width("X", len(columns))
    names = usable_names([str(name) for name in written]) if written else positional_names(len(columns))
    arrays = {name: arrow_column(column, name) for name, column in zip(names, columns, strict=True)}
    if len({len(array) for array in arrays.values()}) > 1:
        raise DacError("The columns of X differ in length. Give each a value for every row.")
    return arrays


def training_columns(X: Any) -> dict[str, pa.Array]:
    """The numbers that pandas gives to columns with no names are no names."""
    columns = frame_columns(X)
    if _is_a(X, "pandas", "DataFrame") and list(X.columns) == list(range(len(columns))):
        return dict(zip(positional_names(len(columns)), columns.values(), strict=True))
    return columns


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
    if type(X).__module__.startswith("pyspark"):
        raise DacError(
            "X is a Spark DataFrame, and this estimator works in one process. Use SparkDACClassifier from "
            "dac_tasks.spark, or pass X.toArrow() if its rows fit in memory."
        )
    if isinstance(X, Mapping) and X and all(isinstance(value, Mapping) for value in X.values()):
        import pandas as pd  # whose `to_dict` gives {column: {index: value}}

        return _split(pd.DataFrame(X))
    if isinstance(X, Mapping):
        if nested := [name for name, value in X.items() if isinstance(value, Mapping)]:
            raise DacError(f"{nested[0]} in X is a dict, unlike the other values. Flatten it, or drop it.")
        is_row = not any(np.iterable(value) and not isinstance(value, str | bytes) for value in X.values())
        return list(X), [[value] if is_row else value for value in X.values()]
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


def arrow_column(column: Any, name: str) -> pa.Array:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return whole_array(column)
    if not np.iterable(column) or isinstance(column, str | bytes):
        raise DacError(f"{name} is one value where a column is expected. Give a value for every row.")
    if getattr(dtype := getattr(column, "dtype", None), "kind", "") == "c":
        raise DacError(f"Complex data not supported: the column {name} of X. Pass real numbers or text.")
    if type(dtype).__name__ == "SparseDtype":
        column = np.asarray(column)
    elif isinstance(column, np.ndarray) and column.dtype.kind in "mM":  # Arrow lacks NumPy's longer units
        column = column.astype(np.promote_types(column.dtype, f"{column.dtype.kind}8[s]"))
    try:
        array = whole_array(pa.array(column, from_pandas=True))
        # Among objects, Arrow takes some of pandas' durations for 0.
        if pa.types.is_duration(array.type) and getattr(dtype, "kind", "O") == "O":
            import pandas as pd

            array = pa.array(pd.to_timedelta(list(column)))
        return array
    except (pa.ArrowException, OverflowError, TypeError):  # values of several types
        values = [None if _is_null(value) else value for value in column]
    if all(isinstance(value, np.timedelta64 | None) for value in values):
        return arrow_column(np.array(values, "timedelta64[us]"), name)
    if all(value is None or _fits_a_float(value) for value in values):
        is_flag = set(values) <= {None, 0, 1} and any(isinstance(value, bool) for value in values)
        return pa.array([None if value is None else (bool if is_flag else float)(value) for value in values])
    return pa.array(map(value_text, values), pa.string())


def _fits_a_float(value: Any) -> bool:
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64)
    return is_number and (isinstance(value, float) or abs(value) < 2**53)


def _is_null(value: Any) -> bool:
    return not isinstance(value, str) and str(value) in ("NaT", "nan", "NaN", "<NA>")


def frame_rows(
    columns: Mapping[str, pa.Array],
    description: Description,
    needed: Sequence[str] | None = None,
    date_order: str | None = None,
) -> pa.Table:
    """
    Only the `needed` features, or for training all and any ORDER. Columns go by name, and by position if the
    frame or the training data had no names.
    """
    rows, reasons = typed_frame(columns, description, needed, date_order)
    if reasons:
        row, reason = min(reasons.items())
        remedy = " Mend it, or name the column in `categorical` when training."
        raise DacError(f"Row {row:,} of X: {reason}." + remedy * reason.endswith((NO_NUMBER, NO_DATE)))
    return rows


def typed_frame(
    columns: Mapping[str, pa.Array],
    description: Description,
    needed: Sequence[str] | None,
    date_order: str | None,
) -> tuple[pa.Table, dict[int, str]]:
    """All the rows, and by a row's position why it is malformed."""
    features = description.features if needed is None else needed
    fields = description.fields_of(features)
    if needed is None and description.order_by:
        features, fields = [*features, ORDER], [*fields, description.order_by]
    named = described_columns(columns, description)
    length = max(map(len, columns.values()), default=0)
    named = dict.fromkeys(description.optional, pa.nulls(length, pa.string())) | named
    if absent := [name for name in fields if name not in named]:
        raise DacError(
            f"X lacks the column{'s' * (len(absent) > 1)} {listing(absent)}. "
            f"It has {listing(list(columns))}. Add or rename what is missing."
        )
    typed, reasons = ColumnTyper(description, date_order=date_order)(named, fields)
    return table_of({name: typed[name] for name in features}, length), reasons


def described_columns(columns: Mapping[str, pa.Array], description: Description) -> dict[str, pa.Array]:
    return dict(zip(_described_names(list(columns), description), columns.values(), strict=True))


def described_keys(keys: Sequence[Any], description: Description) -> dict[str, Any]:
    """The key that each field has in a dict. There is none if the keys are too few or many positions."""
    check_width("X", len(keys))
    names = usable_names([str(key) for key in keys])
    if names == positional_names(len(names)) and len(names) != len(description.inputs):
        return {}
    return dict(zip(_described_names(names, description), keys, strict=True))


def _described_names(names: list[str], description: Description) -> list[str]:
    inputs = description.inputs
    trained_unnamed = set(inputs) <= set(positional_names(len(description.fields)))
    numbered = all(name.isdecimal() for name in names)
    own = [f"col{name}" for name in names]
    if trained_unnamed and numbered and description.version > 1 and set(inputs) & set(own):
        return own
    unnamed = names == positional_names(len(names))
    is_foreign = (trained_unnamed or numbered) and not set(names) & set(inputs)
    # Numbers that are neither the model's own nor those that pandas counts off are other columns.
    are_others = all(name.isdecimal() for name in inputs) and names != list(map(str, range(len(names))))
    if unnamed or (is_foreign and not are_others):
        orders = [inputs, description.feature_fields]
        if description.label in names:  # the whole of a training file that had no header
            orders.append(list(description.fields))
        for order in orders:
            if len(order) == len(names):
                return order
        raise DacError(
            f"X has {len(names)} features, but the model is expecting {len(inputs)} features as input: "
            f"{listing(inputs)}. Pass them in this order, or by name."
        )
    return under_known_names(names, description.fields)
