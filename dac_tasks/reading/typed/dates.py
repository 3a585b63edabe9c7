"""Dates and times, however they are stored or spelt, as seconds on the clock of one time zone."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.description import NAMED_PARTS
from dac_tasks.reading.typed.arrays import category_text, is_number_type, number_values
from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS

DAY = 86_400
NO_DATES = ("nat", "0000-00-00", "0000-00-00 00:00:00")  # missing too, in any letter case
# Derived: a spreadsheet's number for 1970-01-01. A smaller one may count days since then, so it is refused.
SERIAL_1970, LAST_SERIAL = 25_569, 73_050
# The unit of a time since 1970 goes by its size: seconds for 1973 to 2286, and finer ones from May 1970 on.
LEAST_EPOCH, LEAST_MILLISECONDS = 1e8, 1e10
LAST_SHORT_YEAR = 2068  # as POSIX has it
# Derived: Arrow knows no summer time after 2037, and Python no year after 9999.
ARROW_ZONES_END, LAST_INSTANT = 2.13e9, 2.5e11
CONTRARY_SHARE = 0.05  # a cap: fewer dates that contradict the known order are slips, not another order

_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,]\d+)?)?\s?(?P<half>[ap]m)?"
_OFFSET = r"\s?(?P<utc>z|utc|gmt)?\s?(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?"
_TIME = rf"(?:(?:[t_:]|,?\s+(?:at\s)?){_CLOCK}{_OFFSET})?"
CLOCK_SPELLING = _CLOCK + _OFFSET
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?"
_MONTH, _DAY = r"(?P<name>[a-z]{3,9})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
DATE_SPELLINGS = (
    rf"(?P<y>[0129]\d{{3}})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?){_TIME}",
    rf"(?P<a>\d\d?)[-/](?P<b>\d\d?)[-/](?P<y>\d{{4}}){_TIME}",
    rf"(?P<a>\d\d?)/(?P<b>\d\d?)/(?P<y>\d\d){_TIME}",
    rf"(?P<a>\d\d?)(?P<dot>\.)(?P<b>\d\d?)\.(?P<y>\d{{4}}){_TIME}",
    rf"(?P<a>\d\d)(?P<dot>\.)(?P<b>\d\d)\.(?P<y>\d\d){_TIME}",
    rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH},?[-/ ]?(?P<y>\d{{4}}|\d\d){_TIME}",
    rf"{_WEEKDAY}{_MONTH}[- ]{_DAY},?[- ](?P<y>\d{{4}}){_TIME}",
    rf"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?:t?(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d){_OFFSET})?",
    rf"(?P<y>\d{{4}})年(?P<m>\d\d?)月(?P<d>\d\d?)日{_TIME}",
)
MONTH_NUMBERS = {
    spelling.lower(): number
    for number, name in enumerate(NAMED_PARTS["month"], 1)
    for spelling in (name, name[:3], name[:4])
}


class Calendar(NamedTuple):
    """How one column's dates are read."""

    zone: str = "UTC"  # instants are moved to it; a time with no offset is taken to be in it
    order: str | None = None  # dmy or mdy, for dates like 01/02/2026
    is_given: bool = False  # the order is the user's, and the dates cannot overrule it
    clock_only: bool = False  # a time of day needs no date
    last_year: int = LAST_SHORT_YEAR  # of the hundred that two digits can mean


class Moments(NamedTuple):
    seconds: np.ndarray  # since 1970 on the zone's clock; NaN if missing or faulty
    faulty: np.ndarray  # whether each row holds something else than a date
    two_way: np.ndarray  # whether that is a date whose order nothing settles
    order: str | None

    def part(self, name: str) -> pa.Array:
        absent = np.isnan(self.seconds)
        seconds = np.where(absent, 0, self.seconds).astype(np.int64)
        stamps = pa.array(seconds, pa.timestamp("s"), mask=absent)
        numbers = getattr(pc, "day_of_week" if name == "weekday" else name)(stamps)
        if name not in NAMED_PARTS:
            return numbers.cast(pa.float64())
        positions = pc.subtract(numbers, int(name == "month")).cast(pa.int32())
        return pa.DictionaryArray.from_arrays(positions, NAMED_PARTS[name])


def read_moments(array: pa.Array, calendar: Calendar, marks: tuple[str, ...] | None = None) -> Moments:
    kind, sound = array.type, np.zeros(len(array), bool)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return Moments(_clock_seconds(array, calendar.zone), sound, sound, calendar.order)
    if is_number_type(kind):
        numbers = number_values(array, marks=marks)[0].to_numpy(zero_copy_only=False)
        seconds = _of_numbers(numbers, calendar.zone)
        return Moments(seconds, np.isnan(seconds) & ~np.isnan(numbers), sound, calendar.order)
    coded = category_text(array, marks=marks)
    rows = coded.indices.fill_null(-1).to_numpy()
    distinct = _of_texts(coded.dictionary, calendar)
    seconds, faulty, two_way = (
        np.append(line, blank)[rows] for line, blank in zip(distinct[:3], (np.nan, False, False), strict=True)
    )
    return Moments(seconds, faulty, two_way, distinct.order)


def _clock_seconds(stamps: pa.Array, zone: str) -> np.ndarray:
    if pa.types.is_date(stamps.type):
        stamps = stamps.cast(pa.timestamp("ms"))
    per_second = 1000 ** ("s", "ms", "us", "ns").index(stamps.type.unit)
    seconds = (stamps.cast(pa.int64()).fill_null(0).to_numpy() // per_second).astype(np.float64)
    seconds[stamps.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return _in_zone(seconds, zone) if stamps.type.tz else seconds


def _in_zone(instants: np.ndarray, zone: str) -> np.ndarray:
    if zone == "UTC":
        return instants
    absent = np.isnan(instants)
    stamps = pa.array(np.where(absent, 0, instants).astype(np.int64), pa.timestamp("s", zone))
    seconds = np.where(absent, np.nan, pc.local_timestamp(stamps).cast(pa.int64()).to_numpy())
    late = np.flatnonzero((instants > ARROW_ZONES_END) & (instants < LAST_INSTANT))
    quarters, places = np.unique(instants[late] // 900 * 900, return_inverse=True)
    offsets = [datetime.fromtimestamp(quarter, ZoneInfo(zone)).utcoffset() for quarter in quarters]
    seconds[late] = instants[late] + np.array(offsets, "timedelta64[s]").astype(np.int64)[places]
    return seconds


def _of_numbers(numbers: np.ndarray, zone: str) -> np.ndarray:
    """20260301 or 20260301120000, a spreadsheet's serial number, or the time since 1970."""
    numbers = np.where((numbers >= SERIAL_1970) & (numbers < 1e19), numbers, 1.0)
    thousands = np.maximum(np.log10(numbers / LEAST_MILLISECONDS) // 3 + 1, 0)
    epochs = np.floor(np.round(numbers / 1000**thousands, 4))
    seconds = _in_zone(np.where(numbers >= LEAST_EPOCH, epochs, np.nan), zone)
    seconds = np.where(
        (numbers > 1) & (numbers <= LAST_SERIAL), np.round((numbers - SERIAL_1970) * DAY), seconds
    )
    long = np.where((numbers >= 19e6) & (numbers < 21e6), numbers * 1e6, numbers)
    compact = (long >= 19e12) & (long < 21e12)
    digits = np.where(compact, long, 0).astype(np.int64)
    month, day, hour, minute, second = (digits // 100**place % 100 for place in (4, 3, 2, 1, 0))
    written = _midnights(digits // 100**5, month, day) + _time_of_day(hour, minute, second)
    return np.where(compact, written, seconds)


def _midnights(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaN where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, (first + day - 1.0) * DAY, np.nan)


def _time_of_day(hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> np.ndarray:
    exists = (hour < 24) & (minute < 60) & (second <= 60)
    return np.where(exists, hour * 3600.0 + minute * 60 + np.minimum(second, 59), np.nan)


def _of_texts(texts: pa.Array, calendar: Calendar) -> Moments:
    sound = np.zeros(len(texts), bool)
    for zone in (None, "UTC"):  # the short way, for ISO 8601 throughout
        try:
            texts[:20].cast(pa.timestamp("us", zone))  # a cast is slow to fail on many values
            stamps = texts.cast(pa.timestamp("us", zone))
        except pa.ArrowInvalid:
            continue
        return Moments(_clock_seconds(stamps, calendar.zone), sound, sound, calendar.order)

    texts = pc.replace_substring_regex(pc.utf8_lower(texts), "[\u00a0\u202f]", " ")
    blanks = pa.array([mark.lower() for mark in (*MISSING_MARKS, *NUMERIC_MISSING_MARKS, *NO_DATES)])
    blank = pc.is_in(texts, blanks).to_numpy(zero_copy_only=False)
    readings = np.full((2, len(texts)), np.nan)  # with the day first, and with the month first
    dotted, left = sound.copy(), np.flatnonzero(~blank)
    for pattern in (CLOCK_SPELLING,) * calendar.clock_only + DATE_SPELLINGS:
        found = pc.extract_regex(texts.take(left), f"^{pattern}$")
        fits = found.is_valid().to_numpy(zero_copy_only=False)
        if fits.any():
            readings[:, left[fits]] = _readings(found.filter(fits), calendar.zone, calendar.last_year)
            dotted[left[fits]], left = "<dot>" in pattern, left[~fits]
    plain = pc.match_substring_regex(texts.take(left), r"^\d{5,19}(\.\d+)?$").to_numpy(zero_copy_only=False)
    numbers = texts.take(left[plain]).cast(pa.float64()).to_numpy(zero_copy_only=False)
    readings[:, left[plain]] = _of_numbers(numbers, calendar.zone)

    # Nobody writes the month first between dots.
    order = _order(~np.isnan(readings), calendar) or ("dmy" if dotted.any() else None)
    two_way = (order is None) & (readings[0] != readings[1]) & ~np.isnan(readings).all(axis=0)
    seconds = np.where(two_way, np.nan, readings[int(order == "mdy")])
    return Moments(seconds, np.isnan(seconds) & ~blank, two_way, order)


def _order(possible: np.ndarray, calendar: Calendar) -> str | None:
    day_first, month_first = (possible & ~possible[::-1]).sum(axis=1)
    if calendar.is_given or day_first == month_first:
        return calendar.order
    if calendar.order and abs(day_first - month_first) <= CONTRARY_SHARE * possible.shape[1]:
        return calendar.order
    return "dmy" if day_first > month_first else "mdy"


def _readings(found: pa.StructArray, zone: str, last_year: int) -> np.ndarray:
    groups = {field.name: found.field(field.name) for field in found.type}

    def number(name: str) -> np.ndarray:
        if name not in groups:
            return np.zeros(len(found), np.int64)
        return pc.utf8_lpad(groups[name], 1, "0").cast(pa.int64()).to_numpy()

    def is_among(name: str, *words: str) -> np.ndarray:
        return pc.is_in(groups[name], pa.array(words)).to_numpy(zero_copy_only=False)

    hour, year, month = number("H"), number("y"), number("m")
    if "half" in groups:
        hour = np.where(is_among("half", "") | (hour > 12), hour, hour % 12 + 12 * is_among("half", "pm"))
    seconds = np.tile(_time_of_day(hour, number("M"), number("S")), (2, 1))
    if "y" not in groups:
        return seconds
    is_short = pc.utf8_length(groups["y"]).to_numpy() == 2
    year = np.where(is_short, last_year - (last_year - year) % 100, year)
    if "name" in groups:
        places = pc.index_in(groups["name"], pa.array(MONTH_NUMBERS))
        month = pa.array(MONTH_NUMBERS.values()).take(places).fill_null(0).to_numpy()
    if "a" in groups:
        seconds += [_midnights(year, number("b"), number("a")), _midnights(year, number("a"), number("b"))]
    else:
        seconds += _midnights(year, month, number("d"))
    offsets = (number("oh") * 3600 + number("om") * 60) * np.where(is_among("sign", "-"), -1, 1)
    is_naive = is_among("sign", "") & is_among("utc", "")
    return np.stack([np.where(is_naive, line, _in_zone(line - offsets, zone)) for line in seconds])
