"""The steps from a table's columns to a row's cells. They read values as reading/typed/values.py does."""

from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS, TRIMMED_CHARACTERS
from dac_tasks.sql.dialect import CELLS, ITEM, ROWS, Dialect, Step
from dac_tasks.sql.lookups import Lookups, category_key

KEYS = "_dac_keys"
TEXTS = "_dac_texts"
NUMBERS = "_dac_numbers"

_NUMBER_PATTERN = "^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,3})?$"


def cell_steps(sql: Dialect, found: Lookups) -> list[Step]:
    steps, parts = [], []
    if found.categorical:
        keys = [f"\n  {_key(sql, place, name)}" for place, name in enumerate(found.categorical, 1)]
        steps.append(Step(KEYS, "Each category as a key: its column, and its trimmed text.", sql.array(keys)))
        parts.append(sql.category_cells(KEYS, found.cell_of_key))
    if found.numeric:
        texts = [f"\n  {_number_text(sql, column.name)}" for column in found.numeric]
        steps += [
            Step(TEXTS, "Each number as trimmed text, whatever its type.", sql.array(texts)),
            Step(
                NUMBERS, "NULL is a missing number, and NaN an unreadable one.", sql.each(TEXTS, _number(sql))
            ),
        ]
        cells = []
        for place, (_, thresholds, first, missing) in enumerate(found.numeric, 1):
            number = sql.at(NUMBERS, place)
            below = sql.count_below(thresholds, number) if thresholds else 0
            cells.append(f"\n  CASE WHEN {number} IS NULL THEN {missing} ELSE {first} + {below} END")
        parts.append(sql.array(cells))
    expression = sql.joined(*parts) if len(parts) == 2 else parts[0]
    return [*steps, Step(CELLS, "The cell of each value: its category, or its range.", expression)]


def _trimmed(sql: Dialect, text: str) -> str:
    return sql.trimmed(f"coalesce({text}, '')", TRIMMED_CHARACTERS)


def _key(sql: Dialect, place: int, name: str) -> str:
    column = sql.quoted(ROWS, name)
    text = f"CAST({column} AS {sql.text_type})"
    canonical = (
        f"CASE WHEN {sql.has_type(column, sql.fraction_types)}"
        f" THEN coalesce({sql.plain_digits(text)}, {text})"
        f" WHEN {sql.has_type(column, sql.timestamp_types)} THEN regexp_replace({text}, ' 00:00:00$', '')"
        f" ELSE {text} END"
    )
    return f"'{category_key(place, '')}' || {sql.hexadecimal(_trimmed(sql, canonical))}"


def _number_text(sql: Dialect, name: str) -> str:
    column = sql.quoted(ROWS, name)
    text = f"CAST({column} AS {sql.text_type})"
    # A 32-bit 0.7 is less than the text 0.7, and thresholds are learnt from the former.
    widened = f"CAST(CAST(CAST({text} AS REAL) AS {sql.double_type}) AS {sql.text_type})"
    return _trimmed(
        sql,
        f"CASE WHEN {sql.has_type(column, sql.single_types)} THEN {widened}"
        f" WHEN {sql.has_type(column, 'boolean')}"
        f" THEN CASE {text} WHEN 'true' THEN '1' WHEN 'false' THEN '0' END"
        f" ELSE {text} END",
    )


def _number(sql: Dialect) -> str:
    def among(text: str, words: tuple[str, ...]) -> str:
        return f"{text} IN ({', '.join(map(sql.string, words))})"

    lower, unreadable = f"lower({ITEM})", sql.double("NaN")
    return (
        f"CASE\n  WHEN {sql.fits(ITEM, _NUMBER_PATTERN)} THEN coalesce({sql.parsed(ITEM)}, {unreadable})"
        f"\n  WHEN {among(ITEM, MISSING_MARKS)} OR {among(lower, (*NUMERIC_MISSING_MARKS, '-nan'))} THEN NULL"
        f"\n  WHEN {sql.fits(lower, '^[+]?inf(inity)?$')} THEN {sql.double('Infinity')}"
        f"\n  WHEN {sql.fits(lower, '^-inf(inity)?$')} THEN {sql.double('-Infinity')}"
        f"\n  ELSE {unreadable} END"
    )
