"""The days that settings choose: a run's own, its window, a list or a range."""

import datetime

from dac_tasks.errors import DacError
from dac_tasks.reading.finding.days import Day, DayAbsent, names_a_day, parse_day
from dac_tasks.storage import Location


def listed_days(text: str | None, first_day: str | None) -> list[str]:
    """The names of the days in a setting. What is no date is the name of a table."""
    words = filter(None, map(str.strip, (text or "").split(",")))
    return [
        parse_day(word, first_day).name if names_a_day(word) or word.isdecimal() else word for word in words
    ]


def days_named_like(text: str | None, day: Day, first_day: str | None) -> list[str]:
    """So that a mistyped day is not passed over in silence."""
    names = listed_days(text, first_day)
    for name in names:
        if name != day.name and not (
            day.ordinal is not None
            and names_a_day(name)
            and bool(parse_day(name, None).date) == bool(day.date)
        ):
            raise DacError(
                f"{name!r} is no day of this data, whose days are named like {day.name}. Name it in that way."
            )
    return names


def is_listed(day: Day, text: str | None, first_day: str | None) -> bool:
    return day.name in listed_days(text, first_day)


def is_named(day: Day, text: str) -> bool:
    """By its date, its number or its table's name."""
    return day.name == text or bool({day.name, f"day_{day.number}"} & set(listed_days(text, None)))


def select_day(source: Location, days: list[Day], wanted: str | None, first_day: str | None) -> Day:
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
    ordinals = range(start, last.ordinal + 1)
    missing = [day_name(ordinal, bool(last.date)) for ordinal in ordinals if ordinal not in present]
    return [present[ordinal] for ordinal in ordinals if ordinal in present], missing
