"""Chooses a round's parents: as many as it can afford to read, from several pools."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.data.antecedents import Rules, packed
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.objective import LogLoss

# Caps on time, tuned on the public tables. A round reads about so many cells for each row, within these
# reads of the row; a small table's rows are read more often, up to so many cells in all.
CELLS_PER_ROW, READS_PER_ROW = 200, (4, 32)
LEAST_CELLS, MOST_READS_PER_ROW = 100_000_000, 60
WHOLE_ROWS, SAMPLED_SHARE = 2**17, 1 / 16  # a parent with more rows than both of these is sampled
OVERHEAD_ROWS = 100  # scanning a histogram costs about as much as reading so many rows
LEAST_ROWS = 8  # with fewer, no part of a parent can stand out
PAIR_ROWS = 50  # two values are paired if chance alone would give them about so many rows together
GOLDEN_RATIO = (5**0.5 - 1) / 2  # derived: its multiples spread most evenly over the unit interval
COPIES = 3  # derived: a task holds its messages as sent, as read, and joined
PORTIONS = 7  # derived: one for each pool, and a second for the grown rules


class Parents(NamedTuple):
    rules: Rules
    rates: np.ndarray  # the share of each one's rows that is read
    shift: float  # of the rows' draws, so that each round reads another sample


class Pool(NamedTuple):
    rules: Rules  # in the order in which they are taken
    rows: np.ndarray  # about how many each matches
    portions: int = 1  # of a round's reads

    def taken(self, chosen: np.ndarray) -> "Pool":
        return Pool(self.rules[chosen], self.rows[chosen], self.portions)


def row_bytes(loss: LogLoss) -> int:
    """What a parent's row takes in a task: its cells, derivatives and place in a list."""
    return COPIES * (4 * loss.design.table.columns + 8 * loss.design.margins + 6)


def choose_parents(loss: LogLoss, strengths: np.ndarray, turn: int) -> Parents:
    """`strengths` are the grown rules' points in standard errors."""
    design, allowance = loss.design, _Allowance(loss, turn)
    table, listed = design.table, design.listed
    crossed = listed.column_counts > 1
    is_range = table.vocabulary.numeric[table.vocabulary.column_of(listed.antecedents[:, 0] >> 32)] & ~crossed
    singles = Pool(listed, table.rows_in(listed.antecedents[:, 0]))
    combinations = Pool(listed, _rows(loss)[design.margins : design.first_grown]).taken(crossed)
    return allowance.spent_on(
        [
            allowance.in_turn(singles.taken(~crossed & ~is_range)),
            allowance.at_random(singles.taken(is_range), 1.0),
            allowance.in_turn(combinations),
            allowance.pairs(),
            *_own_pools(loss, strengths, allowance),
        ]
    )


def parents_among(loss: LogLoss, turn: int) -> Parents:
    """For a design with no listed rules."""
    allowance = _Allowance(loss, turn)
    return allowance.spent_on(_own_pools(loss, np.ones(len(loss.design.grown)), allowance))


def _rows(loss: LogLoss) -> np.ndarray:
    """About how many each rule matches, judged by its curvature."""
    return loss.curvatures / loss.curvatures[loss.design.rules.margins] * loss.design.table.rows


def _own_pools(loss: LogLoss, strengths: np.ndarray, allowance: "_Allowance") -> list[Pool]:
    """The grown rules, and each without one of its columns, so that it can get a better condition there."""
    table, grown, rows = loss.design.table, loss.design.grown, _rows(loss)[loss.design.first_grown :]
    shorter, source, lost = grown.shortened()
    if_independent = rows[source] * table.rows / np.maximum(table.rows_in(lost), 1)
    shorter_rows = np.minimum(if_independent, table.rows_in(shorter.antecedents).min(axis=1))
    return [
        allowance.at_random(Pool(grown, rows, portions=2), strengths),
        allowance.at_random(Pool(shorter, shorter_rows), strengths[source]),
    ]


class _Allowance:
    """The rows that a round may read."""

    def __init__(self, loss: LogLoss, turn: int) -> None:
        table: Table = loss.design.table
        self._table, self._turn, self._roots = table, turn, loss.design.rules[: loss.design.margins]
        self._per_stored = table.rows / table.stored_rows  # sizes go by weight, and costs by what is stored
        self._overhead = OVERHEAD_ROWS * self._per_stored
        self._reads = max(
            np.clip(CELLS_PER_ROW / table.columns, *READS_PER_ROW) * table.rows,
            min(LEAST_CELLS * self._per_stored / table.columns, MOST_READS_PER_ROW * table.rows),
        )
        fitting = table.shards.task_bytes / (4 * row_bytes(loss))  # half of what may be sent, as sizes vary
        self._most_rows = min(max(WHOLE_ROWS, SAMPLED_SHARE * table.stored_rows), fitting) * self._per_stored

    def _costs(self, pool: Pool) -> np.ndarray:
        return np.cumsum(np.minimum(pool.rows, self._most_rows) + self._overhead)

    def at_random(self, pool: Pool, weights: np.ndarray | float, turn: int | None = None) -> Pool:
        """Weighted sampling without replacement (Efraimidis and Spirakis 2006)."""
        purpose = f"parents of round {self._turn if turn is None else turn}"
        order = np.argsort(-np.log1p(-uniform(pool.rules.keys(), self._table.seed, purpose)) / weights)
        return pool.taken(order[pool.rows[order] >= LEAST_ROWS])

    def in_turn(self, pool: Pool) -> Pool:
        """Each round starts about where the one before stopped, so that none is left out."""
        pool = self.at_random(pool, 1.0, turn=0)
        costs = self._costs(pool)
        start = np.searchsorted(costs, self._turn * self._reads / PORTIONS % costs[-1]) if len(costs) else 0
        return pool.taken(np.roll(np.arange(len(costs)), -start))

    def pairs(self) -> Pool:
        """Common combinations of two columns' values, as three conditions may tell where no two do."""
        table, width = self._table, self._roots.width
        starts = table.vocabulary.starts
        common = [
            starts[at]
            + np.flatnonzero(table.cell_rows[starts[at] : starts[at + 1] - 2] ** 2 >= PAIR_ROWS * table.rows)
            for at in np.flatnonzero(~table.vocabulary.numeric & (width > 2))
        ]
        pairs = list(itertools.combinations([cells for cells in common if len(cells)], 2))
        order = np.argsort(uniform(np.arange(len(pairs)), table.seed, "pairs"))
        lines, cost = [np.zeros((0, 2), np.int64)], 0.0
        for at in np.roll(order, -self._turn * max(1, int(self._reads / PORTIONS / table.rows))):
            if cost > self._reads / 2:
                break
            later, earlier = pairs[at]
            lines.append(np.column_stack([np.repeat(later, len(earlier)), np.tile(earlier, len(later))]))
            cost += table.rows + self._overhead * len(lines[-1])
        cells = np.concatenate(lines)
        margins = (np.arange(len(cells)) + self._turn) % len(self._roots)
        rules = Rules.of(packed(cells, cells + 1)[:, :width], margins, width)
        return Pool(rules, table.cell_rows[cells].prod(axis=1) / table.rows)

    def spent_on(self, pools: Sequence[Pool]) -> Parents:
        """What a pool leaves unused goes to the others. The empty rule is always a parent."""
        costs = [self._costs(pool) for pool in pools]
        needs = np.array([cost[-1] if len(cost) else 0 for cost in costs])
        portions, reads = np.array([pool.portions for pool in pools]), self._reads
        chosen = [Pool(self._roots, np.full(len(self._roots), self._table.rows))]
        for at in np.argsort(needs / portions, kind="stable"):
            allowed = reads * portions[at] / portions.sum()
            chosen.append(pools[at].taken(np.arange(np.searchsorted(costs[at], allowed, side="right"))))
            reads, portions[at] = reads - min(allowed, needs[at]), 0
        rules, rows = (
            Rules.joined([pool.rules for pool in chosen]),
            np.concatenate([pool.rows for pool in chosen]),
        )
        kept = rules.distinct()
        rates = np.minimum(self._most_rows / rows[kept], 1).astype(np.float32)
        return Parents(rules[kept], rates, self._turn * GOLDEN_RATIO % 1)
