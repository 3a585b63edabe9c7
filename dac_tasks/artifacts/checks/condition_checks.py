"""Reads the conditions of a rule in a model file."""

import math
from typing import Any

from dac_tasks.artifacts.checks.json_checks import FINITE, checked_number, one_of, shown
from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.description import DATE_PARTS, Description
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category
from dac_tasks.rules.conditions.kinds import (
    OPERATORS,
    SET_OPERATORS,
    Condition,
    Members,
    members_of,
    when_listed,
)
from dac_tasks.rules.conditions.spans import Span, spans_of

_FITTING = {"categorical": ("=", *SET_OPERATORS), "numeric": ("<=", ">")}  # beside "missing"


def checked_when(stored: Any, description: Description) -> tuple[Condition, ...]:
    if not isinstance(stored, list) or not stored:
        raise Mistake(
            '"when" must list at least one condition, like [["column", "=", "value"]]. '
            'To move the score of every row, change "base".',
            "when",
        )
    when = tuple(_condition(condition, description, "when", at) for at, condition in enumerate(stored))
    if len({condition.column for condition in when}) < len(when):
        _check_possible(when)
    return when


def _condition(stored: Any, description: Description, *keys: str | int) -> Condition:
    if isinstance(stored, list) and len(stored) > 3 and stored[1] in SET_OPERATORS:
        raise Mistake(f'"{stored[1]}" takes one list. Put brackets around its values: ["a", "b"].', *keys)
    if not isinstance(stored, list) or len(stored) not in (2, 3):
        raise Mistake(
            f'{shown(stored)} is not a condition. Write "when": [["column", "=", "value"], '
            '["column", "missing"]], with brackets around each condition and around them all.',
            *keys,
        )
    column = one_of(stored[0], "column", description.kinds, *keys)
    operator = one_of(stored[1], "operator", OPERATORS, *keys)
    kind = description.kinds[column]
    if kind in DATE_PARTS:
        parts = [shown(name) for name, part in description.date_parts.items() if part.column == column]
        raise Mistake(
            f"the column {shown(column)} is a {kind}. Test one of its parts: {listing(parts)}.", *keys
        )
    if kind not in ("categorical", "numeric"):
        role = "the label" if kind == "label" else f'marked "{kind}" under "fields"'
        raise Mistake(f"the column {shown(column)} is {role}, so no rule can test it. Name another.", *keys)
    if (operator == "missing") != (len(stored) == 2):
        remedy = "takes no value. Remove it" if operator == "missing" else "needs a value. Add one"
        raise Mistake(f'the operator "{operator}" {remedy}.', *keys)
    if operator == "missing":
        return Condition(column, operator)
    if operator not in _FITTING[kind]:
        raise Mistake(
            f'the column {shown(column)} is {kind}, so "{operator}" does not fit it. '
            f'Use {", ".join(map(shown, _FITTING[kind]))} or "missing".',
            *keys,
        )
    value = stored[2]
    if kind == "numeric":
        return Condition(column, operator, checked_number(value, "the threshold", FINITE, *keys))
    if operator in SET_OPERATORS:
        return Condition(column, operator, _members(value, operator, description, *keys))
    if isinstance(value, list):
        raise Mistake(f'{shown(value)} is not a category. For several values, write "in" for "=".', *keys)
    return Condition(column, operator, checked_category(value, description, *keys))


def _members(stored: Any, operator: str, description: Description, *keys: str | int) -> Members:
    """In any order, and with repeats."""
    if not isinstance(stored, list):
        raise Mistake(
            f'"{operator}" takes a list, not {shown(stored)}. Write ["a", "b"], with null for missing.',
            *keys,
        )
    if not stored:
        raise Mistake(f'the list of "{operator}" is empty. Name a value, or remove the condition.', *keys)
    return members_of(
        None if value is None else checked_category(value, description, *keys, 2, at, missing="null")
        for at, value in enumerate(stored)
    )


def _check_possible(when: tuple[Condition, ...]) -> None:
    """Catches the belief that conditions on one column are alternatives."""
    for column in dict.fromkeys(condition.column for condition in when):
        own = [condition for condition in when if condition.column == column]
        if spans_of(own) is None and any(Span.of(condition).kind != "range" for condition in own):
            raise Mistake(
                f"no row meets {'both' if len(own) == 2 else 'all of'} {when_listed(own)}. "
                'Write a rule for each, or list categories after "in".',
                "when",
            )


def checked_category(
    value: Any, description: Description, *keys: str | int, missing: str = '["column", "missing"]'
) -> str:
    """The category that the reader would make of this value."""
    if isinstance(value, float) and math.isfinite(value):
        value = int(value) if value.is_integer() and abs(value) < 2**63 else str(value)
    if not isinstance(value, str | int):
        raise Mistake(f"{shown(value)} is not a category. Write one value, in double quotes.", *keys)
    text = category(str(value), description.missing)
    if text is None:
        raise Mistake(f"{shown(value)} is read as a missing value. Test for one with {missing}.", *keys)
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise Mistake(f"{text!a} holds half of a Unicode escape. Write the character itself.", *keys)
    return text
