"""Finds the cells of one row given as a dict, in plain Python: each call to Arrow outlasts a look-up."""

import bisect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dac_tasks.errors import DacError
from dac_tasks.reading.typed.arrays import value_text
from dac_tasks.reading.typed.columns import ColumnTyper
from dac_tasks.reading.typed.frames import arrow_column, described_keys
from dac_tasks.reading.typed.numerals import parse_number
from dac_tasks.reading.typed.values import category
from dac_tasks.rules.scoring import Scorer

_PLAIN = frozenset((str, int, float, bool, type(None), np.float64, np.int64, np.str_))


class SingleRows:
    """A row that is odd in any way gets None, and is left to the reader of frames, which says why."""

    def __init__(self, scorer: Scorer) -> None:
        self._description, self._spellings = scorer.model.description, scorer.spellings
        self._is_stranger = scorer.notices.is_stranger
        self._columns = [
            (name, self._description.field_of(name), start, scorer.cells.positions[name])
            for name, start in zip(scorer.cells.columns, scorer.cells.starts.tolist(), strict=False)
        ]
        self._numeric = set(self._description.named("numeric"))
        self._thresholds = {name: list(known) for name, _, _, known in self._columns if name in self._numeric}
        self._fields = self._description.fields_of(scorer.cells.columns)
        self._dates = list(dict.fromkeys(field for name, field, _, _ in self._columns if name != field))
        self._sentinels = set(map(parse_number, self._description.missing or ()))
        self._last: tuple[tuple[Any, ...], dict[str, Any] | None] = (), None  # rows come with the same keys

    def cells_of(self, row: Mapping[Any, Any], date_order: str | None) -> np.ndarray | None:
        if (keys := self._keys(tuple(row))) is None or not self._is_plain(row, keys):
            return None
        parts: dict[str, Any] = {}
        if self._dates:
            written = {name: arrow_column([row[keys[name]]], name) for name in self._dates}
            typed, faults = ColumnTyper(self._description, date_order=date_order)(written, self._dates)
            if faults:
                return None
            parts = {name: column[0].as_py() for name, column in typed.items()}
        cells = []
        for name, field, start, known in self._columns:
            if name in self._thresholds:
                value = row[keys[name]] if name == field else parts[name]
                if (number := self._number(value, has_marks=name == field)) is None:
                    return None
                is_missing, cell = math.isnan(number), bisect.bisect_left(self._thresholds[name], number)
                may_be_strange = name != field
            else:
                value = self._category(name, row[keys[name]]) if name == field else parts[name]
                is_missing, cell = value is None, known.get(value, len(known))
                may_be_strange = cell == len(known)
            if may_be_strange and not is_missing and self._is_stranger(name, value):
                return None
            cells.append(start + (len(known) + 1 if is_missing else cell))
        return np.array(cells, np.int32).reshape(-1, 1)

    def _keys(self, given: tuple[Any, ...]) -> dict[str, Any] | None:
        """The row's key for each field that the rules need."""
        last, keys = self._last
        if given != last:
            try:
                keys = described_keys(given, self._description)
            except DacError:
                return None
            keys = keys if keys.keys() >= set(self._fields) else None
            self._last = given, keys
        return keys

    def _is_plain(self, row: Mapping[Any, Any], keys: dict[str, Any]) -> bool:
        odd = [key for key, value in row.items() if type(value) not in _PLAIN]
        return all(key in map(keys.get, self._dates) and not np.iterable(row[key]) for key in odd)

    def _number(self, value: Any, has_marks: bool) -> float | None:
        """NaN if it is missing, None if it is no plain number."""
        if value is None or value != value:
            return math.nan
        number = (
            parse_number(value) if isinstance(value, str) else float(value) if abs(value) < 2**63 else None
        )
        return math.nan if has_marks and number is not None and number in self._sentinels else number

    def _category(self, name: str, value: Any) -> str | None:
        text = value if isinstance(value, str) else None if value != value else value_text(value)
        text = None if text is None else category(text, self._description.missing)
        return self._spellings[name].respelt_value(text) if text and name in self._spellings else text
