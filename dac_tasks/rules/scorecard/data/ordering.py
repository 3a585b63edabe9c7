"""Rows that one process holds, as shards that do not depend on the order of the rows or of the columns."""

import functools

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import compact
from dac_tasks.rules.hashing import combined, row_hashes
from dac_tasks.rules.scorecard.data.shards import LocalShard, Rows, shard_bounds
from dac_tasks.rules.units import Ties, Units


def content_shards(
    features: pa.Table, labels: np.ndarray, ids: np.ndarray, ties: Ties | None, units: Units
) -> list[LocalShard]:
    """A row's new id is a hash of all that it holds, and of how many equal rows come before it."""
    by_name = features.select(sorted(features.column_names))
    lines = [row_hashes(by_name), labels]
    if ties:
        own = np.where(ties.units == row_hashes(features), lines[0], ties.units)  # copies go by their hash
        ties = ties._replace(units=own * (ties.units != ids.astype(np.uint64)))  # and 0 is a row alone
        lines += [ties.units, *([] if ties.weights is None else [ties.weights.astype(float).view(np.uint64)])]
    keys = combined(lines, len(ids))
    order = np.argsort(keys)
    keys = keys[order]
    ids = combined([keys, np.arange(len(keys)) - np.searchsorted(keys, keys)], len(keys))
    by_name = by_name.combine_chunks()

    def read(start: int, end: int) -> Rows:
        taken, own = order[start:end], ids[start:end]
        if not ties:
            return Rows(compact(by_name.take(taken)), labels[taken], own)
        weights = None if ties.weights is None else ties.weights[taken]
        tied = Ties(np.where(ties.units[taken] == 0, own, ties.units[taken]), ties.parts[taken], weights)
        return Rows.of(by_name.take(taken), labels[taken], own, tied, units)

    return [
        LocalShard(functools.cache(functools.partial(read, *bounds))) for bounds in shard_bounds(len(ids))
    ]
