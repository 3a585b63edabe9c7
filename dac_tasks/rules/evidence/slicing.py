"""Slices of the rows: a *segment* for each value of a column, and *periods* along the rows' order."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.rules.conditions.spans import number_text
from dac_tasks.rules.encoding import encode, positions_in
from dac_tasks.rules.order import filled_order
from dac_tasks.rules.sampling import scramble

MOST_SEGMENTS, MOST_PERIODS, NUMBER_PERIODS = 200, 16, 10  # caps on what there is to read
KEPT_VALUES = 5_000  # a cap on memory, while the values are looked for
# From the finest on, each with the way in which a period is named.
DATE_UNITS = {
    "hour": "{0:%Y-%m-%d %H}:00",
    "day": "{0:%Y-%m-%d}",
    "week": "from {0:%Y-%m-%d}",
    "month": "{0:%Y-%m}",
    "quarter": "{0:%Y} Q{1}",
    "year": "{0:%Y}",
}


class Segments(NamedTuple):
    """The commonest values of a column of categories. The others make one segment, and so does missing."""

    values: Counter[str]

    @classmethod
    def of(cls, column: pa.ChunkedArray, weights: np.ndarray | None) -> "Segments":
        codes, values = encode(column)
        rows = np.bincount(codes + 1, weights, len(values) + 1)[1:]
        kept = np.argsort(-rows, kind="stable")[: min(KEPT_VALUES, np.count_nonzero(rows))]
        return cls(Counter(dict(zip(values.take(kept).to_pylist(), rows[kept].tolist(), strict=True))))

    def merged(self, other: "Segments") -> "Segments":
        return Segments(Counter(dict((self.values + other.values).most_common(KEPT_VALUES))))

    def chosen(self) -> "Segments":
        ranked = sorted(self.values.items(), key=lambda pair: (-pair[1], pair[0]))
        return Segments(Counter(dict(ranked[:MOST_SEGMENTS])))

    def codes(self, column: pa.ChunkedArray) -> np.ndarray:
        known = pa.array(list(self.values), pa.string())
        return positions_in(column, known, unknown=len(known) + 1, missing=len(known))

    def record(self, code: float) -> dict[str, Any]:
        return {"value": [*self.values, None, None][int(code)], "is_rest": code > len(self.values)}


class Periods(NamedTuple):
    """Of a calendar for dates. Numbers get one each, or intervals with about equally many values."""

    values: np.ndarray  # the lowest, and a random sample of the distinct ones
    is_dated: bool
    unit: str | None = None

    @classmethod
    def of(cls, column: pa.ChunkedArray, is_dated: bool) -> "Periods":
        order = filled_order(column)
        return cls(order[:0], is_dated).merged(cls(order[np.isfinite(order)], is_dated))

    def merged(self, other: "Periods") -> "Periods":
        values = np.union1d(self.values, other.values)
        drawn = np.argsort(scramble(values.view(np.uint64)))[:KEPT_VALUES]
        return self._replace(values=np.union1d(values[:1], values[drawn]))

    def chosen(self) -> "Periods":
        if self.is_dated:
            counts = {unit: len(np.unique(_floored(self.values, unit))) for unit in DATE_UNITS}
            fitting = [unit for unit, count in counts.items() if count <= MOST_PERIODS] or ["year"]
            exact = [unit for unit in fitting if np.array_equal(_floored(self.values, unit), self.values)]
            return self._replace(unit=exact[-1] if exact else fitting[0])  # months are not named as days
        if len(self.values) <= MOST_PERIODS:
            return self
        starts = self.values[np.arange(NUMBER_PERIODS) * len(self.values) // NUMBER_PERIODS]
        return self._replace(values=starts, unit="interval")

    def codes(self, column: pa.ChunkedArray) -> np.ndarray:
        """Where each row's period starts."""
        order = filled_order(column)
        if self.unit == "interval":
            return np.append(-np.inf, self.values)[np.searchsorted(self.values, order, "right")]
        return _floored(order, self.unit) if self.unit else order

    def record(self, code: float) -> dict[str, Any]:
        if not np.isfinite(code):
            return {"period": None}
        if self.unit in DATE_UNITS:
            start = np.datetime64(int(code), "s").item()
            return {"period": DATE_UNITS[self.unit].format(start, (start.month + 2) // 3)}
        return {"period": "from " * bool(self.unit) + number_text(code)}


def _floored(seconds: np.ndarray, unit: str) -> np.ndarray:
    is_known = np.isfinite(seconds)
    stamps = pa.array(np.where(is_known, seconds, 0).astype(np.int64), pa.timestamp("s"))
    return np.where(is_known, pc.floor_temporal(stamps, unit=unit).cast(pa.int64()).to_numpy(), -np.inf)
