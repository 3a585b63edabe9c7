"""Days that are no file or folder of their own: a table's snapshot, or the rows of one date in a column."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day, check_finished, check_quiet
from dac_tasks.reading.finding.parts import absent, naming_unreadable
from dac_tasks.reading.finding.views import DayColumn, Snapshot, View
from dac_tasks.reading.lakehouse.formats import contents_of
from dac_tasks.storage import Entry, Location, in_parallel

EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True, kw_only=True)
class ColumnDay(Day):
    """Of Parquet or ORC files. Its one path is the input."""

    column: DayColumn | None
    members: tuple[str, ...]  # the files that held its rows when the run was planned

    @property
    def title(self) -> str:
        return f"{self.paths[0]} ({self.name})" if self.column else self.paths[0]

    @property
    def key(self) -> Any:
        return [self.paths, self.name, self.column, self.members]

    def parts(self) -> list[Entry]:
        entries = self._entries()
        if gone := [path for path, entry in zip(self.members, entries, strict=True) if entry is None]:
            raise absent(Location.of(gone[0]))
        return [self._of_day(entry) for entry in entries if entry]

    def has_files(self) -> bool:
        """If the files have been deleted or compacted since, its validated rows stand for them."""
        return all(self._entries())

    def check_settled(self, source: Location, first_day: str | None, seconds: float) -> None:
        parts = self.parts()
        folders = {part.location.parent for part in parts} | {source} if source.is_folder() else set()
        check_finished(entry.location for folder in folders for entry in folder.children())
        check_quiet(parts, seconds)

    def markers(self, source: Location, first_day: str | None, marker: str) -> list[Location]:
        return sorted({Location.of(path).parent / marker for path in self.members})

    def _entries(self) -> list[Entry | None]:
        with naming_unreadable(self.paths[0]):
            return in_parallel(Location.entry, map(Location.of, self.members))

    def _of_day(self, part: Entry) -> Entry:
        if self.column is None:
            return part
        place = part.location
        view = place if isinstance(place, View) else View(place.root, place.path)
        day = (self.ordinal or 0) - EPOCH
        return part._replace(location=dataclasses.replace(view, day_column=self.column, day=day))


@dataclass(frozen=True, kw_only=True)
class TableDay(ColumnDay):
    """Without a column it is the whole table, and lists no members. Equal days may be of other snapshots."""

    content: str  # a digest of its files, their deletes, and the table's columns
    snapshot: Snapshot = dataclasses.field(compare=False)
    folders: tuple[str, ...] = dataclasses.field(compare=False)  # that hold the table's files
    size: int

    @property
    def key(self) -> Any:
        return [self.paths, self.name, self.column, self.content]

    def parts(self) -> list[Entry]:
        members, files = set(self.members), contents_of(self.snapshot).files
        return [self._of_day(file.part()) for file in files if not self.column or str(file.view) in members]

    def has_files(self) -> bool:
        """A snapshot cannot change, so there is nothing to compare its validated rows with."""
        return False

    def stored_bytes(self) -> int:
        return self.size

    def places(self) -> list[Location]:
        return list(map(Location.of, self.folders))

    def check_settled(self, source: Location, first_day: str | None, seconds: float) -> None:
        """A commit is whole, but a day may come in several."""
        if seconds and self.column:
            check_quiet(filter(None, self._entries()), seconds)

    def markers(self, source: Location, first_day: str | None, marker: str) -> list[Location]:
        raise DacError(f"{source} is a table, whose commits need no marker. Unset done_marker.")


def planned_day(stored: dict[str, Any]) -> Day:
    """From a plan, which holds all of a day's fields."""
    if "members" not in stored:
        return Day.from_json(stored)
    own: Any = {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
    own["column"] = stored["column"] and DayColumn(*stored["column"])
    return (
        TableDay(**own | {"snapshot": Snapshot(*own["snapshot"])}) if "snapshot" in own else ColumnDay(**own)
    )
