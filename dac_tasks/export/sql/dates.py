"""Dates and times in digits, read onto the model's clock as reading/typed/dates.py reads them."""

from dac_tasks.description import NAMED_PARTS, Description
from dac_tasks.export.date_patterns import CLOCK, DAY, EPOCH, OFFSET, rewritings
from dac_tasks.export.sql.dialect import ITEM, ROWS, Dialect, Step
from dac_tasks.export.sql.texts import is_missing, trimmed
from dac_tasks.reading.typed.dates import NO_DATES

DATES = "_dac_dates"
CLOCKS = "_dac_clocks"

_UNREADABLE = "0001-01-01 00:00:00"


class DateSteps:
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
        for pattern, replacement in rewritings(self._description.fields[name], order):
            text = sql.replaced(text, pattern, replacement)
        return text

    def _clock(self) -> str:
        sql, zone = self._sql, self._description.timezone or "UTC"
        seconds = f"CAST(left({ITEM}, 8 + (length({ITEM}) + 1) % 3) AS BIGINT)"
        return (
            f"CASE\n  WHEN {ITEM} = '' THEN NULL"
            f"\n  WHEN {sql.fits(ITEM, f'^{DAY}(?:{CLOCK})?$')} THEN CAST({ITEM} AS {sql.clock_type})"
            f"\n  WHEN {sql.fits(ITEM, f'^{DAY}{CLOCK}{OFFSET}$')}"
            f" THEN {sql.on_clock(sql.epoch(ITEM), zone)}"
            f"\n  WHEN {sql.fits(ITEM, f'^{EPOCH}$')} THEN {sql.on_clock(seconds, zone)}"
            f"\n  ELSE CAST('{_UNREADABLE}' AS {sql.clock_type}) END"
        )
