"""What the query does to any value's text."""

from collections.abc import Iterable

from dac_tasks.export.sql.dialect import Dialect
from dac_tasks.export.sql.lookups import hexadecimal
from dac_tasks.reading.typed.values import MISSING_MARKS, NUMERIC_MISSING_MARKS, TRIMMED_CHARACTERS


def trimmed(sql: Dialect, text: str) -> str:
    return sql.trimmed(f"coalesce({text}, '')", TRIMMED_CHARACTERS)


def is_among(sql: Dialect, text: str, values: Iterable[str]) -> str:
    """For users' values, which never stand in the query as they are."""
    return f"{sql.hexadecimal(text)} IN ({', '.join(repr(hexadecimal(value)) for value in values)})"


def is_missing(sql: Dialect, text: str, marks: tuple[str, ...] | None, caseless: tuple[str, ...]) -> str:
    """Of a number or a date, for which the user's marks add to the usual ones."""
    usual, lower = (map(sql.string, words) for words in (MISSING_MARKS, (*NUMERIC_MISSING_MARKS, *caseless)))
    own = f" OR {is_among(sql, text, marks)}" if marks else ""
    return f"{text} IN ({', '.join(usual)}) OR lower({text}) IN ({', '.join(lower)}){own}"
