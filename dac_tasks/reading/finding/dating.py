"""Which days a file holds: by its partition, else by its statistics, else by reading the day column."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.errors import DacError
from dac_tasks.reading.cells.columnar import DateStatistics
from dac_tasks.reading.cells.containers import COLUMNAR, container_of
from dac_tasks.reading.cells.viewing import SCANNED_ROWS, ViewedColumns, days_of
from dac_tasks.reading.finding.folders import folder_values
from dac_tasks.reading.finding.views import DayColumn, TableColumn, View
from dac_tasks.reading.lakehouse.contents import LiveFile
from dac_tasks.reading.names import listing, under_known_names
from dac_tasks.storage import Location


class FileDays(NamedTuple):
    days: frozenset[int]  # since 1970
    has_undated: bool


def held_by_table_file(file: LiveFile, own: TableColumn, column: DayColumn, wanted: range | None) -> FileDays:
    """Days outside those that are `wanted` may be left out, but for the file's first and last."""
    if own.name in file.view.partition:
        return _of_value(file.view.partition[own.name], own.type, column)
    is_temporal = pa.types.is_timestamp(own.type) or pa.types.is_date(own.type)
    bounds = [file.bounds(own) if is_temporal else None]
    if held := _by_bounds(bounds, column, wanted, may_be_deleted=bool(file.view.deletes)):
        return held
    view = dataclasses.replace(file.readable(), day_column=column)
    return _by_reading(ViewedColumns(view, container_of(view)))


def held_by_file(path: Location, column: DayColumn, wanted: range | None) -> FileDays:
    folders = folder_values(path)
    if (name := under_known_names([column.name], folders)[0]) in folders:
        return _of_value(folders[name], pa.string(), column)
    if (container := container_of(path)) not in COLUMNAR:
        raise DacError(
            f"--day-column needs a table, Parquet or ORC, and {path} is text. Save the rows as Parquet, or "
            "give each day a file of its own and leave out --day-column."
        )
    file = ViewedColumns(View(path.root, path.path, column), container)
    if file.day_name is None:
        raise DacError(
            f"--day-column names {column.name!r}, but {path} has no such column. "
            f"It has {listing([*file.schema.names, *folders], 50)}."
        )
    return _by_bounds(file.day_bounds() if container == "parquet" else [None], column, wanted) or _by_reading(
        file
    )


@functools.lru_cache(4096)
def _of_value(value: Any, kind: pa.DataType, column: DayColumn) -> FileDays:
    return _held(days_of(pa.array([value], kind), column))


def _held(days: np.ndarray) -> FileDays:
    is_undated = np.isnan(days)
    return FileDays(frozenset(np.unique(days[~is_undated]).astype(int).tolist()), bool(is_undated.any()))


def _by_bounds(
    groups: Sequence[DateStatistics | None],
    column: DayColumn,
    wanted: range | None,
    may_be_deleted: bool = False,
) -> FileDays | None:
    """None if they leave a wanted day in doubt."""
    known = [bounds for bounds in groups if bounds]
    if not known or len(known) < len(groups):
        return None
    ends = days_of(pa.concat_arrays([bounds.ends for bounds in known]), column).astype(int)
    sure = set() if may_be_deleted else set(ends.tolist())
    for low, high in ends.reshape(-1, 2).tolist():
        between = (
            range(max(low, wanted.start), min(high + 1, wanted.stop)) if wanted else range(low, high + 1)
        )
        if not sure.issuperset(between):
            return None
    return FileDays(frozenset(ends.tolist()), any(bounds.nulls for bounds in known))


def _by_reading(file: ViewedColumns) -> FileDays:
    found = [_held(file.days(values)) for (values,), _ in file.batches([file.day_name or ""], SCANNED_ROWS)]
    return FileDays(frozenset().union(*(one.days for one in found)), any(one.has_undated for one in found))
