"""Dates and times in digits, read onto the model's clock as reading/typed/dates.py reads them."""

from dac_tasks.description import NAMED_PARTS, Description
from dac_tasks.export.sql.dialect import ITEM, ROWS, Dialect, Step
from dac_tasks.export.sql.texts import is_missing, trimmed
from dac_tasks.reading.typed.dates import NO_DATES

DATES = "_dac_dates"
CLOCKS = "_dac_clocks"

_UNREADABLE = "0001-01-01 00:00:00"
# PostgreSQL stops the whole query at a day that does not exist, so the pattern admits none.
_LEAP_YEAR = "(?:[129][0-9](?:0[48]|[2468][048]|[13579][26])|(?:[19][26]|2[048])00)"
_DAY = (
    "(?:[129][0-9]{3}-(?:(?:0?[1-9]|1[0-2])-(?:0?[1-9]|1[0-9]|2[0-8])"
    f"|(?:0?[13-9]|1[0-2])-(?:29|30)|(?:0?[13578]|1[02])-31)|{_LEAP_YEAR}-0?2-29)"
)
_CLOCK = " (?:[01]?[0-9]|2[0-3]):[0-5][0-9]:00"
_OFFSET = "[+-](?:0[0-9]|1[0-4])(?::?[0-5][0-9])?"
_DAY_AND_MONTH = "^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})"
_TOWARDS_ISO = (
    ("^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})$", "$1-$2-$3"),
    ("^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})T?([0-9]{2})([0-9]{2})[0-9]{2}(Z?)$", "$1-$2-$3 $4:$5$6"),
    ("^([0-9]{4})[/.]([0-9]{1,2})[/.]", "$1-$2-"),
    ("[T ]([0-9]{1,2}:[0-9]{2})(?::[0-5][0-9](?:[.,][0-9]+)?)? ?", " $1:00"),
    ("(?:Z|UTC|GMT)$", "+00"),
)


class Dates:
    """Of the date columns whose parts are among `features`."""

    def __init__(self, sql: Dialect, description: Description, features: list[str]) -> None:
        self._sql, self._description = sql, description
        self.columns = description.fields_of(name for name in features if name in description.date_parts)

    def steps(self) -> list[Step]:
        if not self.columns:
            return []
        sql = self._sql
        texts = sql.array([f"\n  {self._text(name)}" for name in self.columns])
        clocks = sql.each(DATES, self._clock())
        return [
            Step(DATES, "Each date as text, with the year first.", texts),
            Step(CLOCKS, "Each date on the model's clock. The year 1 marks an unreadable one.", clocks),
        ]

    def part_text(self, feature: str) -> str:
        column, part = self._description.date_parts[feature]
        sql, clock = self._sql, self._sql.at(CLOCKS, self.columns.index(column) + 1)
        number = f"CAST(extract({sql.weekday if part == 'weekday' else part} FROM {clock}) AS INTEGER)"
        if part not in NAMED_PARTS:
            return f"coalesce(CAST({number} AS {sql.text_type}), '')"
        names = " ".join(f"WHEN {at} THEN '{name}'" for at, name in enumerate(NAMED_PARTS[part], 1))
        return f"CASE {number} {names} ELSE '' END"

    def faults(self) -> list[str]:
        places = range(1, len(self.columns) + 1)
        return [f"extract(year FROM {self._sql.at(CLOCKS, place)}) = 1" for place in places]

    def _text(self, name: str) -> str:
        sql, order = self._sql, self._description.date_orders.get(name)
        text = trimmed(sql, sql.date_text(sql.quoted(ROWS, name)))
        text = (
            f"CASE WHEN {is_missing(sql, text, self._description.missing, NO_DATES)} THEN '' ELSE {text} END"
        )
        if self._description.fields[name] == "time":
            text = sql.replaced(text, "^([0-9]{1,2}:)", "1970-01-01 $1")
        if order:
            text = sql.replaced(text, _DAY_AND_MONTH, "$3-$2-$1" if order == "dmy" else "$3-$1-$2")
        for pattern, replacement in _TOWARDS_ISO:
            text = sql.replaced(text, pattern, replacement)
        return text

    def _clock(self) -> str:
        sql, zone = self._sql, self._description.timezone or "UTC"
        # Seconds since 1970 have 9 to 11 digits, and each finer unit three more.
        seconds = f"CAST(left({ITEM}, 9 + length({ITEM}) % 3) AS BIGINT)"
        return (
            f"CASE\n  WHEN {ITEM} = '' THEN NULL"
            f"\n  WHEN {sql.fits(ITEM, f'^{_DAY}(?:{_CLOCK})?$')} THEN CAST({ITEM} AS {sql.clock_type})"
            f"\n  WHEN {sql.fits(ITEM, f'^{_DAY}{_CLOCK}{_OFFSET}$')}"
            f" THEN {sql.on_clock(sql.epoch(ITEM), zone)}"
            f"\n  WHEN {sql.fits(ITEM, '^[1-9][0-9]{8,18}$')} THEN {sql.on_clock(seconds, zone)}"
            f"\n  ELSE CAST('{_UNREADABLE}' AS {sql.clock_type}) END"
        )
