"""A file as a table or a day sees it: under other column names, and without some of its rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from dac_tasks.storage import Location

if TYPE_CHECKING:
    import pyarrow as pa


class Snapshot(NamedTuple):
    """One state of a lakehouse table."""

    format: str  # Delta or Iceberg
    table: str  # as the user has named it
    table_id: str  # a table that is dropped and made again has another
    version: int  # Iceberg's snapshot id
    schema_id: int | None = None  # Iceberg's columns change without a new snapshot

    def __str__(self) -> str:
        noun = "version" if self.format == "Delta" else "snapshot"
        return f"{noun} {self.version} of the {self.format} table {self.table}"

    def gone(self, what: object) -> str:
        return (
            f"{what} is gone, so {self} cannot be read. As a rule, it has been vacuumed or has expired. "
            "To read the newest one, start a new run or clear the whole run."
        )


class TableColumn(NamedTuple):
    name: str
    type: pa.DataType
    stored_names: tuple[str, ...]  # which count in a file without field ids
    field_id: int | None = None
    default: Any = None  # in files from before the column was added


class Deletes(NamedTuple):
    """The rows of one file that a table no longer holds."""

    key: str  # changes when they do
    vector: bytes = b""  # a bit for each row, set if it is deleted; compressed with zlib
    files: tuple[Location, ...] = ()  # Iceberg's position deletes, which the file's reader looks up
    listed_as: str = ""  # the file's name in those


class DayColumn(NamedTuple):
    name: str
    zone: str
    date_order: str | None


@dataclass(frozen=True)
class View(Location):
    """It is a location, so that it goes wherever a file's does. Only the reader looks further."""

    day_column: DayColumn | None = None
    day: int | None = None  # since 1970
    snapshot: Snapshot | None = None
    columns: tuple[TableColumn, ...] = field(default=(), compare=False, repr=False)  # of the table
    partition: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)  # by column
    deletes: Deletes | None = field(default=None, compare=False, repr=False)


def snapshot_of(file: Location) -> Snapshot | None:
    return file.snapshot if isinstance(file, View) else None
