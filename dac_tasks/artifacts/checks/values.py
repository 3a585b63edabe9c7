"""The categories and conditions of a model file. The context of their validators is its description."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, ValidationInfo, WithJsonSchema

from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.artifacts.checks.mistakes import one_of, shown
from dac_tasks.description import DATE_PARTS, Description
from dac_tasks.reading.names import listing
from dac_tasks.reading.typed.values import category
from dac_tasks.rules.conditions.kinds import OPERATORS, SET_OPERATORS, Condition, members_of, when_listed
from dac_tasks.rules.conditions.spans import Span, spans_of

_FITTING = {"categorical": ("=", *SET_OPERATORS), "numeric": ("<=", ">")}  # beside "missing"
_CATEGORY = ["string", "number", "boolean"]


def _category(
    value: Any, description: Description, *keys: int, missing: str = '["column", "missing"]'
) -> str:
    """The category that the reader would make of this value."""
    if isinstance(value, float) and math.isfinite(value):
        value = int(value) if value.is_integer() and abs(value) < 2**63 else str(value)
    if not isinstance(value, str | int):
        remedy = 'For several values, write "in" for "="' if isinstance(value, list) and not keys else None
        raise Mistake(f"{shown(value)} is not a category. {remedy or 'Write one value, in quotes'}.", *keys)
    if (text := category(str(value), description.missing)) is None:
        raise Mistake(f"{shown(value)} is read as a missing value. Test for one with {missing}.", *keys)
    return _whole(text, *keys)


def _whole(text: str, *keys: int) -> str:
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise Mistake(f"{text!a} holds half of a Unicode escape. Write the character itself.", *keys)
    return text


def _condition(stored: Any, info: ValidationInfo[Description]) -> Condition:
    """By hand, as its column's kind decides what may follow."""
    if isinstance(stored, list) and len(stored) > 3 and stored[1] in SET_OPERATORS:
        raise Mistake(f'"{stored[1]}" takes one list. Put brackets around its values: ["a", "b"].')
    if not isinstance(stored, list) or len(stored) not in (2, 3):
        raise Mistake(
            f'{shown(stored)} is not a condition. Write "when": [["column", "=", "value"], '
            '["column", "missing"]], with brackets around each condition and around them all.'
        )
    column = one_of(stored[0], "column", info.context.kinds)
    operator = one_of(stored[1], "operator", OPERATORS)
    _check_fit(column, operator, info.context)
    if (operator == "missing") != (len(stored) == 2):
        remedy = "takes no value. Remove it" if operator == "missing" else "needs a value. Add one"
        raise Mistake(f'the operator "{operator}" {remedy}.')
    if operator == "missing":
        return Condition(column, operator)
    value = stored[2]
    if operator == "=":
        return Condition(column, operator, _category(value, info.context))
    if operator not in SET_OPERATORS:
        if type(value) not in (int, float) or not abs(value) < 1.79e308:
            raise Mistake(f"the threshold is {shown(value)}, but it must be a finite number, without quotes.")
        return Condition(column, operator, float(value))
    if not isinstance(value, list):
        raise Mistake(
            f'"{operator}" takes a list, not {shown(value)}. Write ["a", "b"], with null for missing.'
        )
    if not value:
        raise Mistake(f'the list of "{operator}" is empty. Name a value, or remove the condition.')
    members = (
        None if one is None else _category(one, info.context, 2, at, missing="null")
        for at, one in enumerate(value)
    )
    return Condition(column, operator, members_of(members))


def _check_fit(column: str, operator: str, description: Description) -> None:
    kind = description.kinds[column]
    if kind in DATE_PARTS:
        parts = [shown(name) for name, part in description.date_parts.items() if part.column == column]
        raise Mistake(f"the column {shown(column)} is a {kind}. Test one of its parts: {listing(parts)}.")
    if kind not in _FITTING:
        role = "the label" if kind == "label" else f'marked "{kind}" under "fields"'
        raise Mistake(f"the column {shown(column)} is {role}, so no rule can test it. Name another.")
    if operator not in (*_FITTING[kind], "missing"):
        raise Mistake(
            f'the column {shown(column)} is {kind}, so "{operator}" does not fit it. '
            f'Use {", ".join(map(shown, _FITTING[kind]))} or "missing".'
        )


def _possible(when: tuple[Condition, ...]) -> tuple[Condition, ...]:
    """Catches the belief that conditions on one column are alternatives."""
    if not when:
        raise Mistake('"when" needs at least one condition. To move the score of every row, change "base".')
    columns = dict.fromkeys(condition.column for condition in when)
    for column in columns if len(columns) < len(when) else ():
        own = [condition for condition in when if condition.column == column]
        if spans_of(own) is None and any(Span.of(condition).kind != "range" for condition in own):
            raise Mistake(
                f"no row meets {'both' if len(own) == 2 else 'all of'} {when_listed(own)}. "
                'Write a rule for each, or list categories after "in".'
            )
    return when


_PARTS = [{"type": "string"}, {"enum": [*OPERATORS]}, {"type": [*_CATEGORY, "array"]}]
_CONDITION = WithJsonSchema({"type": "array", "prefixItems": _PARTS, "minItems": 2, "maxItems": 3})
When = Annotated[
    tuple[Annotated[Any, PlainValidator(_condition), _CONDITION], ...], AfterValidator(_possible)
]
Text = Annotated[str, AfterValidator(_whole)]
Category = Annotated[
    str,
    PlainValidator(lambda value, info: _category(value, info.context)),
    WithJsonSchema({"type": _CATEGORY}),
]
