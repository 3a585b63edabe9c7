"""The parents that every fit starts from, with their rows."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause

PAIR_ROWS, MOST_PAIRS = 100, 2**20  # caps on time: a common pair's rows, and the pairs that are counted


class Seeds(NamedTuple):
    clauses: Clauses
    rows: np.ndarray


def seeds_of(table: Table, least_rows: int, crosses: np.ndarray) -> Seeds:
    """Each common value, each half of a number, and the common pairs of values of the first cross."""
    rows = dict(
        [*_singles(table, 2 * least_rows), *(seed for own in crosses[:1] for seed in _pairs(table, own))]
    )
    return Seeds(
        Clauses.of(table.terms, (Clause(0, when) for when in rows)), np.fromiter(rows.values(), float)
    )


def _singles(table: Table, least_rows: int) -> Iterator[tuple[Antecedent, float]]:
    """Columns of few values come first, as each of theirs says more."""
    vocabulary, rows = table.vocabulary, table.cell_rows
    for column in np.argsort(np.where(vocabulary.numeric, 3, np.diff(vocabulary.starts)), kind="stable"):
        start, end = vocabulary.starts[column : column + 2].tolist()
        if vocabulary.numeric[column]:
            below = np.cumsum(rows[start : end - 1])
            middle = start + 1 + int(np.abs(below - below[-1] / 2).argmin())
            runs = [(start, middle), (middle, end - 1)] if middle < end - 1 else []
        else:
            common = start + np.flatnonzero(rows[start : end - 2] >= least_rows)
            runs = [(cell, cell + 1) for cell in common.tolist()]
        for first, last in [*runs, (end - 1, end)]:
            if least_rows <= (held := rows[first:last].sum()) < table.rows:
                yield ((first, last),), held


def _pairs(table: Table, columns: np.ndarray) -> Iterator[tuple[Antecedent, float]]:
    """Such as a route, within which the time of day tells a delay."""
    starts, sizes = table.vocabulary.starts[columns], np.diff(table.vocabulary.starts)[columns]
    if sizes.prod() <= MOST_PAIRS:
        rows = table.shards.total(functools.partial(_pair_rows, table.encoder, columns, starts, sizes))
        for pair in np.argwhere(rows[:-2, :-2] >= PAIR_ROWS):
            yield tuple((cell, cell + 1) for cell in (pair + starts).tolist()), rows[tuple(pair)]


def _pair_rows(
    encoder: Encoder, columns: np.ndarray, starts: np.ndarray, sizes: np.ndarray, shard: Shard
) -> np.ndarray:
    rows = encoder(shard)
    first, second = rows.cells[columns, : len(rows.counts)] - starts[:, None]
    return np.bincount(first * sizes[1] + second, rows.counts, sizes.prod()).reshape(sizes)
