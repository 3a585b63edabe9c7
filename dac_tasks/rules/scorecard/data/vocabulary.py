"""
The cells that rules can tell apart, numbered through all the columns as in `rules/matching`: a column's
categories or intervals, then one cell for any other category or the top interval, then one for missing.
"""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dac_tasks.description import Description
from dac_tasks.rules.matching import cells_of
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.counting import Tally, frequent_values, tally
from dac_tasks.rules.scorecard.data.cuts import cut_points, significant_digits
from dac_tasks.rules.scorecard.data.ordering import by_content, fingerprints
from dac_tasks.rules.scorecard.data.shards import Rows, Shard, Shards, Totals
from dac_tasks.settings import DIRECTIONS

MOST_VALUES = 250_000  # a cap on the categories of all columns together
COARSE_BINS = 100  # a cap on the cuts whose rows a model file counts
BINS_PER_ROOT = 2  # times the root of the rows; tuned on flights
SAMPLED_ROWS_PER_BIN = 250  # derived: places a cut to about a sixteenth of its bin
BYTES_PER_NUMBER = 48  # an estimate: a sampled number, and the copies that sorting it takes


class Vocabulary:
    def __init__(
        self, known: dict[str, Any], coarse: dict[str, np.ndarray], monotone: Mapping[str, str] = {}
    ) -> None:
        """`known` has each column's cuts or categories, and `coarse` some of each numeric column's cuts."""
        self.known, self.coarse, self.names = known, coarse, list(known)
        self.starts = np.cumsum([0] + [len(values) + 2 for values in known.values()])
        self.numeric = np.array([name in coarse for name in known], bool)
        self.directions = np.array([DIRECTIONS.get(monotone.get(name, ""), 0) for name in known], np.int8)
        self.digits = np.zeros(self.starts[-1] + 1, np.float32)  # of the cut below each cell, less one
        for start, name in zip(self.starts, known, strict=False):
            if name in coarse:
                cuts = known[name].tolist()
                self.digits[start + 1 : start + 1 + len(cuts)] = [significant_digits(cut) - 1 for cut in cuts]

    @functools.cached_property
    def rounder(self) -> np.ndarray:
        """For each cell, the next one whose cut has fewer digits."""
        found = np.full(len(self.digits), len(self.digits), np.uint32)
        for digits in np.unique(self.digits)[1:]:
            own, fewer = np.flatnonzero(self.digits == digits), np.flatnonzero(self.digits < digits)
            found[own] = fewer[np.searchsorted(fewer, own)]
        return found

    def cells_of(self, rows: Rows) -> np.ndarray:
        """(columns, rows)"""
        return cells_of(rows.features, self.known, self.starts, len(rows.ids))


def learn_vocabulary(
    shards: Shards,
    description: Description,
    totals: Totals,
    least_rows: int,
    seed: int,
    monotone: Mapping[str, str] = {},
    named: Mapping[str, Collection[Any]] = {},
) -> Vocabulary:
    """`named` has cuts and values that must be among the columns' own, however few their rows."""
    class_rows, stored = totals.class_rows, totals.stored_rows
    known: dict[str, Any] = {}
    coarse, constant = {}, set()
    if categorical := description.named("categorical"):
        tallies_of = functools.partial(_tallies, categorical, len(class_rows))
        tallies, _ = frequent_values(
            shards, tallies_of, len(categorical), class_rows, stored, MOST_VALUES, least_rows
        )
        known = {name: one.values for name, one in zip(categorical, tallies, strict=True)}
        rows_of = {name: one.counts.sum(axis=1).tolist() for name, one in zip(known, tallies, strict=True)}
        constant = {name for name, rows in rows_of.items() if rows == [class_rows.sum()]}
    if numeric := description.named("numeric"):
        rows = min(round(totals.class_weights.sum()), stored**2)
        sampled = min(SAMPLED_ROWS_PER_BIN * BINS_PER_ROOT * rows**0.5, shards.task_bytes / BYTES_PER_NUMBER)
        cuts = shards.exchange(
            functools.partial(_sampled_numbers, numeric, sampled / stored, seed),
            functools.partial(_cuts, rows),
            len(numeric),
        )
        for name, (few, many) in zip(numeric, cuts, strict=True):
            coarse[name], known[name] = few, many
    for name, values in named.items():
        if name in coarse:
            known[name] = np.union1d(known[name], list(values))
        else:
            added = pa.array(list(values), pa.large_string())
            known[name] = pa.concat_arrays([known[name], added]).unique().sort()
    # A constant column would only add chance.
    names = [name for name in known if name not in constant or name in named] or list(known)
    prints = shards.total(functools.partial(_fingerprints, names))  # so that content settles ties
    return Vocabulary({name: known[name] for name in by_content(names, prints)}, coarse, monotone)


def _fingerprints(names: Sequence[str], shard: Shard) -> np.ndarray:
    return fingerprints(shard.read(), names)


def _tallies(names: Sequence[str], classes: int, shard: Shard) -> list[Tally]:
    rows = shard.read()
    counts = rows.counts
    tallies = [tally(rows.features[name].combine_chunks(), rows.labels, classes, counts) for name in names]
    return [one._replace(values=one.values.cast(pa.large_string())) for one in tallies]


def _sampled_numbers(
    names: Sequence[str], share: float, seed: int, shard: Shard
) -> Callable[[int], np.ndarray]:
    rows = shard.read()
    sampled = uniform(rows.ids, seed, "cuts") < share
    numbers = [rows.features[name].to_numpy()[sampled] for name in names]
    return numbers.__getitem__


def _cuts(rows: int, column: int, samples: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    numbers = np.concatenate(samples)
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    coarse = np.array(cut_points(values, counts, min(COARSE_BINS, 2 + int(rows**0.5))), np.float64)
    bins = int(BINS_PER_ROOT * rows**0.5)
    return coarse, np.union1d(coarse, cut_points(values, counts, bins) if bins > 2 * COARSE_BINS else [])
