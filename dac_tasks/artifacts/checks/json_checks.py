"""Checks of single values in a JSON file that people edit. `keys` lead to the value and its line."""

import difflib
import json
import sys
from collections.abc import Collection
from typing import Any

from dac_tasks.artifacts.checks.json_places import Mistake, Repeating
from dac_tasks.reading.names import listing

LARGEST = sys.float_info.max
FINITE, NOT_NEGATIVE = (-LARGEST, LARGEST), (0, LARGEST)
SHARE = (0, 1 + 1e-9)  # a quotient of weighted counts may round to just above one


def checked_number(value: Any, what: str, limits: tuple[float, float], *keys: str | int) -> float:
    low, high = limits
    if type(value) in (int, float) and low <= value <= high:
        return float(value)
    wanted = "a finite number" if high == LARGEST else f"a number from {low:,.0f} to {high:,.0f}"
    wanted += " that is not negative" * (limits == NOT_NEGATIVE) + ", without quotes" * isinstance(value, str)
    raise Mistake(f"{what} is {shown(value)}, but it must be {wanted}.", *keys)


def checked_mapping(stored: Any, what: str, *keys: str | int) -> dict[str, Any]:
    if not isinstance(stored, dict):
        raise Mistake(f"{what} must be an object in braces, not {shown(stored)}.", *keys)
    if isinstance(stored, Repeating):
        raise Mistake(f"{what} has the key {shown(stored.repeated)} twice. Remove one.", *keys)
    return stored


def check_keys(
    stored: Any, what: str, required: tuple[str, ...], optional: tuple[str, ...], *keys: str | int
) -> None:
    known = required + optional
    for key in checked_mapping(stored, what, *keys):
        if key not in known:
            one_of(key, f"key in {what}", known, *keys, key)
    for key in required:
        if key not in stored:
            raise Mistake(f'{what} needs "{key}". Add it.', *keys)


def one_of(value: Any, what: str, known: Collection[str], *keys: str | int) -> str:
    if isinstance(value, str) and value in known:
        return value
    spellings = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(value).lower(), spellings, n=1)
    guess = f" Did you mean {shown(spellings[near[0]])}?" if near else ""
    choices = listing([shown(name) for name in known], 50)
    raise Mistake(f"{shown(value)} is an unknown {what}.{guess} Use one of {choices}.", *keys)


def shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def checked_list(stored: Any, what: str, *keys: str | int) -> list[Any]:
    if not isinstance(stored, list):
        raise Mistake(f"{what} must be a list in square brackets.", *keys)
    return stored


def checked_texts(stored: Any, what: str, *keys: str | int) -> tuple[str, ...]:
    if not all(isinstance(value, str) for value in checked_list(stored, what, *keys)):
        raise Mistake(f"{what} must list texts in double quotes.", *keys)
    return tuple(stored)
