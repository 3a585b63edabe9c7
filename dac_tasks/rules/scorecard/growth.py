"""Grows conjunctions: to a parent rule it adds the condition that best explains the parent's residuals."""

from typing import NamedTuple

import numpy as np

from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.scorecard.design import Conjunctions, Rows, row_sets
from dac_tasks.rules.scorecard.residuals import BINS, admit, best_children
from dac_tasks.rules.scorecard.rowsets import padded
from dac_tasks.rules.scorecard.vocabulary import ABOVE, AT_MOST, Vocabulary, tidied, widened

MOST_NEW_RULES = 300  # in a round
CANDIDATES_PER_RULE = 6
# A round reads each row so many times, as a member of parents; a small table's rows up to so many cells.
READS_PER_ROW, LEAST_READS = 30, 20_000_000
RIGIDITY = 0.05
FLOOR_SHARE = 0.0005  # of the rows: a rule that matches fewer needs more evidence


class Grown(NamedTuple):
    terms: np.ndarray
    spreads: np.ndarray  # the inverse of their points' standard errors
    strengths: np.ndarray


class Grower:
    """Grows from each column's commonest conditions. It can also match the antecedents in `others`."""

    def __init__(self, rows: Rows, others: np.ndarray) -> None:
        words = self._words = rows.vocabulary
        counts = words.counts(rows.cells)
        self._bins = np.empty((rows.count, len(rows.cells)), np.uint8)
        runs = []
        for column, cells in enumerate(rows.cells):
            chosen, bin_of = _common_conditions(words, column, counts)
            self._bins[:, column] = bin_of[cells]
            first, last = bin_of[words.first[chosen]], bin_of[words.end[chosen] - 1]
            runs.append(np.column_stack([chosen, np.full(len(chosen), column), first, last + 1]))
        table = np.concatenate(runs)
        self._children, self._runs = table[:, 0], np.ascontiguousarray(table[:, 1:])
        self.singles = widened(table[:, :1], others.shape[1])
        held = np.union1d(self._children, others[others >= 0])
        self._sets, _ = row_sets(words, rows.cells, held[:, None])
        self._line = np.full(len(words.conditions) + 1, -1, np.int32)
        self._line[held] = np.arange(len(held))

    def part(self, terms: np.ndarray) -> Conjunctions:
        return Conjunctions(self._sets, self._line[terms])

    def parents(self, terms: np.ndarray, strengths: np.ndarray, seed: int, turn: int) -> np.ndarray:
        """As many single conditions and rules of `terms` as a round can read, strong rules more often."""
        rows = len(self._bins)
        allowance = max(READS_PER_ROW, LEAST_READS / self._bins.size) / 2
        chosen = []
        for pool, weights in ((self.singles, np.ones(len(self.singles))), (terms, strengths)):
            fit = (pool[:, -1] < 0) & ((pool < 0) | (self._line[pool] >= 0)).all(axis=1)
            luck = uniform(np.arange(len(pool)), seed, f"parents of round {turn}")
            pool = pool[fit][np.argsort(-(weights * luck)[fit], kind="stable")]
            shares = self.part(pool).sums(padded(np.ones(rows))) / rows
            # The larger side of a threshold would find the same contrasts as the smaller, at more cost.
            useful = (shares <= 0.5) | ~self._words.is_range[pool[:, 0]] | ((pool >= 0).sum(axis=1) > 1)
            chosen.append(pool[useful][np.cumsum(shares[useful] + 0.01) <= allowance])
        return np.concatenate(chosen)

    def children(
        self,
        parents: np.ndarray,
        gradients: np.ndarray,
        curvatures: np.ndarray,
        rigidity: float,
        bar: float,
        most: int,
    ) -> np.ndarray:
        """The strongest first, with the new condition as the last term."""
        values = (gradients + 1j * curvatures).astype(np.complex64)
        layout = (self._sets, self._line[parents], self._bins, self._runs)
        best, scores = best_children(*layout, values, rigidity, _floor(curvatures))
        order = np.argsort(-scores, axis=None, kind="stable")[:most]
        order = order[scores.flat[order] > bar**2]
        children = parents[order // scores.shape[1]]
        children[:, -1] = self._children[best.flat[order]]
        return children

    def grow(
        self,
        parents: np.ndarray,
        offered: np.ndarray,
        gradients: np.ndarray,
        curvatures: np.ndarray,
        bar: float,
    ) -> Grown:
        """Those of the `offered` conjunctions, and then of the parents' children, that pass the bar."""
        most = min(MOST_NEW_RULES, 10 + int(len(gradients) ** 0.5))
        pulls = self.part(offered).sums(padded(gradients))
        promising = offered[
            pulls**2 > bar**2 * (_floor(curvatures) + RIGIDITY * self.part(offered).sums(padded(curvatures)))
        ]
        children = self.children(parents, gradients, curvatures, RIGIDITY, bar, CANDIDATES_PER_RULE * most)
        candidates = np.concatenate([np.sort(promising, axis=1), children])
        values = (padded(gradients), padded(curvatures))
        spreads, strengths = admit(
            self._sets, self._line[candidates], *values, float(bar), most, RIGIDITY, _floor(curvatures)
        )
        passed = strengths > 0
        return Grown(self.simplified(candidates[passed]), spreads[passed], strengths[passed])

    def simplified(self, children: np.ndarray) -> np.ndarray:
        """Without the conditions that the new one implies."""
        first, end = self._words.first[children], self._words.end[children]
        implied = (first <= first[:, -1:]) & (end >= end[:, -1:])
        implied[:, -1] = False
        return tidied(np.where(implied, -1, children))


def _floor(curvatures: np.ndarray) -> float:
    return float(curvatures.sum()) * (FLOOR_SHARE + 1 / len(curvatures))


def _common_conditions(words: Vocabulary, column: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As many of a column's conditions as its bins can tell apart, and each cell's bin."""
    own, cell_count = np.flatnonzero(words.column == column), words.cells.starts[column + 1]
    if not words.is_range[own].any():
        chosen = own[np.argsort(-counts[own], kind="stable")[: BINS - 1]]
        bin_of = np.full(cell_count, BINS - 1)
        bin_of[words.first[chosen]] = np.arange(len(chosen))
        return chosen, bin_of
    at_most, above = (own[words.operator[own] == operator] for operator in (AT_MOST, ABOVE))
    picks = np.unique(np.linspace(0, len(above) - 1, BINS - 2).round().astype(int))
    bin_of = np.searchsorted(words.first[above[picks]], np.arange(cell_count), side="right")
    bin_of[-1] = len(picks) + 1  # missing
    return np.concatenate([at_most[picks], above[picks], own[~words.is_range[own]]]), bin_of
