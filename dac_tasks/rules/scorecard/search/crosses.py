"""Finds the pairs of columns whose combinations of cells say more than the cells do alone."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from dac_tasks.rules.compiling import compiled
from dac_tasks.rules.scorecard.data.antecedents import Rules, packed, unpacked
from dac_tasks.rules.scorecard.data.counting import Tally, frequent_values, tally
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Encoder, Table
from dac_tasks.rules.scorecard.points.families import CROSSES, Family, value_family
from dac_tasks.rules.scorecard.points.objective import LogLoss, ShardLoss

# Caps on time. Growth reaches the pairs that these leave out.
MOST_COLUMNS, MOST_GROUPS, SAMPLED_ROWS = 28, 8, 1_000_000
MOST_CROSSES, LEAST_CROSSES, CROSSED_CELLS = 36, 12, 2_000_000  # rows times crosses, between those two
# Tuned on the public tables.
LEAST_EVIDENCE, LEAST_MEAN_EVIDENCE = 3.0, 0.5  # in standard errors
SHRINKAGE = 200  # a combination's residual counts half when it has so many average rows
MANY_VALUES = 32  # in a categorical column


def crossed_families(table: Table, pairs: np.ndarray, most_values: int, longest: int) -> list[Family]:
    tallies_of = functools.partial(_tallies, table.encoder, pairs, len(table.class_rows))
    tallies, least = frequent_values(
        table.shards, tallies_of, len(pairs), table.class_rows, table.stored_rows, most_values
    )
    families = []
    for values, counts in tallies:
        cells = np.column_stack(unpacked(values.to_numpy()))
        runs = packed(cells, cells + 1)
        short = Rules.of(runs, 0, 2).lengths(table.vocabulary) <= longest
        families.append(value_family(CROSSES, runs[short], counts.sum(axis=1)[short], least))
    return families


def promising_pairs(loss: LogLoss, most_values: int) -> np.ndarray:
    """The pairs of columns, the later first, whose combinations' residuals repeat in the held-out rows."""
    table = loss.design.table
    numeric = table.vocabulary.numeric
    # With more rows, a number's cells would crowd other values out, and growth finds its ranges anyway.
    values = (np.diff(table.vocabulary.starts) - 2) * ((table.stored_rows <= most_values) | ~numeric)
    values *= table.vocabulary.directions == 0  # a cell has two ends, so its points are not monotone
    columns = np.sort([at for at in np.argsort(-values, kind="stable")[:MOST_COLUMNS] if values[at] > 1])
    places = np.array(list(itertools.combinations(range(len(columns)), 2)))
    if not len(places):
        return places
    share = min(SAMPLED_ROWS, table.shards.task_bytes / (16 * len(columns) + 32 * loss.design.margins))
    parts = np.array_split(places, min(table.shards.workers, MOST_GROUPS, len(places)))
    send = functools.partial(_residuals, loss.on_shard, columns, share / table.stored_rows)
    evidence = np.concatenate(table.shards.exchange(send, functools.partial(_weighed, parts), len(parts)))
    # Chance alone gives the best of n pairs about sqrt(2 log n).
    if evidence.max() < max(LEAST_EVIDENCE, (2 * np.log(len(places))) ** 0.5):
        return places[:0]
    pairs = columns[places[:, ::-1]]
    # Where pairs of many values pay on the whole, each is taken on trust: how common a pair is tells too.
    many = (values[pairs].max(axis=1) >= MANY_VALUES) & ~numeric[pairs].any(axis=1)
    passed = (evidence > LEAST_EVIDENCE) | many & (evidence[many].sum() > LEAST_MEAN_EVIDENCE * many.sum())
    best = np.argsort(-evidence, kind="stable")
    return pairs[
        best[passed[best]][: min(MOST_CROSSES, max(LEAST_CROSSES, CROSSED_CELLS // table.stored_rows))]
    ]


def _residuals(
    loss: ShardLoss, columns: np.ndarray, share: float, shard: Shard
) -> Callable[[int], list[np.ndarray]]:
    rows, terms = loss.features.encoder(shard), loss(shard)
    parts = rows.cells[columns], terms.gradients, terms.curvatures, terms.training, terms.held_out
    message = [part.compress(rows.sample_draws < share, axis=-1) for part in parts]
    return lambda group: message


def _weighed(parts: list[np.ndarray], group: int, messages: list[list[np.ndarray]]) -> np.ndarray:
    *lines, training, held_out = (np.concatenate(part, axis=-1) for part in zip(*messages, strict=True))
    order, split = np.append(np.flatnonzero(training), np.flatnonzero(held_out)), np.count_nonzero(training)
    weights = np.append(training[order[:split]], held_out[order[split:]])
    cells, gradients, curvatures = (line.take(order, axis=1) for line in lines)
    evidence = np.zeros(len(parts[group]))
    for by_row in np.stack([gradients * weights, curvatures * weights], axis=2):
        ridge = SHRINKAGE * float(by_row[:, 1].mean() / weights.mean())
        evidence += [_evidence(cells[a], cells[b], by_row, split, ridge) for a, b in parts[group]]
    return evidence / len(gradients) ** 0.5


@compiled(nogil=True)
def _evidence(
    first: np.ndarray, second: np.ndarray, derivatives: np.ndarray, split: int, ridge: float
) -> float:
    """As a z score, how well hashed combinations' mean residuals before `split` predict those after it."""
    bits = 1 + int(np.log2(len(first) + 1))
    slots = np.empty(len(first), np.uint32)
    for row in range(len(first)):
        mixed = (np.uint64(first[row]) << np.uint64(32) | np.uint64(second[row])) * np.uint64(
            0x9E3779B97F4A7C15
        )
        slots[row] = ((mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(
            64 - bits
        )
    sums = np.zeros((1 << bits, 2), np.float32)
    for row in range(split):
        sums[slots[row], 0] += derivatives[row, 0]
        sums[slots[row], 1] += derivatives[row, 1]
    agreement = variance = 0.0
    for row in range(split, len(first)):
        guess = sums[slots[row], 0] / (sums[slots[row], 1] + ridge)
        agreement += guess * derivatives[row, 0]
        variance += guess * guess * derivatives[row, 1]
    return agreement / np.sqrt(variance + 1e-12)


def _tallies(encoder: Encoder, pairs: np.ndarray, classes: int, shard: Shard) -> list[Tally]:
    rows, vocabulary = encoder(shard), encoder.vocabulary.value
    others = np.where(vocabulary.numeric, -1, vocabulary.starts[1:] - 2)  # no condition can name these cells
    tallies = []
    for pair in pairs:
        cells = rows.cells[pair]
        unknown = (cells == others[pair, None]).any(axis=0)
        tallies.append(tally(pa.array(packed(*cells), mask=unknown), rows.labels, classes, rows.counts))
    return tallies
