"""Spans as PMML's predicates. On a missing value a comparison is unknown, which selects nothing."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from dac_tasks.export.pmml.elements import element
from dac_tasks.rules.conditions.spans import Span

_FITS_AN_ARRAY = re.compile(r'[^\s"\\]+( [^\s"\\]+)*')  # engines differ on escapes and spaces in one


def predicate(spans: Sequence[Span], fields: Mapping[str, str]) -> Element:
    """`fields` has the field that stands for each column."""
    tests = [test for span in spans for test in _tests(span, fields[span.column])]
    return _joined("and", tests)


def _joined(operator: str, tests: Sequence[Element]) -> Element:
    return element("CompoundPredicate", *tests, booleanOperator=operator) if len(tests) > 1 else tests[0]


def _tests(span: Span, field: str) -> list[Element]:
    """All must hold."""

    def simple(operator: str, **value: Any) -> Element:
        return element("SimplePredicate", field=field, operator=operator, **value)

    if span.kind == "range":
        ends = {"greaterThan": span.above, "lessOrEqual": span.at_most}
        tests = [simple(operator, value=end) for operator, end in ends.items() if math.isfinite(end)]
        return tests or [simple("isNotMissing")]
    listed = list(filter(_FITS_AN_ARRAY.fullmatch, span.values)) if len(span.values) > 1 else []
    apart = sorted(set(span.values).difference(listed))
    tests = [simple("notEqual" if span.is_complement else "equal", value=value) for value in apart]
    if listed:
        array = element(
            "Array", text=" ".join(f'"{value}"' for value in listed), n=len(listed), type="string"
        )
        among = "isNotIn" if span.is_complement else "isIn"
        tests.append(element("SimpleSetPredicate", array, field=field, booleanOperator=among))
    if span.is_complement:
        tests = [_joined("and", [simple("isNotMissing"), *tests])]
    return [_joined("or", [*[simple("isMissing")] * span.takes_missing, *tests])]
