"""Chooses a round's parents: as many as it can afford to read, from several pools."""

import itertools
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.objective import LogLoss

# A round reads about so many cells for each row, within these reads of the row. Tuned on time and accuracy.
CELLS_PER_ROW, READS_PER_ROW = 200, (4, 32)
LEAST_CELLS = 100_000_000
MOST_READS_PER_ROW = 200
WHOLE_ROWS, SAMPLED_SHARE = 2**17, 1 / 16  # a parent with more rows than both of these is sampled
LEAST_ROWS = 8
OVERHEAD_ROWS = 100  # scanning a histogram costs about as much as reading so many rows
SHARES = (1, 1, 1, 1, 2, 1)
PAIR_ROWS = 50


class Parents(NamedTuple):
    rules: Rules
    rates: np.ndarray  # the share of each one's rows that is read


class Pool(NamedTuple):
    rules: Rules  # in the order in which they are taken
    rows: np.ndarray  # about how many each matches


def choose_parents(loss: LogLoss, strengths: np.ndarray, turn: int, offered: Rules | None = None) -> Parents:
    """`strengths` are the grown rules' points in standard errors."""
    design, table = loss.design, loss.design.table
    margins = design.margins
    reads = np.clip(CELLS_PER_ROW / table.columns, *READS_PER_ROW) * table.rows
    reads = max(reads, min(LEAST_CELLS / table.columns, MOST_READS_PER_ROW * table.rows))
    fitting = table.shards.task_bytes / (16 * (4 * table.columns + 8 * margins + 6))
    most_rows = min(max(WHOLE_ROWS, SAMPLED_SHARE * table.rows), fitting)

    rules = design.rules
    rows = loss.curvatures / loss.curvatures[rules.margins] * table.rows
    listed, listed_rows = design.listed, rows[margins : design.first_grown]
    crossed = listed.column_counts > 1
    is_range = table.vocabulary.numeric[table.vocabulary.column_of(listed.antecedents[:, 0] >> 32)]
    values = ~crossed & ~is_range
    grown, grown_rows = design.grown, rows[design.first_grown :]
    shorter, source, lost = grown.shortened()
    shorter_rows = np.minimum(
        grown_rows[source] * table.rows / np.maximum(table.rows_in(lost), 1),
        table.rows_in(shorter.antecedents).min(axis=1),
    )
    share = reads / 6
    pools = [
        _in_turn(Pool(listed[values], table.rows_in(listed.antecedents[values, 0])), table, turn, share, most_rows),
        _at_random(Pool(listed[is_range], table.rows_in(listed.antecedents[is_range, 0])), 1.0, table, turn),
        _in_turn(Pool(listed[crossed], listed_rows[crossed]), table, turn, share, most_rows),
        _pairs(table, margins, grown.width, turn, share),
        _at_random(Pool(grown, grown_rows), strengths, table, turn),
        _at_random(Pool(shorter, shorter_rows), strengths[source], table, turn),
    ]
    costs = [np.cumsum(np.minimum(pool.rows, most_rows) + OVERHEAD_ROWS) for pool in pools]
    needs = np.array([cost[-1] if len(cost) else 0 for cost in costs])
    chosen = [Pool(rules[:margins], np.full(margins, min(table.rows, most_rows / 1.0) * 0 + table.rows))]
    weights = np.array(SHARES, float)
    for at in np.argsort(needs / weights, kind="stable"):  # what a pool leaves unused goes to the others
        allowed = reads * weights[at] / weights.sum()
        count = np.searchsorted(costs[at], allowed, side="right")
        chosen.append(Pool(pools[at].rules[:count], pools[at].rows[:count]))
        reads, weights[at] = reads - min(allowed, needs[at]), 0
    joined, joined_rows = Rules.joined([pool.rules for pool in chosen]), np.concatenate([p.rows for p in chosen])
    kept = joined.distinct()
    return Parents(joined[kept], np.minimum(most_rows / joined_rows[kept], 1).astype(np.float32))


def _at_random(pool: Pool, weights: np.ndarray | float, table: Table, turn: int) -> Pool:
    luck = uniform(pool.rules.keys(), table.seed, f"parents of round {turn}")
    order = np.argsort(-np.log1p(-luck) / weights, kind="stable")
    order = order[pool.rows[order] >= LEAST_ROWS]
    return Pool(pool.rules[order], pool.rows[order])


def _in_turn(pool: Pool, table: Table, turn: int, share: float, most_rows: float) -> Pool:
    """Each round starts about where the one before stopped, so that none is left out."""
    rules, rows = _at_random(pool, 1.0, table, 0)
    costs = np.cumsum(np.minimum(rows, most_rows) + OVERHEAD_ROWS)
    start = np.searchsorted(costs, turn * share % costs[-1]) if len(costs) else 0
    order = np.roll(np.arange(len(rows)), -start)
    return Pool(rules[order], rows[order])


def _pairs(table: Table, margins: int, width: int, turn: int, share: float) -> Pool:
    """Common combinations of two columns' values. Three conditions may tell together where no two do."""
    starts = table.vocabulary.starts
    common = [
        start + np.flatnonzero(table.cell_rows[start : end - 2] ** 2 >= PAIR_ROWS * table.rows)
        for start, end, numeric in zip(starts, starts[1:], table.vocabulary.numeric, strict=False)
        if not numeric
    ]
    pairs = list(itertools.combinations([cells for cells in common if len(cells)], 2)) if width > 2 else []
    order = np.argsort(uniform(np.arange(len(pairs)), table.seed, "pairs"))
    step = max(1, int(share / table.rows))
    lines, count = [np.zeros((0, 2), np.int64)], 0
    for at in np.roll(order, -turn * step)[: 6 * step]:
        if count * OVERHEAD_ROWS < 6 * share:
            lines.append(np.stack(np.meshgrid(*pairs[at]), axis=2).reshape(-1, 2))
            count += len(lines[-1])
    cells = np.concatenate(lines)
    rules = Rules.of(packed(cells, cells + 1)[:, :width], (np.arange(len(cells)) + turn) % margins, width)
    return Pool(rules, table.cell_rows[cells].prod(axis=1) / table.rows)
