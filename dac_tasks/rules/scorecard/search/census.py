"""The rows of antecedents, held out or not. Each is counted once in a fit."""

import functools

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses, firsts, places_in
from dac_tasks.rules.scorecard.data.matches import Packed
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.search.seeds import Seeds


class Census:
    """It counts in a share of the rows, but knows those of single terms and of the seeds exactly."""

    def __init__(self, table: Table, seeds: Seeds, share: float) -> None:
        self._table, self.seeds, self.share = table, seeds, share
        self._keys, self._rows = seeds.clauses.antecedent_keys, seeds.rows

    @functools.cached_property
    def exact(self) -> "Census":
        return self if self.share == 1 else Census(self._table, self.seeds, 1.0)

    def rows(self, clauses: Clauses) -> np.ndarray:
        table, joint = self._table, np.flatnonzero(clauses.lengths > 1)
        rows, keys = (
            np.where(clauses.lengths, clauses.total("rows"), table.rows),
            clauses.antecedent_keys[joint],
        )
        places = places_in(keys, self._keys)
        if len(unknown := np.flatnonzero(places < 0)):
            new = unknown[firsts(keys[unknown])]
            packed = table.shards.share(Packed.of(clauses[joint[new]]))
            counts = table.shards.total(functools.partial(_counts, table.encoder, self.share, packed))
            places[unknown] = len(self._keys) + places_in(keys[unknown], keys[new])
            self._keys, self._rows = np.append(self._keys, keys[new]), np.append(self._rows, counts)
        rows[joint] = self._rows[places]
        return rows


def _counts(encoder: Encoder, share: float, packed: Shared[Packed], shard: Shard) -> np.ndarray:
    rows = encoder.excerpt(shard, share)
    return packed.value.sums(rows.cells, rows.counts)
