"""
Which parents a round searches. It has time for only so many, and takes the new ones, and then those that
gave most and have waited longest. Every common value, and each half of a number, is always among them.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause, Term
from dac_tasks.rules.scorecard.search.scanning import Finds, Search, looked_at

ROUND_CELLS = 10**9  # a cap on the cells that a round looks at


class Agenda:
    def __init__(self, table: Table, least_rows: int, passes: float) -> None:
        """A round may look at each row `passes` times."""
        self._table, self._turn = table, 0
        self._budget = min(passes * table.stored_rows * table.columns, ROUND_CELLS)
        self._seed_rows = dict(_seeds(table, 2 * least_rows))
        self._rows_before = np.append(0, np.cumsum(table.cell_rows))  # each cell
        self._seen: dict[tuple[Clause, Term], tuple[int, float]] = {}  # when, and the best gain found
        self._seed_rows[()] = float(table.rows)
        self.rows = dict(self._seed_rows)  # held out or not

    @property
    def seeds(self) -> list[Clause]:
        return [
            Clause(margin, when) for when in self._seed_rows if when for margin in range(self._table.margins)
        ]

    def count(self, antecedents: Iterable[Antecedent], forget: bool = False) -> None:
        """Puts their rows in `rows`. With `forget`, it keeps no others but the seeds'."""
        wanted, table = dict.fromkeys(antecedents), self._table
        for when in wanted.keys() - self.rows.keys():
            if len(when) == 1:  # which takes no pass
                self.rows[when] = float(np.diff(self._rows_before[list(when[0])])[::2].sum())
        if new := [when for when in wanted if when not in self.rows]:
            packed = table.shards.share(Packed.of(new, table.terms))
            counts = table.shards.total(functools.partial(_counts, table.encoder, packed))
            self.rows.update(zip(new, counts.tolist(), strict=True))
        if forget:
            self.rows = self._seed_rows | {when: self.rows[when] for when in wanted}

    def due(self, searches: Sequence[Search], is_thrifty: bool = False) -> list[Search]:
        """A thrifty round goes by the gain for each row, and expects little of a new parent."""
        self._turn += 1
        keys = [(search.parent, search.old) for search in searches]
        self._seen = {key: self._seen[key] for key in keys if key in self._seen}
        visits = np.array([self._seen.get(key, (0, math.inf)) for key in keys]).reshape(-1, 2)
        rows, columns = looked_at(self._table, searches)[0], self._table.columns
        gains = visits[:, 1]
        if is_thrifty:
            gains = np.where(np.isinf(gains), [search.least_gain for search in searches], gains) / np.sqrt(
                rows
            )
        order = np.argsort(-(self._turn - visits[:, 0]) * gains, kind="stable")
        cells = (rows * [min(2, columns) if search.old else columns for search in searches])[order]
        return [searches[at] for at in order[np.cumsum(cells) - cells < self._budget].tolist()]

    def note(self, searches: Sequence[Search], finds: Finds) -> None:
        best = np.array([search.least_gain for search in searches])
        np.maximum.at(best, finds.searches, finds.gains)
        for search, gain in zip(searches, best.tolist(), strict=True):
            self._seen[search.parent, search.old] = self._turn, gain


def _counts(encoder: Encoder, packed: Shared[Packed], shard: Shard) -> np.ndarray:
    return packed.value.counts(encoder(shard))


def _seeds(table: Table, least_rows: int) -> Iterator[tuple[Antecedent, float]]:
    """With their rows. Columns of few values come first, as each of theirs says more."""
    vocabulary, rows = table.vocabulary, table.cell_rows
    for column in np.argsort(np.where(vocabulary.numeric, 3, np.diff(vocabulary.starts)), kind="stable"):
        start, end = vocabulary.starts[column : column + 2].tolist()
        if vocabulary.numeric[column]:
            below = np.cumsum(rows[start : end - 1])
            middle = start + 1 + int(np.abs(below - below[-1] / 2).argmin())
            runs = [(start, middle), (middle, end - 1)] if middle < end - 1 else []
        else:
            runs = [
                (cell, cell + 1)
                for cell in (start + np.flatnonzero(rows[start : end - 2] >= least_rows)).tolist()
            ]
        for first, last in [*runs, (end - 1, end)]:
            if least_rows <= (held := rows[first:last].sum()) < table.rows:
                yield ((first, last),), held
