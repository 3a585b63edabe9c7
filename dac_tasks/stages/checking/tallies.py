"""
The counts that common expectations are judged by, taken from each block of rows while it is in memory. Text
is tested once for each distinct value. Where Arrow and Spark might disagree about a value, it counts as
unexpected: a tally can then pass only what Spark would pass.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Patterns that mean the same to Java and to RE2, on printable ASCII.
_CLASS = r"\[\^?(?:[a-z]-[a-z]|[A-Z]-[A-Z]|[0-9]-[0-9]|[\w .,:;@/+#]|\\[dws.-])+-?\]"
_ATOM = rf"[\w .,:;@/#=%-]|\\[dwsDWS.+*?()|$/-]|{_CLASS}"
_COUNT = r"(?:0|[1-9]\d?)"
_REPEATED = rf"(?:{_ATOM})(?:[*+?]|\{{{_COUNT}(?:,{_COUNT}?)?\}})?"
_PORTABLE = re.compile(rf"(?:{_REPEATED}|[\^$|]|\((?:\?:)?|\)\??)+", re.ASCII)

Arguments = Mapping[str, Any]
Test = Callable[[Any], np.ndarray]  # which of some texts, or of some numbers, are surely as expected


class CheckTally(NamedTuple):
    """Of one expectation on one column."""

    column: str
    of_numbers: bool | None  # None if any values will do
    figure: Callable[[Any], float] | None  # of a block's values, if missing ones are not all that counts
    fractions: bool = False  # it takes each number's fractional part
    is_cast: bool = False  # the suite sees the column's text as numbers
    is_binary: bool = False  # and that text is known to be 0 or 1

    def of(self, rows: pa.Table) -> np.ndarray:
        """The missing values and the figure, which add up over blocks. NaN leaves the check to Spark."""
        if self.column not in rows.column_names:
            return np.full(2, np.nan)
        column = rows[self.column].combine_chunks()
        if self.is_binary:
            column = column.dictionary.cast(pa.float64()).take(column.indices)
        is_numeric, is_text = column.type == pa.float64(), pa.types.is_dictionary(column.type)
        if not (is_numeric or (is_text and not self.is_cast)) or self.of_numbers not in (None, is_numeric):
            return np.full(2, np.nan)
        if self.figure is None:
            return np.array([column.null_count, 0.0])
        with np.errstate(invalid="ignore"):  # infinities
            values = column.drop_null().to_numpy() if is_numeric else column
            # Spark's remainder has the sign of the number, also where it is zero.
            values = np.copysign(values - np.trunc(values), values) if self.fractions else values
            return np.array([column.null_count, self.figure(values)])


def tally_for(kind: str, arguments: Arguments) -> CheckTally | None:
    """None for an expectation, or an argument, that only Spark can work out."""
    kind, column = kind.removeprefix("expect_column_"), arguments.get("column")
    own = {name: value for name, value in arguments.items() if name not in ("column", "mostly", "severity")}
    if not isinstance(column, str):
        return None
    if kind in ("values_to_not_be_null", "values_to_be_null") and not own:
        return CheckTally(column, None, None)
    if kind == "mean_to_be_between" and _are_bounds(own):
        return CheckTally(column, True, np.sum)
    if kind == "values_to_be_between" and _are_bounds(own):
        return CheckTally(column, True, functools.partial(_unexpected, functools.partial(_between, own)))
    if kind == "value_lengths_to_be_between" and _are_bounds(own):
        return CheckTally(
            column, False, functools.partial(_unexpected, functools.partial(_length_between, own))
        )
    is_wanted = "_not_" not in kind
    if kind in ("values_to_be_in_set", "values_to_not_be_in_set") and own.keys() == {"value_set"}:
        listed = own["value_set"] if isinstance(own["value_set"], list) else []
        of_numbers = all(map(_is_number, listed))
        if listed and (of_numbers or all(isinstance(value, str) for value in listed)):
            test = functools.partial(_listed, listed, is_wanted)
            return CheckTally(column, of_numbers, functools.partial(_unexpected, test))
    is_pattern = kind in ("values_to_match_regex", "values_to_not_match_regex") and own.keys() == {"regex"}
    if is_pattern and _is_portable(own["regex"]):
        test = functools.partial(_matching, own["regex"], is_wanted)
        return CheckTally(column, False, functools.partial(_unexpected, test))
    return None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 2**53


def _are_bounds(arguments: Arguments) -> bool:
    low, high = arguments.get("min_value"), arguments.get("max_value")
    given = [bound for bound in (low, high) if bound is not None]
    return (
        arguments.keys() <= {"min_value", "max_value", "strict_min", "strict_max"}
        and all(isinstance(arguments.get(name, False), bool) for name in ("strict_min", "strict_max"))
        and bool(given)
        and all(map(_is_number, given))
        and given[0] <= given[-1]
    )


def _is_portable(pattern: Any) -> bool:
    if not isinstance(pattern, str) or not _PORTABLE.fullmatch(pattern):
        return False
    try:
        pc.match_substring_regex(pa.array([""]), pattern)
    except pa.ArrowInvalid:
        return False
    return True


def _unexpected(test: Test, values: np.ndarray | pa.DictionaryArray) -> int:
    if isinstance(values, np.ndarray):
        return len(values) - int(np.count_nonzero(test(values)))
    expected = test(values.dictionary)
    return 0 if expected.all() else int(np.count_nonzero(~expected[values.indices.drop_null().to_numpy()]))


def _between(bounds: Arguments, numbers: np.ndarray) -> np.ndarray:
    low, high = bounds.get("min_value"), bounds.get("max_value")
    above = np.greater if low is not None and bounds.get("strict_min") else np.greater_equal
    below = np.less if high is not None and bounds.get("strict_max") else np.less_equal
    return above(numbers, -math.inf if low is None else low) & below(
        numbers, math.inf if high is None else high
    )


def _length_between(bounds: Arguments, texts: pa.Array) -> np.ndarray:
    return _between(bounds, pc.utf8_length(texts).to_numpy())


def _listed(listed: list[Any], is_wanted: bool, values: np.ndarray | pa.Array) -> np.ndarray:
    if not isinstance(values, np.ndarray):
        return pc.is_in(values, pa.array(listed, pa.string())).to_numpy(zero_copy_only=False) == is_wanted
    # Whether -0.0 is in a set with 0 depends, in Spark, on the set's size.
    doubtful = (values == 0) & (np.signbit(values) | any(str(value) == "-0.0" for value in listed))
    return (np.isin(values, listed) == is_wanted) & ~doubtful & ~np.isnan(values)


def _matching(pattern: str, is_wanted: bool, texts: pa.Array) -> np.ndarray:
    expected = pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False) == is_wanted
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    if len(data) and (data.min() < ord(" ") or data.max() > ord("~")):
        expected &= ~pc.match_substring_regex(texts, "[^ -~]").to_numpy(zero_copy_only=False)
    return expected
