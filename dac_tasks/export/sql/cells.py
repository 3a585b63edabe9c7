"""The steps from a table's columns to a row's cells. They read values as reading/typed/values.py does."""

import math

from dac_tasks.description import Description
from dac_tasks.export.sql.dates import DateSteps
from dac_tasks.export.sql.dialect import CELLS, ITEM, ROWS, Dialect, Step
from dac_tasks.export.sql.folding import Folding
from dac_tasks.export.sql.lookups import UNKNOWN_CELL, Lookups, category_key
from dac_tasks.export.sql.texts import is_among, is_missing, trimmed
from dac_tasks.reading.typed.numerals import parse_number

VALUES = "_dac_values"
FOLDED = "_dac_folded"
KEYS = "_dac_keys"
KNOWN = "_dac_known"
TEXTS = "_dac_texts"
NUMBERS = "_dac_numbers"

_NUMBER_PATTERN = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,3})?$"


def cell_steps(sql: Dialect, found: Lookups, description: Description, dates: DateSteps) -> list[Step]:
    steps, parts = dates.steps(), []
    if found.categorical:
        values = [
            dates.part_text(name) if name in description.date_parts else category_text(sql, name)
            for name in found.categorical
        ]
        steps.append(Step(VALUES, "Each category as trimmed text.", _lines(sql, values)))
        if found.as_written:
            lower = sql.each(VALUES, folded(sql, found.folding))
            steps.append(Step(FOLDED, "The same in lower case, with plain letters and spaces.", lower))
        keys = [
            _key(sql, place, found.as_written.get(name)) for place, name in enumerate(found.categorical, 1)
        ]
        steps.append(Step(KEYS, "Each category as a key: its column, and its text.", _lines(sql, keys)))
        known = sql.category_cells(KEYS, found.cell_of_key)
        if found.other_cells:
            steps.append(Step(KNOWN, f"Each key's cell, or {UNKNOWN_CELL} if no rule names it.", known))
            own = (
                f"coalesce(nullif({sql.at(KNOWN, place)}, {UNKNOWN_CELL}), {other})"
                for place, other in enumerate(found.other_cells, 1)
            )
            known = _lines(sql, list(own))
        parts.append(known)
    if found.numeric:
        steps += number_steps(sql, [name for name, *_ in found.numeric], description, dates)
        cells = []
        for place, (name, thresholds, first, missing) in enumerate(found.numeric, 1):
            number = sql.at(NUMBERS, place)
            below = sql.count_below(thresholds, number) if thresholds else 0
            marks = () if name in description.date_parts else description.missing or ()
            cells.append(
                f"CASE WHEN {is_absent(sql, number, marks)} THEN {missing} ELSE {first} + {below} END"
            )
        parts.append(_lines(sql, cells))
    expression = sql.joined(*parts) if len(parts) == 2 else parts[0]
    return [*steps, Step(CELLS, "The cell of each value: its category, or its range.", expression)]


def number_steps(sql: Dialect, names: list[str], description: Description, dates: DateSteps) -> list[Step]:
    texts = [
        dates.part_text(name)
        if name in description.date_parts
        else _number_text(sql, name, description.version)
        for name in names
    ]
    numbers = sql.each(TEXTS, _number(sql, description.missing))
    return [
        Step(TEXTS, "Each number as trimmed text, whatever its type.", _lines(sql, texts)),
        Step(NUMBERS, "NULL is a missing number, and NaN an unreadable one.", numbers),
    ]


def _lines(sql: Dialect, items: list[str]) -> str:
    return sql.array([f"\n  {item}" for item in items])


def category_text(sql: Dialect, name: str) -> str:
    column = sql.quoted(ROWS, name)
    text = f"CAST({column} AS {sql.text_type})"
    return trimmed(
        sql,
        f"CASE WHEN {sql.has_type(column, sql.fraction_types)} THEN"
        f" CASE WHEN lower({text}) NOT IN ('nan', '-nan') THEN coalesce({sql.plain_digits(text)}, {text}) END"
        f" WHEN {sql.has_type(column, sql.timestamp_types)} THEN regexp_replace({text}, ' 00:00:00$', '')"
        f" ELSE {text} END",
    )


def folded(sql: Dialect, folding: Folding) -> str:
    translated = f"translate({ITEM}, {sql.text(folding.old)}, {sql.text(folding.new)})"
    return (
        f"CASE WHEN {sql.fits(ITEM, '[^ -~]|  ')} THEN trim({sql.replaced(translated, ' +', ' ')})"
        f" ELSE {sql.ascii_lower(ITEM)} END"
    )


def _key(sql: Dialect, place: int, as_written: list[str] | None) -> str:
    value = sql.at(VALUES, place)
    written = f"'{category_key(place, '')}' || {sql.hexadecimal(value)}"
    if as_written is None:
        return written
    lower = f"'{category_key(place, '', folded=True)}' || {sql.hexadecimal(sql.at(FOLDED, place))}"
    return f"CASE WHEN {is_among(sql, value, as_written)} THEN {written} ELSE {lower} END"


def _number_text(sql: Dialect, name: str, version: int) -> str:
    column = sql.quoted(ROWS, name)
    text = f"CAST({column} AS {sql.text_type})"
    # A 32-bit 0.7 is less than the text 0.7, and a model of version 1 has its thresholds from the former.
    widened = f"CAST(CAST(CAST({text} AS REAL) AS {sql.double_type}) AS {sql.text_type})"
    single = f" WHEN {sql.has_type(column, sql.single_types)} THEN {widened}" if version == 1 else ""
    return trimmed(
        sql,
        f"CASE{single} WHEN {sql.has_type(column, 'boolean')}"
        f" THEN CASE {text} WHEN 'true' THEN '1' WHEN 'false' THEN '0' END"
        f" ELSE {text} END",
    )


def _number(sql: Dialect, marks: tuple[str, ...] | None) -> str:
    lower, unreadable = f"lower({ITEM})", sql.double("NaN")
    return (
        f"CASE\n  WHEN {sql.fits(ITEM, _NUMBER_PATTERN)} THEN coalesce({sql.parsed(ITEM)}, {unreadable})"
        f"\n  WHEN {is_missing(sql, ITEM, marks, ('-nan',))} THEN NULL"
        f"\n  WHEN {sql.fits(lower, '^[+]?inf(inity)?$')} THEN {sql.double('Infinity')}"
        f"\n  WHEN {sql.fits(lower, '^-inf(inity)?$')} THEN {sql.double('-Infinity')}"
        f"\n  ELSE {unreadable} END"
    )


def is_absent(sql: Dialect, number: str, marks: tuple[str, ...]) -> str:
    sentinels = [value for value in map(parse_number, marks) if value is not None and not math.isnan(value)]
    return " OR ".join([f"{number} IS NULL", *(f"{number} = {sql.double(value)}" for value in sentinels)])
