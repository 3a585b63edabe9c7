"""Finds the values that are worth a rule, among more than any one task could hold."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import xlogy

from dac_tasks.rules.mining.sifting import text_hashes
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.shards import Shard, Shards, group_count

BYTES_PER_VALUE = 48  # an estimate: a short text, its offset, its counts and its place in a hash table


class Tally(NamedTuple):
    values: pa.Array  # texts or whole numbers
    counts: np.ndarray  # (values, classes)

    def taken(self, positions: np.ndarray) -> "Tally":
        return Tally(self.values.take(positions), self.counts[positions])


class Frequent(NamedTuple):
    tallies: list[Tally]  # one for each column, in order of value
    least: int  # every value with so many rows is among them


def tally(values: pa.Array, labels: np.ndarray, classes: int, weights: np.ndarray | None = None) -> Tally:
    """`values` has one for each row. Missing ones are not counted."""
    coded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
    places = (coded.indices.cast(pa.int64()).fill_null(-1).to_numpy() + 1) * classes + labels
    counts = np.bincount(places, weights, (len(coded.dictionary) + 1) * classes).reshape(-1, classes)[1:]
    counts = counts.astype(np.int32 if weights is None else np.int64)
    return Tally(coded.dictionary, counts).taken(np.flatnonzero(counts.any(axis=1)))


def frequent_values(
    shards: Shards,
    tallies_of: Callable[[Shard], list[Tally]],
    columns: int,
    class_rows: np.ndarray,
    stored_rows: int,
    most: int,
    fewest: int,
) -> Frequent:
    """
    The `most` commonest values of all columns, and as many rarer ones whose classes are too lopsided for
    chance; none with under `fewest` rows. Values are dealt to groups by their hash, so each is counted whole
    in one task.
    """
    groups = group_count(shards, BYTES_PER_VALUE * columns * stored_rows)
    room = min(most, 2 * most // groups + 1_000)  # twice a group's fair share
    found = shards.exchange(
        functools.partial(_dealt, tallies_of, groups),
        functools.partial(_counted, class_rows, room, fewest),
        groups,
    )
    joined = [_merged([group.tallies[column] for group in found]) for column in range(columns)]
    tallies, least = _kept(joined, class_rows, most, max(group.least for group in found))
    return Frequent([one.taken(pc.sort_indices(one.values).to_numpy()) for one in tallies], least)


def _dealt(
    tallies_of: Callable[[Shard], list[Tally]], groups: int, shard: Shard
) -> Callable[[int], list[Tally]]:
    tallies = tallies_of(shard)
    homes = [(uniform(_numbers(one.values), 0, "group") * groups).astype(np.int32) for one in tallies]
    return lambda group: [
        one.taken(np.flatnonzero(home == group)) for one, home in zip(tallies, homes, strict=True)
    ]


def _numbers(values: pa.Array) -> np.ndarray:
    return values.to_numpy() if pa.types.is_integer(values.type) else text_hashes(values)


def _counted(
    class_rows: np.ndarray, room: int, fewest: int, group: int, messages: list[list[Tally]]
) -> Frequent:
    tallies = (_merged(column) for column in zip(*messages, strict=True))
    enough = [one.taken(np.flatnonzero(one.counts.sum(axis=1) >= fewest)) for one in tallies]
    return _kept(enough, class_rows, room, fewest)


def _merged(tallies: Sequence[Tally]) -> Tally:
    coded = pa.concat_arrays([one.values for one in tallies]).dictionary_encode()
    places, counts = coded.indices.to_numpy(), np.concatenate([one.counts for one in tallies])
    by_class = [np.bincount(places, line, len(coded.dictionary)) for line in counts.T]
    return Tally(coded.dictionary, np.column_stack(by_class).astype(np.int64))


def _kept(tallies: list[Tally], class_rows: np.ndarray, most: int, least: int) -> Frequent:
    sizes = [one.counts.sum(axis=1) for one in tallies]
    least = max(least, int(_beyond(sizes, most)) + 1)
    deviances = [
        _deviances(one.counts, class_rows) * (size < least) for one, size in zip(tallies, sizes, strict=True)
    ]
    # The universal threshold (Donoho and Johnstone 1994): chance takes hardly any of so many values past it.
    sure = max(2 * np.log(class_rows.sum() * len(tallies) + 1), _beyond(deviances, most))
    return Frequent(
        [
            one.taken(np.flatnonzero((size >= least) | (deviance > sure)))
            for one, size, deviance in zip(tallies, sizes, deviances, strict=True)
        ],
        least,
    )


def _beyond(amounts: list[np.ndarray], most: int) -> float:
    """The largest amount that is not among the `most` largest."""
    pooled = np.concatenate([np.zeros(0), *amounts])
    return float(np.partition(pooled, -most - 1)[-most - 1]) if len(pooled) > most else 0.0


def _deviances(counts: np.ndarray, class_rows: np.ndarray) -> np.ndarray:
    """G = 2 sum(observed * ln(observed / expected)), of each value's classes against those of all rows."""
    expected = counts.sum(axis=1, keepdims=True) * np.maximum(class_rows, 1) / class_rows.sum()
    return 2 * xlogy(counts, counts / expected).sum(axis=1)
