"""
Which searches a round makes. It has time for only so many: half for new ones, and half for those that gave
most for their rows and have waited longest.
"""

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import firsts, places_in
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import NO_TERM
from dac_tasks.rules.scorecard.search.scanning import Finds, Topics, looked_at
from dac_tasks.rules.scorecard.tuning import Tuning

ROUND_CELLS = 2e8, 1e9  # caps on the cells of a round: beyond the first, it looks at each row only once
# Tuned on validation rows: a table counts as so much larger, or a tiny one would get few searches.
SPARE_CELLS = 100_000
SEARCH_ROWS = 100  # tuned on time: a search costs as much as so many more rows


class Agenda:
    def __init__(self, table: Table) -> None:
        self._table, self._turn = table, 0
        self._keys, self._seen = np.zeros(0, np.uint64), np.zeros((0, 2))  # when, and the best gain found

    def due(self, topics: Topics, tuning: Tuning) -> Topics:
        self._turn += 1
        whole = self._table.stored_rows * self._table.columns
        budget = min(tuning.search_passes * (whole + SPARE_CELLS), np.clip(whole, *ROUND_CELLS))
        turns, gains = np.vstack([self._seen, [0, 0]])[places_in(topics.keys, self._keys)].T
        rows = looked_at(self._table, topics.rows, tuning.parent_rows)[0] + SEARCH_ROWS
        cells = rows * np.where(topics.olds != NO_TERM, min(2, self._table.columns), self._table.columns)
        order, spent = np.lexsort((cells, (turns - self._turn) * gains / np.sqrt(cells))), np.zeros(len(rows))
        for queue in (order[turns[order] == 0], order[turns[order] > 0]):
            spent[queue] = np.cumsum(cells[queue]) - cells[queue]
        order = np.argsort(spent, kind="stable")
        return topics[order[np.cumsum(cells[order]) - cells[order] < budget]]

    def note(self, topics: Topics, finds: Finds) -> None:
        best = topics.least_gains.copy()
        np.maximum.at(best, finds.topics, finds.gains)
        keys = np.append(topics.keys, self._keys)
        seen, latest = (
            np.vstack([np.column_stack([np.full(len(best), self._turn), best]), self._seen]),
            firsts(keys),
        )
        self._keys, self._seen = keys[latest], seen[latest]
