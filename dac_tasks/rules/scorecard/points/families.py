"""
The listed rules, which are taken a family at a time and share its precision: a column's categories, a
column's coarse ranges, the combinations of two crossed columns, and all `is missing` rules.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.data.table import Table

CATEGORIES, RANGES, GAPS, CROSSES = range(4)  # the kinds of family


class Family(NamedTuple):
    kind: int
    runs: np.ndarray  # a line for each rule
    rows: np.ndarray  # that each matches
    trend: np.ndarray  # what its points may lean on: a value's log frequency, or a range's direction


class Families:
    """Each family once for each margin, laid end to end."""

    def __init__(self, members: Sequence[Family], margins: int, width: int) -> None:
        self.members = [family for family in members if len(family.rows)]
        each = [(family, margin) for family in self.members for margin in range(margins)]
        none = Rules.of(np.zeros((0, 0), np.int64), 0, width)
        self.rules = Rules.joined([none, *(Rules.of(family.runs, margin, width) for family, margin in each)])
        self.kinds = np.array([family.kind for family, _ in each], np.int64)
        self.sizes = np.array([len(family.rows) for family, _ in each], np.int64)
        self.rows = np.concatenate([np.zeros(0), *(family.rows for family, _ in each)])
        self.trend = np.concatenate([np.zeros(0), *(family.trend for family, _ in each)])

    def by_family(self, amounts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(amounts, np.cumsum(self.sizes) - self.sizes)

    def by_rule(self, amounts: np.ndarray) -> np.ndarray:
        return np.repeat(amounts, self.sizes)

    @property
    def trend_of_new_rows(self) -> np.ndarray:
        """What the trend gains for a new row: a training row has one fewer other rows with its value."""
        return np.log1p(1 / self.rows) * self.by_rule(np.isin(self.kinds, (CATEGORIES, CROSSES)))

    @property
    def recurrence(self) -> np.ndarray:
        """How many of as many new rows a rule can expect for each that it has (Ney et al. 1994)."""
        once, twice = (self.by_family(1.0 * (self.rows == count)) for count in (1, 2))
        return 1 - self.by_rule(once / (once + 2 * twice + 1)) / self.rows


def value_family(kind: int, runs: np.ndarray, rows: np.ndarray, least: int) -> Family:
    """A value with `least` rows only just has a rule, so it stands for those with none: its trend is 0."""
    return Family(kind, runs, rows, np.log(np.maximum(rows / least, 1)))


def column_families(table: Table) -> list[Family]:
    vocabulary, families = table.vocabulary, []
    for column, (name, known) in enumerate(vocabulary.known.items()):
        start = vocabulary.starts[column]
        if vocabulary.numeric[column]:
            above = start + 1 + np.searchsorted(known, vocabulary.coarse[name])
            families.append(_ranges(table, packed(start, above), packed(above, start + len(known) + 1)))
        else:
            runs = _telling(table, np.arange(start, start + len(known)))
            families.append(value_family(CATEGORIES, runs[:, None], table.rows_in(runs), vocabulary.least))
    gaps = _telling(table, vocabulary.starts[1:] - 1)
    return [*families, Family(GAPS, gaps[:, None], table.rows_in(gaps), np.zeros(len(gaps)))]


def _telling(table: Table, cells: np.ndarray) -> np.ndarray:
    """The runs of those single cells that hold some rows, and not all."""
    cells = cells[(table.cell_rows[cells] > 0) & (table.cell_rows[cells] < table.rows)]
    return packed(cells, cells + 1)


def _ranges(table: Table, at_most: np.ndarray, above: np.ndarray) -> Family:
    """They point outwards from the median, so that a typical row meets few. Narrower ones come first."""
    low = table.rows_in(at_most) < table.rows_in(above)
    runs = np.concatenate([at_most[low], above[~low][::-1]])
    directions = np.where(np.arange(len(runs)) < low.sum(), -1, 1) / max(len(runs), 1)
    return Family(RANGES, runs[:, None], table.rows_in(runs), directions)
