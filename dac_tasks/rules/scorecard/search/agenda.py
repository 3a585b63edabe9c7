"""
Which searches a round makes. It has time for only so many: half for new ones, and half for those that gave
most for their rows and have waited longest.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause, Term
from dac_tasks.rules.scorecard.search.scanning import Finds, Search, looked_at
from dac_tasks.rules.scorecard.tuning import Tuning

ROUND_CELLS = 10**9  # a cap on the cells that a round looks at
EXACT_ROWS, COUNTED_ROWS = 250_000, 60_000  # caps on time: of a table beyond the first, so many are counted

Topic = tuple[Clause, Term]  # a parent, and the term that is looked for anew if there is one


class Agenda:
    def __init__(self, table: Table, seeds: Mapping[Antecedent, float], is_exact: bool) -> None:
        """The `seeds`, which come with their rows, are parents in every round."""
        self._table, self._turn = table, 0
        self.is_exact = is_exact or table.stored_rows <= EXACT_ROWS  # in its counts
        self._seen: dict[Topic, tuple[int, float]] = {}  # when, and the best gain found
        self._seed_rows, self._counted = seeds, dict[Antecedent, float]()
        self.seeds = [Clause(margin, when) for when in seeds for margin in range(table.margins)]

    def rows(self, when: Antecedent) -> float:
        """Of a seed, or of one that was last counted; held out or not."""
        return self._counted[when] if when in self._counted else self._seed_rows[when]

    def count(self, antecedents: Iterable[Antecedent]) -> None:
        table, known = self._table, self._counted
        self._counted = {when: known.get(when, -1.0) for when in antecedents}
        if new := [when for when, rows in self._counted.items() if rows < 0]:
            packed = table.shards.share(Packed.of(new, table.terms))
            step = 1 if self.is_exact else table.stored_rows // COUNTED_ROWS
            counts = table.shards.total(functools.partial(_counts, table.encoder, packed, step))
            self._counted.update(zip(new, counts.tolist(), strict=True))

    def due(self, topics: Sequence[Topic], tuning: Tuning) -> list[Topic]:
        self._turn += 1
        budget = min(tuning.search_passes * self._table.stored_rows * self._table.columns, ROUND_CELLS)
        turns, gains = np.array([self._seen.get(topic, (0, 0.0)) for topic in topics]).reshape(-1, 2).T
        rows = looked_at(self._table, [self.rows(parent.when) for parent, _ in topics], tuning.parent_rows)[0]
        cells = rows * [min(2, self._table.columns) if old else self._table.columns for _, old in topics]
        order, spent = np.lexsort((cells, (turns - self._turn) * gains / np.sqrt(cells))), np.zeros(len(rows))
        for queue in (order[turns[order] == 0], order[turns[order] > 0]):
            spent[queue] = np.cumsum(cells[queue]) - cells[queue]
        order = np.argsort(spent, kind="stable")
        return [topics[at] for at in order[np.cumsum(cells[order]) - cells[order] < budget].tolist()]

    def note(self, searches: Sequence[Search], finds: Finds) -> None:
        best = np.array([search.least_gain for search in searches])
        np.maximum.at(best, finds.searches, finds.gains)
        for search, gain in zip(searches, best.tolist(), strict=True):
            self._seen[search.parent, search.old] = self._turn, gain


def _counts(encoder: Encoder, packed: Shared[Packed], step: int, shard: Shard) -> np.ndarray:
    """From one word in `step`."""
    rows = encoder(shard)
    words = np.arange(len(rows.counts)) // 64 + int(rows.sample_draws[:1].sum() * step)
    return step * packed.value.sums(rows.cells, rows.counts * (words % step == 0))
