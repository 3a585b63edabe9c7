"""Reads the parts of a model file that describe its training rows."""

from collections.abc import Sequence
from typing import Any

from dac_tasks.artifacts.checks.json_checks import (
    FINITE,
    NOT_NEGATIVE,
    SHARE,
    check_keys,
    checked_list,
    checked_mapping,
    checked_number,
    checked_texts,
    shown,
)
from dac_tasks.artifacts.checks.json_places import Mistake
from dac_tasks.description import Description
from dac_tasks.rules.model import ColumnCounts, ColumnProfile


def checked_profile(stored: Any) -> dict[str, ColumnProfile]:
    return {
        name: _column_profile(one, "profile", name)
        for name, one in checked_mapping(stored, '"profile"', "profile").items()
    }


def _column_profile(stored: Any, *keys: str) -> ColumnProfile:
    def numbers(key: str, limits: tuple[float, float]) -> tuple[float, ...]:
        listed = checked_list(stored.get(key, []), f'"{key}"', *keys)
        return tuple(checked_number(value, f'a value of "{key}"', limits, *keys) for value in listed)

    check_keys(stored, "a column's profile", (), ColumnProfile._fields, *keys)
    common = checked_mapping(stored.get("common", {}), '"common"', *keys)
    if len(magnitudes := numbers("magnitudes", NOT_NEGATIVE)) not in (0, 3):
        raise Mistake('"magnitudes" must list three numbers.', *keys)
    return ColumnProfile(
        checked_number(stored.get("missing", 0), '"missing"', SHARE, *keys),
        {
            value: checked_number(share, f"the share of {shown(value)}", SHARE, *keys)
            for value, share in common.items()
        },
        checked_number(stored.get("novel", 0), '"novel"', SHARE, *keys),
        checked_texts(stored.get("apart", []), '"apart"', *keys),
        numbers("edges", FINITE),
        numbers("shares", SHARE),
        magnitudes,
    )


def checked_counts(stored: Any, description: Description, classes: Sequence[str]) -> dict[str, ColumnCounts]:
    """They change no score, so those of a column or class that an edit has renamed or retyped are dropped."""
    counts = {}
    for name, one in checked_mapping(stored, '"counts"', "counts").items():
        keys = ("counts", name)
        check_keys(one, "a column's counts", ("values", "rows"), (), *keys)
        values, rows = (
            checked_list(one["values"], '"values"', *keys),
            checked_mapping(one["rows"], '"rows"', *keys),
        )
        is_numeric = description.kinds.get(name) == "numeric"
        if set(rows) != set(classes) or any(isinstance(value, str) == is_numeric for value in values):
            continue
        if is_numeric:
            values = [checked_number(value, "a cut", FINITE, *keys) for value in values]
        lines = [checked_list(rows[label], '"rows"', *keys) for label in classes]
        fits = values == sorted(set(values)) if is_numeric else all(isinstance(v, str) for v in values)
        if not fits or any(len(line) != len(values) + 2 for line in lines):
            raise Mistake(
                f'the counts of {shown(name)} need rising cuts or texts as "values", and two "rows" more '
                "than those for each class. Undo the edit, or delete this line.",
                *keys,
            )
        for line in lines:
            for count in line:
                checked_number(count, "a count", NOT_NEGATIVE, *keys)
        counts[name] = ColumnCounts(tuple(values), tuple(map(tuple, lines)))
    return counts
