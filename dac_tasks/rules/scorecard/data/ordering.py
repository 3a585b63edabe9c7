"""Rows that one process holds, as shards that do not depend on the order of the rows or of the columns."""

import functools
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dac_tasks.rules.encoding import compact
from dac_tasks.rules.hashing import combined, row_hashes, value_hashes
from dac_tasks.rules.sampling import scramble
from dac_tasks.rules.scorecard.data.shards import LocalShard, Rows, shard_bounds, taken
from dac_tasks.rules.units import Units


def content_hashes(column: pa.ChunkedArray) -> np.ndarray:
    """The same whether accents are stored with their letters or after them."""
    if pa.types.is_dictionary(column.type):
        chunks = (
            pa.DictionaryArray.from_arrays(one.indices, _composed(one.dictionary)) for one in column.chunks
        )
        column = pa.chunked_array(chunks, column.type)
    return value_hashes(column)


def _composed(texts: pa.Array) -> pa.Array:
    is_ascii = pc.all(pc.string_is_ascii(texts), min_count=0).as_py()
    return texts if is_ascii else pa.array([normalize("NFC", one) for one in texts.to_pylist()], texts.type)


def fingerprints(rows: Rows, names: Sequence[str]) -> np.ndarray:
    """Of each column's values beside the labels. They add up over rows, exactly, in any order."""
    counted = slice(None) if rows.weights is None else rows.weights > 0
    hashes = (combined([content_hashes(rows.features[name]), rows.labels], len(rows.ids)) for name in names)
    return np.array([(line[counted] >> np.uint64(44)).sum() for line in hashes], np.float64)


def by_content(names: Sequence[str], prints: np.ndarray) -> list[str]:
    return [name for _, name in sorted(zip(prints.tolist(), names, strict=True))]


def content_shards(rows: Rows, units: Units) -> list[LocalShard]:
    """A row's new id is a hash of its columns that vary, and of how many equal rows come before it."""
    features, labels, ids, ties, unseen = rows
    names = features.column_names
    ordered = features.select(by_content(names, fingerprints(rows, names)))
    lines = map(content_hashes, ordered.columns)
    contents = combined((line for line in lines if (line != line[:1]).any()), len(ids))
    keys = combined([contents, labels], len(ids))
    if ties:
        own = np.where(ties.units == row_hashes(features), contents, ties.units)  # copies go by their hash
        ties = ties._replace(units=own * (ties.units != ids.astype(np.uint64)))  # and 0 is a row alone
        weights = np.ones(len(ids)) if ties.weights is None else ties.weights.astype(np.float64)
        if units.sampling_weights:  # whose scale must not show
            weights = np.searchsorted(np.unique(weights), weights).astype(np.float64) + 1
        keys += scramble(ties.units + (weights - 1).view(np.uint64))  # which is 0 for a plain row
        keys += np.uint64(0) if ties.order is None else scramble(ties.order.view(np.uint64))
    order = np.argsort(keys)
    keys = keys[order]
    ids = combined([keys, np.arange(len(keys)) - np.searchsorted(keys, keys)], len(keys))
    ordered = ordered.combine_chunks()

    def read(start: int, end: int) -> Rows:
        places, own = order[start:end], ids[start:end]
        part = Rows(ordered.take(places), labels[places], own, None, taken(unseen, places))
        if not ties:
            return part._replace(features=compact(part.features))
        own_units = np.where(ties.units[places] == 0, own, ties.units[places])
        tied = ties.taken(places)._replace(units=own_units)
        return part._replace(ties=tied).as_observations(units)

    return [
        LocalShard(functools.cache(functools.partial(read, *bounds)))
        for bounds in shard_bounds(len(ids), len(names))
    ]
