import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dac_tasks.errors import DacError
from dac_tasks.reading.guessing.describe import describe_frame
from dac_tasks.reading.typed.arrays import category_text
from dac_tasks.reading.typed.frames import frame_columns, frame_rows
from dac_tasks.settings import Settings

COLUMNS = {"town": ["Ulm", None, "Ulm "], "size": [1, 2.5, None]}
TYPED = {"town": ["Ulm", None, "Ulm"], "size": [1, 2.5, None]}
AS_ROWS = [list(row) for row in zip(*COLUMNS.values(), strict=True)]


def described(columns, **settings):
    labels = pa.array(["yes"] * len(next(iter(columns.values()))))
    return describe_frame(columns, {}, "label", labels, Settings(**settings))


DESCRIPTION = described(frame_columns(COLUMNS))


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame(COLUMNS, index=[7, 8, 9]),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).astype({"town": "category"}),
        pl.DataFrame(COLUMNS, strict=False),
        pl.DataFrame(COLUMNS, strict=False).cast({"town": pl.Categorical}),
        pa.table(COLUMNS),
        pa.concat_tables([pa.table(COLUMNS)[:1], pa.table(COLUMNS)[1:]]),
        np.array(AS_ROWS, dtype=object),
        AS_ROWS,
        pa.table(COLUMNS).to_pylist(),
    ],
)
def test_every_kind_of_frame_gives_the_same_rows(X):
    columns = frame_columns(X)
    assert list(described(columns).fields.values()) == ["categorical", "numeric", "label"]
    assert frame_rows(columns, DESCRIPTION).to_pydict() == TYPED


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([7, 7.0, "7", "7.0", None, float("nan"), pd.NA], ["7"] * 4 + [None] * 3),
        ([0.0, -0.0, 1e15, 0.1], ["0", "0", "1000000000000000", "0.1"]),
        (np.array([0.1, 7], np.float32), ["0.1", "7"]),
        ([2**62 + 1, 2**70], [str(2**62 + 1), str(2**70)]),
        ([Decimal("7.00"), Decimal("0.50"), Decimal("70")], ["7", "0.5", "70"]),
        ([True, False], ["true", "false"]),
        (
            pd.Series(pd.to_datetime(["2026-03-01 00:00", "2026-03-01 10:30"])),
            ["2026-03-01", "2026-03-01 10:30:00"],
        ),
        ([datetime.date(2026, 3, 1)], ["2026-03-01"]),
        ([None, None], [None, None]),
    ],
)
def test_values_become_the_text_that_a_file_would_hold(values, texts):
    column = category_text(frame_columns({"a": values})["a"])
    assert column.to_pylist() == texts
    assert len(column.dictionary) == len(set(texts) - {None})


def test_names_go_before_order():
    columns = frame_columns({"extra": [0, 0, 0], "size": ["1", "2.5", "?"], "town": COLUMNS["town"]})
    assert frame_rows(columns, DESCRIPTION).to_pydict() == TYPED
    assert frame_rows(columns, DESCRIPTION, needed=[]).num_rows == 3


def test_a_feature_may_be_called_label():
    description = described(frame_columns({"label": [1], "b": [2]}), categorical="1")
    assert description.fields == {"label": "numeric", "b": "categorical", "label_2": "label"}


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ({"town": ["Ulm"]}, "lacks the column size"),
        ({"town": ["Ulm"], "size": ["big"]}, "Row 0 of X: size is 'big'"),
        (np.zeros((2, 3)), "X has 3 features"),
        ([1, 2], "Reshape your data"),
        ([[1, 2], [3]], "equally long rows"),
        (np.ones((2, 2), complex), "Complex data"),
    ],
)
def test_unusable_frames(X, message):
    with pytest.raises(DacError, match=message):
        frame_rows(frame_columns(X), DESCRIPTION)
