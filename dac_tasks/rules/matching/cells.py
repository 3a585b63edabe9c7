"""
A column's values fall into cells: one for each category that a rule names, or each interval between two
thresholds, one for everything else and one for missing.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.conditions.spans import Span
from dac_tasks.rules.encoding import positions_in
from dac_tasks.runtime.threads import in_threads

BUCKET_BITS = 6  # tuned on time: 64 buckets from a number to its double

Mend = Callable[[str, pa.ChunkedArray], pa.ChunkedArray]  # changes a column's categories first


class Cover(NamedTuple):
    """
    A span's cells: those from `first` up to `end`, with the `toggled` ones turned round. A range or one value
    is a run alone. A set toggles its members in an empty run, and its complement in the whole column.
    """

    column: int
    first: int
    end: int
    toggled: tuple[int, ...] = ()

    @property
    def is_complement(self) -> bool:
        return bool(self.toggled) and self.end > self.first

    @property
    def size(self) -> int:
        return abs(self.end - self.first - len(self.toggled))

    def selection(self, start: int = 0) -> slice | np.ndarray:
        """Its cells, as an index into an array that begins with the cell `start`."""
        if not self.toggled:
            return slice(self.first - start, self.end - start)
        if not self.is_complement:
            return np.array(self.toggled) - start
        return np.delete(np.arange(self.first, self.end), np.array(self.toggled) - self.first) - start


class Cells:
    def __init__(self, spans: Iterable[Span], numeric: Sequence[str]) -> None:
        named: dict[str, set] = {}
        for column, _, members, *ends in spans:
            named.setdefault(column, set()).update(members or ends)
        self.columns = {name: position for position, name in enumerate(named)}
        values = {name: sorted(found - {None, -math.inf, math.inf}) for name, found in named.items()}
        self.positions = {name: {value: at for at, value in enumerate(values[name])} for name in values}
        self._known = {
            name: np.array(found, np.float64) if name in numeric else pa.array(found, pa.string())
            for name, found in values.items()
        }
        # Cells are numbered through all the columns.
        self.starts = np.cumsum([0] + [len(found) + 2 for found in values.values()]).astype(np.int32)

    def cover(self, span: Span) -> Cover:
        column, positions = self.columns[span.column], self.positions[span.column]
        first, missing = self.starts[column : column + 2].tolist()
        missing -= 1
        if span.kind == "range":
            low = first if span.above == -math.inf else first + positions[span.above] + 1
            high = missing if span.at_most == math.inf else first + positions[span.at_most] + 1
            return Cover(column, low, high)
        members = tuple([missing if value is None else first + positions[value] for value in span.members])
        if span.is_complement:
            return Cover(column, first, missing + 1, members)
        return (
            Cover(column, first, first, members) if span.is_set else Cover(column, members[0], members[0] + 1)
        )

    def of(self, rows: pa.Table, mend: Mend | None = None) -> np.ndarray:
        """Each row's cell, a line for each column."""
        return cells_of(rows, self._known, self.starts, rows.num_rows, mend)


def cells_of(
    rows: pa.Table, known: Mapping[str, Any], starts: np.ndarray, count: int, mend: Mend | None = None
) -> np.ndarray:
    """`known` has each column's rising thresholds as a NumPy array, or its categories as an Arrow array."""
    cells = np.empty((len(known), count), np.int32)

    def fill(numbered: tuple[int, str]) -> None:
        line, name = numbered
        values, column, first = known[name], rows[name], int(starts[line])
        if isinstance(values, np.ndarray):
            _intervals(column.to_numpy(), values, first, cells[line])
        else:
            column = mend(name, column) if mend else column
            found = positions_in(column, values, unknown=len(values), missing=len(values) + 1)
            np.add(found, first, out=cells[line])

    in_threads(fill, enumerate(known), count)
    return cells


@compiled(inline="always")
def _bucket(bits: int) -> int:
    """Of a double's bits: its sign, its exponent and the first few of the rest, rising with the number."""
    return (bits ^ ((bits >> 63) & (2**63 - 1))) >> (52 - BUCKET_BITS)


@compiled(nogil=True)
def _intervals(numbers: np.ndarray, thresholds: np.ndarray, first: int, found: np.ndarray) -> None:
    """
    `first`, and how many thresholds lie below each number; one more than all of them for a missing one. A
    table tells how many lie below its bucket, which as a rule leaves one comparison.
    """
    count, ceilings = len(thresholds), np.append(thresholds, np.inf)
    bits = (ceilings + 0.0).view(np.int64)  # the sum turns -0.0 into 0.0
    low, high = _bucket(bits[0]), _bucket(bits[max(count - 1, 0)]) + 1
    table, done = np.full(high - low + 2, count, np.int32), 0
    for at in range(count + 1):
        reached = min(_bucket(bits[at]), high) - low + 1
        table[done:reached], done = at, reached
    bits = (numbers + 0.0).view(np.int64)
    for row in range(len(numbers)):
        number, place = numbers[row], np.uint64(min(max(_bucket(bits[row]), low), high) - low)
        below, end = np.uint32(table[place]), np.uint32(table[place + np.uint64(1)])
        if end - below > 1:  # as among close numbers of one size, such as times
            below = np.uint32(below + np.searchsorted(thresholds[below:end], number))
        else:
            below = np.uint32(below + np.uint32(ceilings[below] < number))
        found[row] = first + (count + 1 if np.isnan(number) else below)
