"""Finds the days in the input by their names, and tells whether each is complete."""

import datetime
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.parts import (
    UNFINISHED,
    absent,
    is_data_folder,
    is_data_name,
    naming_unreadable,
    natural_key,
    parts_of,
)
from dac_tasks.reading.finding.views import View
from dac_tasks.reading.lakehouse.formats import refuse_part_of_table
from dac_tasks.storage import Entry, Location

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_NUMBER = re.compile(r"(?<![a-z])day[_-]?(\d{1,5})(?!\d)", re.IGNORECASE)
# A date that folders spell out: 2026/03/01 or year=2026/month=3/day=1.
_YEAR = r"(?:^|/)(?:(?:\w+_)?(?:y|yr|yyyy|year|month)=)?((?:19|20)\d\d)"
_MONTH, _DAY = r"(?:[-/]?|/(?:\w+_)?(?:m|mm|month)=)(\d\d?)", r"(?:\w+_)?(?:d|dd|day)="
_NESTED = re.compile(rf"(?i){_YEAR}(){_MONTH}[-/](?:{_DAY})?(\d\d(?=\.)|\d\d?$)")
_PERIOD = re.compile(rf"(?i){_YEAR}(?:{_MONTH})?$")
_COMPRESSION = re.compile(r"\.(gz|gzip|bz2|zst|zstd)$", re.IGNORECASE)
_COPY = re.compile(r"( \(\d+\)|( -)? copy( \d+)?)$", re.IGNORECASE)


class DayAbsent(DacError):
    """The run's own day is not there. A scheduled run waits for it."""


class StillWriting(DacError):
    """A day does not yet count as complete. Every run waits for that."""


@dataclass(frozen=True)
class Day:
    name: str
    paths: tuple[str, ...]  # files, or folders of parts
    date: str | None = None
    number: int | None = None  # the N of day_N

    @property
    def ordinal(self) -> int | None:
        return datetime.date.fromisoformat(self.date).toordinal() if self.date else self.number

    @property
    def title(self) -> str:
        """For messages."""
        return self.paths[0]

    @property
    def key(self) -> Any:
        """What tells its validated rows from those of other days."""
        return self.paths

    def is_before(self, other: "Day") -> bool:
        """False also where the two have no common calendar."""
        if self.date and other.date:
            return self.date < other.date
        return self.number is not None and other.number is not None and self.number < other.number

    def _tops(self) -> dict[str, Entry]:
        """By path, those that are there."""
        first = Location.of(self.paths[0])
        with naming_unreadable(first):
            found = self._neighbours() if len(self.paths) > 1 else filter(None, [first.entry()])
        listed = {str(entry.location): entry for entry in found}
        return {path: listed[path] for path in self.paths if path in listed}

    def _neighbours(self) -> list[Entry]:
        folders = dict.fromkeys(Location.of(path).parent for path in self.paths)
        return [entry for folder in folders for entry in _in_order(folder)]

    def parts(self) -> list[Entry]:
        tops = self._tops()
        if gone := [path for path in self.paths if path not in tops]:
            raise absent(Location.of(gone[0]))
        return [part for top in tops.values() for part in parts_of(top)]

    def files(self) -> list[Location]:
        return [part.location for part in self.parts()]

    def stored_bytes(self) -> int:
        return sum(part.size for part in self.parts()) if self.has_files() else 0

    def places(self) -> list[Location]:
        """Where its files lie, if that may be outside the input."""
        return []

    def check_unchanged(self, parts: list[Entry]) -> None:
        if fingerprint(self.parts()) != fingerprint(parts):
            raise DacError(f"{self.title} changed while it was read. Run again when it is complete.")

    def has_files(self) -> bool:
        return any(
            not top.is_folder or any(is_data_name(entry.name) for entry in top.location.children())
            for top in self._tops().values()
        )

    def entries_in(self, source: Location, first_day: str | None) -> list[Location]:
        """What the input holds for this day at present, finished or not."""
        if self.paths == (str(source),) or not source.is_folder():
            return [source]
        places = (entry.location for entry in self._neighbours())
        return [place for place in places if (day := _day_at(place, first_day)) and day.name == self.name]

    def check_settled(self, source: Location, first_day: str | None, seconds: float) -> None:
        tops = list(self._tops().values())
        below = [entry for top in tops if top.is_folder for entry in _all_below(top.location)]
        check_finished(self.entries_in(source, first_day) + [entry.location for entry in below])
        if not self.has_files():
            raise DayAbsent(f"{self.paths[0]} holds no data files. Put the day's files there.")
        check_quiet(tops + below, seconds)

    def check_marked(self, source: Location, first_day: str | None, marker: str | None) -> None:
        for place in self.markers(source, first_day, marker) if marker else ():
            if not place.exists():
                raise StillWriting(
                    f"{place} is not there, so {self.name} is not complete. Wait for its writer, "
                    "or unset done_marker."
                )

    def markers(self, source: Location, first_day: str | None, marker: str) -> list[Location]:
        """A folder holds its marker. A file has one beside it that names its day, or only has that name."""
        places = []
        for top in self._tops().values():
            if top.is_folder or top.location == source:
                places.append((top.location if top.is_folder else source.parent) / marker)
            elif not any(entry.name.endswith(marker) for entry in self.entries_in(source, first_day)):
                places.append(top.location.parent / f"_{self.name}{marker}")
        return places

    def to_json(self) -> dict[str, Any]:
        """What names it in records. A plan holds more."""
        return {"name": self.name, "paths": self.paths, "date": self.date, "number": self.number}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Day":
        return cls(stored["name"], tuple(stored["paths"]), stored["date"], stored["number"])


def fingerprint(parts: list[Entry]) -> list[list[Any]]:
    """Changes when a file does, without reading a terabyte to find out."""
    return [[str(part.location), part.size, part.modified_ns, *_deletes_key(part.location)] for part in parts]


def _deletes_key(file: Location) -> list[str]:
    return [file.deletes.key] if isinstance(file, View) and file.deletes else []


def check_finished(paths: Iterable[Location]) -> None:
    for path in paths:
        if UNFINISHED.search(path.name):
            raise StillWriting(f"{path} is unfinished. Wait for its writer, or remove it if that has died.")


def check_quiet(entries: Iterable[Entry], seconds: float) -> None:
    for entry in entries if seconds else ():
        if time.time() - entry.arrived < seconds:
            raise StillWriting(
                f"{entry.location} has changed in the last {seconds:g} seconds, and may still be "
                "growing. Wait, or lower settle_seconds."
            )


def wait_out_uploads(days: Sequence[Day], seconds: float) -> None:
    """Where a store's dates leave open when a file came, only waiting shows that no other follows."""
    parts = [part for day in days for part in day.parts()] if seconds else []
    wait = max((min(part.latest_arrival - time.time(), 0) + seconds for part in parts), default=0)
    if wait > 0:
        time.sleep(wait)
        if fingerprint([part for day in days for part in day.parts()]) != fingerprint(parts):
            raise StillWriting(
                f"{days[-1].title}, or a day before it, is still growing. Wait for its writer."
            )


def _in_order(folder: Location) -> list[Entry]:
    return sorted(folder.children(), key=lambda entry: natural_key(entry.name))


def _all_below(folder: Location) -> list[Entry]:
    """Writers stage their parts in hidden folders, which may be closed to us."""
    with naming_unreadable(folder):
        try:
            return folder.descendants()
        except PermissionError:
            return folder.descendants(into=is_data_folder)


def _day_at(place: Location, first_day: str | None) -> Day | None:
    nested = _NESTED.search(place.path)
    is_own = nested and "/" in nested[0][1:] and "/" not in place.path[nested.end() :]
    return _day_in(place.name, first_day) or (_day_in(nested[0], first_day) if nested and is_own else None)


def _day_in(name: str, first_day: str | None) -> Day | None:
    for year, _, month, day in _DATE.findall(name) or _NESTED.findall(name) * ("/" in name):
        try:
            date = datetime.date(int(year), int(month), int(day)).isoformat()
        except ValueError:
            continue
        return Day(date, (), date)
    if not (numbered := _NUMBER.search(name)):
        return None
    number = int(numbered[1])
    if first_day is None:
        return Day(f"day_{number}", (), None, number)
    date = (datetime.date.fromisoformat(first_day) + datetime.timedelta(number)).isoformat()
    return Day(date, (), date, number)


def names_a_day(name: str) -> bool:
    return _day_in(name, None) is not None


def parse_day(text: str, first_day: str | None) -> Day:
    day = _day_in(f"day_{text}" if text.isdecimal() and len(text) < 6 else text, first_day)
    if day is None:
        raise DacError(f"{text!r} is not a day. Write a date such as 2026-03-01, or a name such as day_3.")
    return day


def find_days(source: Location, first_day: str | None) -> list[Day]:
    """In order. A single file, or a folder whose entries name no day, is one day."""
    with naming_unreadable(source):
        top, entries = source.entry(), _data_in(source)
    if top is None:
        raise DacError(f"The input {source} does not exist. Check the path.")
    if top.is_folder:
        refuse_part_of_table(source)
    named = {entry: day for entry in entries if (day := _day_at(entry.location, first_day))}
    are_parts = all(one.name[0].isdigit() and not names_a_day(one.name) for one in entries)
    if not named or (are_parts and any(re.fullmatch(r"0+(\..*)?", one.name) for one in entries)):
        whole = replace(_day_at(source, first_day) or Day(source.name, ()), paths=(str(source),))
        return [whole] if entries or not top.is_folder else []
    if strays := ["/".join(one.location.parts_below(source) or ()) for one in entries if one not in named]:
        raise DacError(
            f"{source} holds days, and also {', '.join(strays[:5])}, whose name has no date or day_N. "
            "Rename it, start its name with `_` to have it ignored, or move it away."
        )
    if len({day.date is None for day in named.values()}) > 1:
        raise DacError(f"{source} holds both dates and day_N. Give --first-day, so that they can be ordered.")
    parts: dict[str, list[Entry]] = {}
    for entry, day in named.items():
        parts.setdefault(day.name, []).append(entry)
    for name, group in parts.items():
        # An empty file is a marker, such as day.csv.done.
        if copies := _copies([part.name for part in group if part.is_folder or part.size]):
            raise DacError(f"{source} holds {name} twice: {' and '.join(copies)}. Remove one of them.")
    days = (replace(named[own[0]], paths=tuple(str(one.location) for one in own)) for own in parts.values())
    return sorted(days, key=lambda day: day.ordinal or 0)


def _data_in(folder: Location) -> list[Entry]:
    """Folders of years or months stand for what they hold."""
    entries = [entry for entry in _in_order(folder) if is_data_name(entry.name)]
    if all(entry.is_folder and _PERIOD.search(entry.location.path) for entry in entries):
        return [inner for entry in entries for inner in _data_in(entry.location)]
    return entries


def _copies(names: list[str]) -> list[str]:
    """Two of a day's entries that look like copies, as day.csv and day.csv.bak do, and not like parts."""
    known, by_stem = set(names), dict[str, str]()
    for name in names:
        starts = (name[: dot.start()] for dot in re.finditer(r"\.", name))
        other = next((start for start in starts if start in known), by_stem.setdefault(_stem(name), name))
        if other != name:
            return [other, name]
    return []


def _stem(name: str) -> str:
    return _COPY.sub(
        "", re.sub(r"\.(csv|tsv|txt|parquet)$", "", _COMPRESSION.sub("", name), flags=re.IGNORECASE)
    )
