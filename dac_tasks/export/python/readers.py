"""How an exported module reads one value, by the rules of `reading/typed` but without Arrow."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from dac_tasks.description import NAMED_PARTS
from dac_tasks.reading.typed.dates import (
    CLOCK_SPELLING,
    DATE_SPELLINGS,
    DAY,
    LAST_SERIAL,
    LAST_SHORT_YEAR,
    LEAST_EPOCH,
    LEAST_MILLISECONDS,
    MONTH_NUMBERS,
    NO_DATES,
    SERIAL_1970,
)
from dac_tasks.reading.typed.durations import DURATION_SPELLINGS
from dac_tasks.reading.typed.numerals import parse_number
from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS, category

Marks = tuple[str, ...] | None  # for a missing value; None is the usual ones


def text_of(value: Any) -> str:
    """As a CSV file would hold it."""
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaN", "NaT", "<NA>"):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, Decimal):
        return re.sub(r"\.0*$|(\.[0-9]*[1-9])0+$", r"\1", f"{value:f}")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    is_whole = isinstance(value, Real) and abs(float(value)) < 2**63 and float(value).is_integer()
    return str(math.trunc(Decimal(str(value)))) if is_whole and not isinstance(value, bool) else str(value)


class Category(NamedTuple):
    field: str

    def read(self, value: Any, marks: Marks) -> str | None:
        return category(text_of(value), marks)


class Number(NamedTuple):
    field: str
    unit_seconds: int | None = None  # of a duration

    def read(self, value: Any, marks: Marks) -> float | None:
        if self.unit_seconds and (seconds := _seconds_in(value)) is not None:
            return seconds / self.unit_seconds
        text = text_of(value)
        number = {"false": 0.0, "true": 1.0}.get(text.strip().lower(), parse_number(text))
        if number is None and not (marks and category(text, marks) is None):
            raise ValueError("is not a number")
        return (
            None
            if number is None or math.isnan(number) or number in map(parse_number, marks or ())
            else number
        )


def _seconds_in(value: Any) -> float | None:
    if isinstance(value, timedelta):
        return value.total_seconds()
    for found in filter(None, (re.match(one, text_of(value), re.ASCII) for one in DURATION_SPELLINGS)):
        return sum(float(part or 0) * int(name[1:]) for name, part in found.groupdict().items())
    return None


class DateFeature(NamedTuple):
    field: str
    part: str
    zone: str = "UTC"  # an instant is moved to it; a time with no offset is taken to be in it
    order: str | None = None  # dmy or mdy, for dates like 01/02/2026
    last_year: int = LAST_SHORT_YEAR  # of the hundred that two digits can mean
    clock_only: bool = False

    def read(self, value: Any, marks: Marks) -> str | float | None:
        text = re.sub("[\u00a0\u202f]", " ", category(text_of(value), marks) or "").lower()
        if text in (mark.lower() for mark in (*MISSING_MARKS, *NUMERIC_MISSING_MARKS, *NO_DATES)):
            return None
        try:
            moment = value if isinstance(value, datetime) else self._moment(text)
            if moment.tzinfo:
                moment = moment.astimezone(UTC if self.zone == "UTC" else ZoneInfo(self.zone))
        except (ValueError, OverflowError):
            raise ValueError("is not a date, or can be read two ways") from None
        if self.part in NAMED_PARTS:
            return NAMED_PARTS[self.part][moment.weekday() if self.part == "weekday" else moment.month - 1]
        return float(getattr(moment, self.part))

    def _moment(self, text: str) -> datetime:
        for pattern in (CLOCK_SPELLING,) * self.clock_only + DATE_SPELLINGS:
            if found := re.fullmatch(pattern, text, re.ASCII):
                return self._written({name: part for name, part in found.groupdict().items() if part})
        if re.fullmatch(r"[0-9]{5,19}(\.[0-9]+)?", text):
            return _moment_of_number(float(text))
        return datetime.fromisoformat(text.upper())

    def _written(self, parts: dict[str, str]) -> datetime:
        def number(name: str) -> int:
            return int(parts.get(name, 0))

        hour = number("H")
        if "half" in parts and hour <= 12:
            hour = hour % 12 + 12 * (parts["half"] == "pm")
        day = self._day(parts) if "y" in parts else date(1970, 1, 1)
        moment = datetime(day.year, day.month, day.day, hour, number("M"), number("S") - (number("S") == 60))
        offset = timedelta(hours=number("oh"), minutes=number("om")) * (-1 if parts.get("sign") == "-" else 1)
        return (moment - offset).replace(tzinfo=UTC) if {"sign", "utc"} & parts.keys() else moment

    def _day(self, parts: dict[str, str]) -> date:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year = self.last_year - (self.last_year - year) % 100
        if "a" not in parts:
            month = MONTH_NUMBERS.get(parts["name"], 0) if "name" in parts else int(parts["m"])
            return date(year, month, int(parts["d"]))
        first, second = int(parts["a"]), int(parts["b"])
        evident = "mdy" if second > 12 else "dmy" if first > 12 or first == second or "dot" in parts else None
        if (order := self.order or evident) is None:
            raise ValueError
        return date(year, second, first) if order == "dmy" else date(year, first, second)


def _moment_of_number(number: float) -> datetime:
    """20260301 or 20260301120000, a spreadsheet's serial number, or the time since 1970."""
    if 19e12 <= (long := number * 1e6 if 19e6 <= number < 21e6 else number) < 21e12:
        return datetime.strptime(str(int(long)), "%Y%m%d%H%M%S")
    if SERIAL_1970 <= number <= LAST_SERIAL:
        return datetime(1970, 1, 1) + timedelta(seconds=round((number - SERIAL_1970) * DAY))
    if number < LEAST_EPOCH:
        raise ValueError
    thousands = max(math.log10(number / LEAST_MILLISECONDS) // 3 + 1, 0)
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(
        seconds=math.floor(round(number / 1000**thousands, 4))
    )
