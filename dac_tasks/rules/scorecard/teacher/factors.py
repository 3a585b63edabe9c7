"""The categorical columns, and the crosses of two that tell more than they do apart."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.intrinsics import add_line
from dac_tasks.rules.scorecard.data.shards import Shard, Shared
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.points.scorecard import Sample

NO_CROSSES = np.zeros((0, 2), np.int64)
CROSS_CODES = 2**18 - 5  # a cap, and a prime; beyond it, pairs of values share codes
LEAST_ERRORS = 3.0  # tuned on validation rows: the standard errors that a cross needs
CROSSED_COLUMNS, TESTED_ROWS = 30, 500_000  # caps on time; the columns with most values are tried


@dataclass(frozen=True)
class Factors:
    """
    Each value of a factor has a *slot*, but for those of one row or of an unknown category, which share the
    factor's first. The slots are numbered through all factors.
    """

    encoder: Encoder
    pairs: np.ndarray  # each factor's two columns, which are the same if it is no cross
    starts: np.ndarray
    of_codes: Shared[list[np.ndarray]]
    rows: Shared[np.ndarray]  # of a value in each slot, held out or not

    @classmethod
    def of(cls, table: Table, crosses: np.ndarray = NO_CROSSES) -> "Factors":
        columns = np.flatnonzero(~table.vocabulary.numeric)
        pairs = np.concatenate([np.column_stack([columns, columns]), crosses])
        first, second = np.diff(table.vocabulary.starts)[pairs.T]
        sizes = 1 + np.where(pairs[:, 0] == pairs[:, 1], first, np.minimum(first * second, CROSS_CODES))
        counts = table.shards.total(functools.partial(_code_rows, table.encoder, pairs, sizes))
        starts, of_codes, rows = [0], [], [np.zeros(0)]
        for own in np.split(counts, np.cumsum(sizes))[:-1]:
            own[0] = 0
            of_codes.append((starts[-1] + np.cumsum(own > 1) * (own > 1)).astype(np.uint32))
            rows.append(np.append(1, own[own > 1]))
            starts.append(starts[-1] + len(rows[-1]))
        shared = table.shards.share(of_codes), table.shards.share(np.concatenate(rows))
        return cls(table.encoder, pairs, np.array(starts), *shared)

    def slots(self, shard: Shard) -> np.ndarray:
        """(factors, rows)"""

        def found() -> np.ndarray:
            codes = _codes_of(self.encoder, self.pairs, shard)
            return np.stack([slots.take(own) for slots, own in zip(self.of_codes.value, codes, strict=True)])

        return shard.cached("slots", self.rows.key, found)


def telling_crosses(table: Table, samples: Sequence[Sample], most: int) -> np.ndarray:
    """
    The pairs of columns in which the held-out rows' residuals agree most, in standard errors, with those of
    the training rows that have the same two values in the same shard, or with how many of those there are.
    """
    sizes = np.diff(table.vocabulary.starts) * ~table.vocabulary.numeric
    columns = np.sort(np.argsort(-sizes, kind="stable")[: min(CROSSED_COLUMNS, np.count_nonzero(sizes))])
    pairs = np.array(list(itertools.combinations(columns, 2)), np.int64).reshape(-1, 2)
    if not len(pairs):
        return pairs
    terms = (
        functools.partial(_agreements, sample, pairs, TESTED_ROWS / table.stored_rows) for sample in samples
    )
    agreement, variance = np.sum([table.shards.total(term) for term in terms], axis=0)
    by_residuals, by_counts = agreement / np.sqrt(variance + 1e-12)
    errors = np.maximum(by_residuals, np.abs(by_counts))
    best = np.argsort(-errors, kind="stable")[:most]
    return pairs[best[errors[best] > LEAST_ERRORS]]


def _codes_of(encoder: Encoder, pairs: np.ndarray, shard: Shard) -> Iterator[np.ndarray]:
    rows, starts = encoder(shard), encoder.vocabulary.value.starts
    return (_codes(rows.cells, starts, *pair)[: len(rows.labels)] for pair in pairs.tolist())


def _code_rows(encoder: Encoder, pairs: np.ndarray, sizes: np.ndarray, shard: Shard) -> np.ndarray:
    counts, codes = encoder(shard).counts, _codes_of(encoder, pairs, shard)
    return np.concatenate(
        [[], *(np.bincount(own, counts, size) for own, size in zip(codes, sizes, strict=True))]
    )


@compiled(nogil=True)
def _codes(cells: np.ndarray, starts: np.ndarray, first: int, second: int) -> np.ndarray:
    """0 where a category is unknown."""
    own, other, width = (
        cells[first] - starts[first],
        cells[second] - starts[second],
        starts[second + 1] - starts[second],
    )
    is_known = (cells[first] != starts[first + 1] - 2) & (other != width - 2)
    return is_known * (1 + (own if first == second else (own * width + other) % CROSS_CODES))


def _agreements(sample: Sample, pairs: np.ndarray, share: float, shard: Shard) -> np.ndarray:
    fit, found = sample.fit(shard), np.zeros((2, 2, len(pairs)))
    if len(fit.training) and fit.rows.sample_draws[0] <= share:  # whole shards, to keep rows that agree
        held, residuals, sums = (
            np.flatnonzero(fit.held_out),
            fit.residuals,
            np.zeros((CROSS_CODES + 1, 4), np.float32),
        )
        for at, codes in enumerate(_codes_of(sample.encoder, pairs, shard)):
            for line in residuals:
                pulls, squares, rows, _ = _code_sums(sums, codes, line, fit.training, held).T
                sizes = np.log1p(rows)
                products = np.stack([pulls / (squares + 2), sizes - sizes.sum() / max(len(held), 1)])
                products *= fit.held_out[held] * line[held]
                found[:, :, at] += products.sum(axis=1), (products**2).sum(axis=1)
    return found


@compiled(nogil=True)
def _code_sums(
    sums: np.ndarray, codes: np.ndarray, residuals: np.ndarray, weights: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """For each held-out row, of the rows with its code. `sums` is scratch, and stays all zeros."""
    for row, code in enumerate(codes):
        pull = weights[row] * residuals[row]
        add_line(sums, code, (pull, pull * residuals[row], np.float32(weights[row] > 0), np.float32(0)))
    sums[0], found = 0, np.empty((len(held), 4), np.float32)
    for at, row in enumerate(held):
        for part in range(4):
            found[at, part] = sums[codes[row], part]
    for code in codes:
        sums[code, 0] = sums[code, 1] = sums[code, 2] = 0
    return found
