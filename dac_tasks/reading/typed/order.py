"""Reads the column that orders the rows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.reading.typed.arrays import as_text, is_number_type, number_values
from dac_tasks.reading.typed.dates import Calendar, read_moments


def order_values(
    array: pa.Array, calendar: Calendar | None, decimal: str, marks: tuple[str, ...] | None
) -> tuple[pa.Array, np.ndarray, Calendar | None]:
    """
    Numbers, or with a calendar the seconds since 1970; the positions of the rows that hold something else;
    and the calendar, with any order of day and month that the dates have shown.
    """
    if calendar is None:
        return *number_values(array, decimal, marks), None
    if not (is_number_type(array.type) or pa.types.is_temporal(array.type)):  # a month is its first day
        array = pc.replace_substring_regex(as_text(array), r"^\s*(\d{4})[-/](\d\d)\s*$", r"\1-\2-01")
    moments = read_moments(array, calendar, marks)
    seconds = pa.array(moments.seconds, from_pandas=True)
    return seconds, np.flatnonzero(moments.faulty), calendar._replace(order=moments.order)
