"""Finds the days in the input, and the window that a run trains on. Standard library only."""

import datetime
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.parts import UNFINISHED_ENDS, is_data_name, list_parts, natural_key

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_NUMBER = re.compile(r"(?<![a-z])day[_-]?(\d{1,5})(?!\d)", re.IGNORECASE)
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

    def is_before(self, other: "Day") -> bool:
        """False also where the two have no common calendar."""
        if self.date and other.date:
            return self.date < other.date
        return self.number is not None and other.number is not None and self.number < other.number

    def files(self) -> list[Path]:
        return [part for path in self.paths for part in list_parts(Path(path))]

    def fingerprint(self) -> list[list[Any]]:
        """Changes when a file does, without reading a terabyte to find out."""
        return [[str(file), file.stat().st_size, file.stat().st_mtime_ns] for file in self.files()]

    def check_unchanged(self, fingerprint: list[list[Any]]) -> None:
        if self.fingerprint() != fingerprint:
            raise DacError(f"{self.paths[0]} changed while it was read. Run again when it is complete.")

    def has_files(self) -> bool:
        tops = [Path(path) for path in self.paths]
        return any(
            top.is_file() or (top.is_dir() and any(is_data_name(e.name) for e in top.iterdir()))
            for top in tops
        )

    def entries_in(self, source: Path, first_day: str | None) -> list[Path]:
        """What the input holds for this day at present, finished or not."""
        if self.paths == (str(source),) or not source.is_dir():
            return [source]
        names = sorted((entry.name for entry in source.iterdir()), key=natural_key)
        return [
            source / name for name in names if (day := _day_in(name, first_day)) and day.name == self.name
        ]

    def check_settled(self, source: Path, first_day: str | None, seconds: float) -> None:
        tops = [Path(path) for path in self.paths]
        below = [entry for top in tops if top.is_dir() for entry in top.rglob("*")]
        for entry in self.entries_in(source, first_day) + below:
            if entry.name == "_temporary" or entry.name.lower().endswith(UNFINISHED_ENDS):
                raise StillWriting(
                    f"{entry} is unfinished. Wait for its writer, or remove it if that has died."
                )
        if not self.has_files():
            raise DayAbsent(f"{self.paths[0]} holds no data files. Put the day's files there.")
        # A copy can carry an old modification time while it is still growing, but not an old change time.
        for entry in tops + below if seconds else []:
            if not entry.exists() or time.time() - entry.stat().st_ctime < seconds:
                raise StillWriting(
                    f"{entry} has changed in the last {seconds:g} seconds, and may still be growing. "
                    "Wait, or lower settle_seconds."
                )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Day":
        return cls(stored["name"], tuple(stored["paths"]), stored["date"], stored["number"])


def _day_in(name: str, first_day: str | None, paths: tuple[str, ...] = ()) -> Day | None:
    for year, _, month, day in _DATE.findall(name):
        try:
            date = datetime.date(int(year), int(month), int(day)).isoformat()
        except ValueError:
            continue
        return Day(date, paths, date)
    if not (numbered := _NUMBER.search(name)):
        return None
    number = int(numbered[1])
    if first_day is None:
        return Day(f"day_{number}", paths, None, number)
    date = (datetime.date.fromisoformat(first_day) + datetime.timedelta(number)).isoformat()
    return Day(date, paths, date, number)


def names_a_day(name: str) -> bool:
    return _day_in(name, None) is not None


def parse_day(text: str, first_day: str | None) -> Day:
    day = _day_in(f"day_{text}" if text.isdecimal() and len(text) < 6 else text, first_day)
    if day is None:
        raise DacError(f"{text!r} is not a day. Write a date such as 2026-03-01, or a name such as day_3.")
    return day


def find_days(source: Path, first_day: str | None) -> list[Day]:
    """In order. A single file, or a folder whose entries name no day, is one day."""
    if not source.exists():
        raise DacError(f"The input {source} does not exist. Check the path.")
    whole = _day_in(source.name, first_day, (str(source),)) or Day(source.name, (str(source),))
    if not source.is_dir():
        return [whole]
    names = sorted((entry.name for entry in source.iterdir() if is_data_name(entry.name)), key=natural_key)
    named = {name: day for name in names if (day := _day_in(name, first_day))}
    if not named:
        return [whole] if names else []
    if strays := [name for name in names if name not in named]:
        raise DacError(
            f"{source} holds days, and also {', '.join(strays[:5])}, whose name has no date or day_N. "
            "Rename it, start its name with `_` to have it ignored, or move it away."
        )
    if len({day.date is None for day in named.values()}) > 1:
        raise DacError(f"{source} holds both dates and day_N. Give --first-day, so that they can be ordered.")
    parts: dict[str, list[str]] = {}
    for name, day in named.items():
        for other in parts.setdefault(day.name, []):
            if _is_copy(source / other, source / name):
                raise DacError(f"{source} holds {day.name} twice: {other} and {name}. Remove one of them.")
        parts[day.name].append(name)
    days = [_day_in(group[0], first_day, tuple(str(source / n) for n in group)) for group in parts.values()]
    return sorted(filter(None, days), key=lambda day: day.ordinal or 0)


def _is_copy(first: Path, second: Path) -> bool:
    """Whether two entries of a day look like copies, as day.csv and day.csv.bak do, and not like parts."""
    if any(path.is_file() and not path.stat().st_size for path in (first, second)):
        return False  # a marker such as day.csv.done
    shorter, longer = sorted((first.name, second.name), key=len)
    return longer.startswith(shorter + ".") or _stem(shorter) == _stem(longer)


def _stem(name: str) -> str:
    return _COPY.sub(
        "", re.sub(r"\.(csv|tsv|txt|parquet)$", "", _COMPRESSION.sub("", name), flags=re.IGNORECASE)
    )


def select_day(source: Path, days: list[Day], wanted: str | None, first_day: str | None) -> Day:
    """The day named, or the newest."""
    if not days:
        raise DayAbsent(f"{source} holds no data files. Put the days there, or name another input.")
    if wanted is None:
        return days[-1]
    for day in days:
        if day.name == wanted:
            return day
    asked = parse_day(wanted, first_day)
    if days[0].ordinal is None or bool(asked.date) != bool(days[0].date):
        raise DacError(
            f"{wanted} cannot be found in {source}, whose days are named like {days[0].name}. Name the day "
            "in that way, put dates in the files' names, or give --first-day to date files named day_N."
        )
    for day in days:
        if day.name == asked.name:
            return day
    raise DayAbsent(
        f"{source} has no file for {wanted}; its days run from {days[0].name} to {days[-1].name}. "
        "Put the file there, or choose another day."
    )


def day_name(ordinal: int, dated: bool) -> str:
    return datetime.date.fromordinal(ordinal).isoformat() if dated else f"day_{ordinal}"


def day_range(first: str, last: str, first_day: str | None) -> list[str]:
    start, end = parse_day(first, first_day), parse_day(last, first_day)
    if start.name != end.name and not start.is_before(end):
        raise DacError(
            f"{first} does not come before {last}. Give the earlier day first, and both in one form."
        )
    return [
        day_name(ordinal, bool(start.date)) for ordinal in range(start.ordinal or 0, (end.ordinal or 0) + 1)
    ]


def window(
    days: list[Day], last: Day, length: int | None, first_day: str | None
) -> tuple[list[Day], list[str]]:
    """The days of a window that ends with `last`, and the names of those that are missing from it."""
    if last.ordinal is None or days[0].ordinal is None:
        return [last], []
    start = days[0].ordinal
    if first_day is not None:
        start = datetime.date.fromisoformat(first_day).toordinal()
        if last.ordinal < start:
            raise DacError(f"{last.name} lies before first_day, {first_day}. Change one of them.")
    if length is not None:
        start = max(start, last.ordinal - length + 1)
    present = {day.ordinal: day for day in days}
    span = range(start, last.ordinal + 1)
    missing = [day_name(ordinal, bool(last.date)) for ordinal in span if ordinal not in present]
    return [present[ordinal] for ordinal in span if ordinal in present], missing
