"""Reads a columnar file through its view: the table's columns, the live rows, and those of one day."""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.reading.cells.columnar import (
    Columnar,
    ColumnBatch,
    DateStatistics,
    ParquetColumns,
    as_instants,
    stored_columns,
)
from dac_tasks.reading.cells.containers import Section, container_of
from dac_tasks.reading.finding.views import DayColumn, TableColumn, View
from dac_tasks.reading.names import under_known_names
from dac_tasks.reading.typed.arrays import is_text_type
from dac_tasks.reading.typed.dates import DAY, Calendar, read_moments
from dac_tasks.storage import Location

SCANNED_ROWS = 1 << 20  # a cap on a batch of one or two columns
_FIELD_IDS = (b"PARQUET:field_id", b"iceberg.id")


def open_columnar(path: Location, container: str) -> Columnar:
    return ViewedColumns(path, container) if isinstance(path, View) else stored_columns(path, container)


def days_of(values: pa.Array, column: DayColumn) -> np.ndarray:
    """Since 1970. NaN where a value is missing, or is no date."""
    calendar = Calendar(column.zone, column.date_order, is_given=column.date_order is not None)
    return np.floor(read_moments(values, calendar).seconds / DAY)


class ViewedColumns:
    def __init__(self, view: View, container: str) -> None:
        self._view, self._file = view, stored_columns(view, container)
        self.schema, self.instants = self._file.schema, self._file.instants
        self._stored: dict[str, str | None] = {name: name for name in self.schema.names}
        if view.snapshot:
            self._stored = _stored_names(view.columns, self._file.schema)
            self.schema, self.instants = pa.schema([column[:2] for column in view.columns]), []
        # A file that lacks the day column has its day in its folder's name.
        named = under_known_names([view.day_column.name], self._stored)[0] if view.day_column else None
        self.day_name = named if named in self._stored else None

    @property
    def group_rows(self) -> list[int]:
        return self._file.group_rows

    def batches(
        self, names: Sequence[str] | None, most_rows: int, section: Section | None = None
    ) -> Iterator[ColumnBatch]:
        names = self.schema.names if names is None else names
        day_name = self.day_name if self._view.day is not None else None
        needed = list(dict.fromkeys([*names, *filter(None, [day_name])]))
        stored = [own for name in needed if (own := self._stored[name]) is not None]
        for own_section in self._sections(section) if day_name else [section]:
            for arrays, lines in self._file.batches(stored, most_rows, own_section):
                read = dict(zip(stored, arrays, strict=True))
                columns = {name: self._column(name, read, len(lines)) for name in needed}
                kept = self._is_live(lines)
                if day_name:
                    kept &= self.days(columns[day_name]) == self._view.day
                if kept.all():
                    yield ColumnBatch([columns[name] for name in names], lines)
                elif kept.any():
                    yield ColumnBatch([_filtered(columns[name], kept) for name in names], lines[kept])

    def days(self, values: pa.Array) -> np.ndarray:
        assert self._view.day_column
        return days_of(
            as_instants(values) if self.day_name in self.instants else values, self._view.day_column
        )

    def day_bounds(self) -> list[DateStatistics | None]:
        """For each group of rows."""
        stored = self._stored[self.day_name or ""]
        return self._file.group_bounds(stored) if stored else [None] * len(self.group_rows)

    def _sections(self, within: Section | None) -> Iterator[Section | None]:
        """Of the groups that may hold the day."""
        if not isinstance(self._file, ParquetColumns):
            yield within
            return
        bounds, firsts = self.day_bounds(), np.cumsum([1, *self.group_rows])

        def may_hold(group: int) -> bool:
            low, high = self.days(own.ends) if (own := bounds[group]) else (-np.inf, np.inf)
            return low <= (self._view.day or 0) <= high

        groups = range(within.start, within.end) if within else range(len(bounds))
        for is_wanted, run in itertools.groupby(groups, may_hold):
            if is_wanted and (own_groups := list(run)):
                yield Section(own_groups[0], own_groups[-1] + 1, int(firsts[own_groups[0]]))

    def _column(self, name: str, read: dict[str, pa.Array], rows: int) -> pa.Array:
        stored, kind = self._stored[name], self.schema.field(name).type
        if stored is None:
            default = next(column.default for column in self._view.columns if column.name == name)
            one = pa.array([self._view.partition.get(name, default)], kind)
            return (one.dictionary_encode() if is_text_type(kind) else one).take(np.zeros(rows, np.int32))
        array = read[stored]
        # A table may widen a number's type, and knows the zone of a time.
        is_plain = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
        return array.cast(kind, safe=False) if is_plain and array.type != kind else array

    def _is_live(self, lines: np.ndarray) -> np.ndarray:
        live = np.ones(len(lines), bool)
        if len(lines) and len(deleted := self._deleted):
            start, end = np.searchsorted(deleted, [lines[0] - 1, lines[-1]])
            live[deleted[start:end] - (lines[0] - 1)] = False
        return live

    @cached_property
    def _deleted(self) -> np.ndarray:
        """Rising positions, from 0."""
        found = [np.zeros(0, np.int64)]
        if deletes := self._view.deletes:
            if deletes.vector:
                bits = np.frombuffer(zlib.decompress(deletes.vector), np.uint8)
                found.append(np.flatnonzero(np.unpackbits(bits)))
            for path in (View(one.root, one.path, snapshot=self._view.snapshot) for one in deletes.files):
                listing = stored_columns(path, container_of(path))
                for (files, positions), _ in listing.batches(["file_path", "pos"], SCANNED_ROWS):
                    found.append(positions.filter(pc.equal(files, deletes.listed_as)).to_numpy())
        return np.unique(np.concatenate(found))


def _stored_names(columns: Sequence[TableColumn], file: pa.Schema) -> dict[str, str | None]:
    """None for a column that the file lacks."""
    ids = {
        int(own): field.name
        for field in file
        for key in _FIELD_IDS
        if (own := (field.metadata or {}).get(key))
    }
    names = {name.casefold(): name for name in file.names} | {name: name for name in file.names}

    def stored(column: TableColumn) -> str | None:
        if ids and column.field_id is not None:
            return ids.get(column.field_id)
        spellings = (*column.stored_names, *map(str.casefold, column.stored_names))
        return next((names[name] for name in spellings if name in names), None)

    return {column.name: stored(column) for column in columns}


def _filtered(array: pa.Array, kept: np.ndarray) -> pa.Array:
    """A dictionary loses the values of the other rows too, or a deleted label would be a class."""
    array = array.filter(kept)
    if not pa.types.is_dictionary(array.type):
        return array
    used = array.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, array.dictionary.take(used.dictionary), safe=False)
