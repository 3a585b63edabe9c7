"""The kinds of condition, and how each is written for a person."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

OPERATORS = ("=", "<=", ">", "missing", "in", "not in")
SET_OPERATORS = ("in", "not in")
LISTED_VALUES = 8  # a cap on a set in a listing for people

Members = tuple[str | None, ...]  # sorted texts, and then perhaps None, which stands for missing

_MISLEADING = re.compile(r'[,{}"]|^(missing)?$|^\.\.\.|^\s|\s$|(^|\s)(and|or|nor)(\s|$)')


class Condition(NamedTuple):
    """
    `=` tests a category, `<=` and `>` a number, and a missing value meets none of them. `in` holds for the
    `Members` of a set. `not in` holds for every other row, and so for a value that training never saw.
    """

    column: str
    operator: str
    value: str | float | Members | None = None

    def __str__(self) -> str:
        return self.text()

    @property
    def members(self) -> Members:
        """Of a set. Other conditions have none."""
        return self.value if isinstance(self.value, tuple) else ()

    def text(self, most: int | None = None) -> str:
        """Names at most so many values of a set, and counts the rest."""
        column, operator, value = self
        if operator == "missing":
            return f"{column} is missing"
        if operator == "=":
            return f"{column}={value}"
        if operator in ("<=", ">"):
            return f"{column} {operator} {str(value).removesuffix('.0')}"
        if operator in SET_OPERATORS:
            return f"{column} {(_within if operator == 'in' else _outside)(self.members, most)}"
        raise ValueError(f"{self!r} has an unknown operator.")


def members_of(values: Iterable[str | None]) -> Members:
    """The one way to write a set, so that equal sets are equal."""
    distinct = set(values)
    return (*sorted(value for value in distinct if value is not None), *[None] * (None in distinct))


def when_text(when: Iterable[Condition]) -> str:
    """Whole, for programs."""
    return " and ".join(map(str, when))


def listed_texts(texts: Sequence[str]) -> list[str]:
    """A conjunction's parts for people, who might take `or missing` to bind more loosely than `and`."""
    return [f"({text})" if len(texts) > 1 and text.endswith("} or missing") else text for text in texts]


def when_listed(when: Iterable[Condition], most: int | None = LISTED_VALUES) -> str:
    return " and ".join(listed_texts([condition.text(most) for condition in when]))


def members_text(members: Members, most: int | None = None) -> str:
    """Without braces."""
    shown = ["missing" if value is None else _value_text(value) for value in members[:most]]
    rest = len(members) - len(shown)
    return ", ".join([*shown, *[f"... {rest:,} more"] * bool(rest)])


def _value_text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False) if _MISLEADING.search(value) else value


def _named(members: Members) -> tuple[Members, bool]:
    """The texts, and whether missing follows them."""
    return (members[:-1], True) if members[-1:] == (None,) else (members, False)


def _within(members: Members, most: int | None) -> str:
    named, has_missing = _named(members)
    if has_missing and not named:
        return "is missing"
    return f"in {{{members_text(named, most)}}}" + " or missing" * has_missing


def _outside(members: Members, most: int | None) -> str:
    named, has_missing = _named(members)
    listed = members_text(named, most)
    if not named:
        return "is not missing" if has_missing else "is anything"
    if has_missing:
        return f"is neither {listed if len(named) == 1 else f'in {{{listed}}}'} nor missing"
    return f"is not {listed}" if len(named) == 1 else f"not in {{{listed}}}"
