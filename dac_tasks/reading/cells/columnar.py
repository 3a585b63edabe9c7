"""Parquet and ORC files, which hold typed columns in groups of rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dac_tasks.reading.cells.containers import Section, naming_damage
from dac_tasks.reading.typed.arrays import is_text_type
from dac_tasks.storage import Location

# Caps on memory. Each filling of a column's buffer may be a request to a store.
_BUFFERS_BYTES, _COLUMN_BUFFER_BYTES, _BATCH_BYTES = 64 << 20, (64 << 10, 4 << 20), 128 << 20


class ColumnBatch(NamedTuple):
    columns: list[pa.Array]
    lines: np.ndarray  # each one's number in the file, from 1


class DateStatistics(NamedTuple):
    """Of a column of dates or times."""

    ends: pa.Array  # the least value and the greatest
    nulls: int


class Columnar(Protocol):
    schema: pa.Schema
    instants: list[str]  # columns of UTC's time whose type names no zone

    @property
    def group_rows(self) -> list[int]: ...

    def batches(
        self, names: Sequence[str] | None, most_rows: int, section: Section | None = None
    ) -> Iterator[ColumnBatch]:
        """Of all columns if none are named."""


class ParquetColumns:
    def __init__(self, path: Location) -> None:
        self._path = path
        with naming_damage(path, "Parquet"), path.open() as source:
            self._metadata = pq.read_metadata(source)
            _know_pandas_types(self._metadata.schema.to_arrow_schema())
            self.schema = self._file(source).schema_arrow
        # Spark and Hive store instants as INT96.
        is_javas = (self._metadata.created_by or "").startswith("parquet-mr")
        stored = self._metadata.schema if is_javas else ()
        self.instants = [column.path for column in stored if column.physical_type == "INT96"]

    @property
    def group_rows(self) -> list[int]:
        return [group.num_rows for group in self._groups]

    def batches(
        self, names: Sequence[str] | None, most_rows: int, section: Section | None = None
    ) -> Iterator[ColumnBatch]:
        """Of fewer rows where those are long. Text comes as dictionaries."""
        start, groups = (section.first_line, range(section.start, section.end)) if section else (1, None)
        texts = [field.name for field in self.schema if is_text_type(field.type)]
        fitting = (_BATCH_BYTES * group.num_rows // (group.total_byte_size + 1) for group in self._groups)
        size = min(most_rows, next(fitting, 0) or most_rows)
        with naming_damage(self._path, "Parquet"), self._path.open() as source:
            file = self._file(source, texts)
            for batch in file.iter_batches(size, groups, names and list(names), use_threads=False):
                columns = batch.columns if names is None else list(map(batch.column, names))
                yield ColumnBatch(columns, np.arange(start, start + batch.num_rows, dtype=np.int64))
                start += batch.num_rows

    def group_bounds(self, name: str) -> list[DateStatistics | None]:
        kind, paths = self.schema.field(name).type, [column.path for column in self._metadata.schema]
        if not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)) or name in self.instants:
            return [None] * len(self._groups)
        figures = (group.column(paths.index(name)).statistics for group in self._groups)
        return [
            DateStatistics(pa.array([own.min, own.max], kind), own.null_count or 0)
            if own and own.has_min_max
            else None
            for own in figures
        ]

    @cached_property
    def _groups(self) -> list[Any]:
        return list(map(self._metadata.row_group, range(self._metadata.num_row_groups)))

    def _file(self, source: Any, dictionaries: Sequence[str] = ()) -> pq.ParquetFile:
        least, most = _COLUMN_BUFFER_BYTES
        return pq.ParquetFile(
            source,
            metadata=self._metadata,
            read_dictionary=list(dictionaries),
            buffer_size=max(least, min(most, _BUFFERS_BYTES // max(self._metadata.num_columns, 1))),
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",  # nanoseconds end in the year 2262
            page_checksum_verification=True,
        )


class OrcColumns:
    """Its groups are the stripes. Arrow reads one whole, and gives no statistics."""

    def __init__(self, path: Location) -> None:
        self._path, self.instants = path, list[str]()
        with self._opened() as file:
            self.schema = file.schema

    @cached_property
    def group_rows(self) -> list[int]:
        with self._opened() as file:
            return [file.read_stripe(at, self.schema.names[:1]).num_rows for at in range(file.nstripes)]

    def batches(
        self, names: Sequence[str] | None, most_rows: int, section: Section | None = None
    ) -> Iterator[ColumnBatch]:
        start, names = section.first_line if section else 1, self.schema.names if names is None else names
        with self._opened() as file:
            for at in range(section.start, section.end) if section else range(file.nstripes):
                stripe = file.read_stripe(at, list(names) or self.schema.names[:1])
                for first in range(0, stripe.num_rows, most_rows):
                    batch = stripe.slice(first, most_rows)
                    lines = np.arange(start, start + batch.num_rows, dtype=np.int64)
                    yield ColumnBatch(list(map(batch.column, names)), lines)
                    start += batch.num_rows

    def group_bounds(self, name: str) -> list[DateStatistics | None]:
        return [None] * len(self.group_rows)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from pyarrow import orc

        with naming_damage(self._path, "ORC"), self._path.open() as source:
            yield orc.ORCFile(source)


def stored_columns(path: Location, container: str) -> ParquetColumns | OrcColumns:
    return ParquetColumns(path) if container == "parquet" else OrcColumns(path)


def as_instants(array: pa.Array) -> pa.Array:
    return array.cast(pa.timestamp(array.type.unit, "UTC"))


def _know_pandas_types(schema: pa.Schema) -> None:
    """Arrow knows periods and intervals only once pandas has used one, and else reads their bare storage."""
    for field in schema:
        if (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"pandas."):
            import pandas as pd

            pa.array(pd.array([], dtype="period[D]"))
