"""The days of the input that settings name, whether that is a folder, a table, or rows with a day column."""

from __future__ import annotations

import datetime
import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.column_days import EPOCH, ColumnDay, TableDay
from dac_tasks.reading.finding.days import Day, check_quiet, find_days, names_a_day, parse_day
from dac_tasks.reading.finding.parts import file_parts
from dac_tasks.reading.finding.views import DayColumn
from dac_tasks.reading.lakehouse.formats import newest_contents
from dac_tasks.reading.names import find_columns, listing
from dac_tasks.settings import Settings
from dac_tasks.storage import Entry, in_parallel

if TYPE_CHECKING:
    from dac_tasks.reading.finding.dating import FileDays
    from dac_tasks.reading.lakehouse.contents import LiveFile, TableContents

# Tables mark "never" and "for ever" with dates like 0001-01-01 and 9999-12-31.
REAL_DAYS = range(
    datetime.date(1900, 1, 2).toordinal() - EPOCH, datetime.date(2100, 1, 1).toordinal() - EPOCH
)


class InputDays(NamedTuple):
    days: list[Day]  # in order. Of a day column's, those outside the settings' window may lack files.
    notes: list[str]


def input_days(settings: Settings) -> InputDays:
    source = settings.source()
    if contents := newest_contents(source):
        return _days_in_table(contents, settings) if settings.day_column else _whole_table(contents)
    if settings.day_column:
        return _days_in_files(settings)
    return InputDays(find_days(source, settings.first_day), [])


def _whole_table(contents: TableContents) -> InputDays:
    import pyarrow as pa

    dated = [column.name for column in contents.columns if pa.types.is_temporal(column.type)]
    note = f"The whole table is one day. To take days from {listing(dated, 3)}, give --day-column."
    days: list[Day] = [_table_day(contents, contents.files, None, None)] if contents.files else []
    return InputDays(days, [note] * bool(dated))


def _days_in_table(contents: TableContents, settings: Settings) -> InputDays:
    from dac_tasks.reading.finding.dating import held_by_table_file

    columns = {column.name: column for column in contents.columns}
    name, *others = find_columns(settings.day_column, "day-column", list(columns), settings.input) or [""]
    if others or not name:
        raise DacError(f"--day-column is {settings.day_column!r}. Name one column of {settings.input}.")
    column, wanted = _day_column(name, settings), _wanted(settings)
    held = in_parallel(lambda file: held_by_table_file(file, columns[name], column, wanted), contents.files)
    places, notes = _places_by_date(held, settings)
    days = [
        _table_day(contents, [contents.files[at] for at in own], column, date) for date, own in places.items()
    ]
    return InputDays(list(days), notes)


def _days_in_files(settings: Settings) -> InputDays:
    from dac_tasks.reading.finding.dating import held_by_file

    column, wanted = _day_column(settings.day_column or "", settings), _wanted(settings)

    def held_by(part: Entry) -> FileDays:
        try:
            return held_by_file(part.location, column, wanted)
        except DacError:
            check_quiet([part], settings.settle_seconds)  # a file gets its footer last
            raise

    parts = file_parts(settings.source())
    places, notes = _places_by_date(in_parallel(held_by, parts), settings)
    days: list[Day] = [
        ColumnDay(
            date,
            (str(settings.source()),),
            date,
            column=column,
            members=tuple(str(parts[at].location) for at in own),
        )
        for date, own in places.items()
    ]
    return InputDays(days, notes)


def _day_column(name: str, settings: Settings) -> DayColumn:
    return DayColumn(name, settings.day_timezone or "UTC", settings.date_order)


def _wanted(settings: Settings) -> range | None:
    """The window's days since 1970, if the settings alone fix them."""
    day = (
        parse_day(settings.day, settings.first_day)
        if names_a_day(settings.day or "") and settings.day
        else None
    )
    if day is None or not day.date:
        return None
    end = (day.ordinal or 0) - EPOCH + 1
    return range(end - (settings.window or 1), end)


def _places_by_date(held: Sequence[FileDays], settings: Settings) -> tuple[dict[str, list[int]], list[str]]:
    """The positions of each date's files, and notes."""
    places: dict[int, list[int]] = {}
    for at, own in enumerate(held):
        for day in own.days:
            places.setdefault(day, []).append(at)
    dates = {
        datetime.date.fromordinal(EPOCH + day).isoformat(): places[day]
        for day in sorted(places)
        if day in REAL_DAYS
    }
    has_undated = len(dates) < len(places) or any(own.has_undated for own in held)
    if has_undated and not dates:
        raise DacError(
            f"--day-column is {settings.day_column}, which holds no dates in {settings.input}. Name a column "
            "of dates or times. For dates that can be read two ways, add --date-order."
        )
    return dates, [f"Some rows have no date in {settings.day_column}, so no day holds them."] * has_undated


def _table_day(
    contents: TableContents, files: list[LiveFile], column: DayColumn | None, date: str | None
) -> TableDay:
    snapshot = contents.snapshot
    listed = sorted(
        (str(file.view), file.size, file.view.deletes and file.view.deletes.key) for file in files
    )
    columns = [(*own[:1], str(own.type), *own[2:]) for own in contents.columns]
    return TableDay(
        date or _table_name(snapshot.table),
        (snapshot.table,),
        date,
        column=column,
        members=tuple(str(file.view) for file in files) if column else (),
        content=hashlib.sha256(repr((listed, columns)).encode()).hexdigest()[:16],
        snapshot=snapshot,
        folders=tuple(map(str, contents.folders)),
        size=sum(file.size for file in files),
    )


def _table_name(table: str) -> str:
    """Also of one that is given by its metadata file."""
    *above, name = table.split("/")
    return above[-2] if above[-1:] == ["metadata"] and len(above) > 1 else name
