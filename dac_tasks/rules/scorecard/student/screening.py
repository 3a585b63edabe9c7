"""
Which columns are more than noise. A column passes if the labels depend on it alone, or if shuffling it raises
the held-out loss (Breiman 2001), which also shows one that tells only together with others.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Encoder, Table, padded
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard, scores_of
from dac_tasks.rules.scorecard.student.growing import Draft

CHANCE, BINS, LEAST_EXPECTED = 0.01, 8, 2  # caps, for the test of a column alone
RISES_SHARE = 0.02  # tuned on validation rows: a rise is large at this share of all columns' rises
LOSS_SHARE = 0.1  # a cap on that bar, as a share of the loss that is left


def noise_columns(table: Table, models: Sequence[tuple[Sample, Draft]], errors: float) -> frozenset[int]:
    """None, if no column passes."""
    telling = _telling_alone(table)
    if len(telling) < table.columns:
        telling |= _telling_when_shuffled(table, models, errors)
    return frozenset(range(table.columns) if telling else ()) - telling


def _telling_when_shuffled(table: Table, models: Sequence[tuple[Sample, Draft]], errors: float) -> set[int]:
    """By so many standard errors."""
    sums = np.zeros((3, table.columns))
    for sample, model in models:
        card = Scorecard.of(table, sample, *model)
        sums += table.shards.total(functools.partial(_rises, card))
    # A small table may be sure of no column, so one that carries much is kept too.
    rises, squares, loss = sums
    large = np.minimum(RISES_SHARE * np.maximum(rises, 0).sum(), LOSS_SHARE * loss)
    return set(np.flatnonzero(rises > np.minimum(errors * np.sqrt(squares), large)).tolist())


def _telling_alone(table: Table) -> set[int]:
    """Rows of a unit that agree on their label count for less, by the design effect of Kish (1965)."""
    trust = 1.0
    if table.has_ties:
        sums = table.shards.total(functools.partial(_unit_sums, table.encoder, table.class_weights))
        trust = min(1.0, sums[0] / max(sums[1], 1e-300))
    return {column for column in range(table.columns) if _chance(table, column, trust) < CHANCE}


def _unit_sums(encoder: Encoder, class_weights: np.ndarray, shard: Shard) -> np.ndarray:
    """The variance of the commonest class's count if rows were independent, and if the shard's units are."""
    rows, parts = encoder(shard), encoder(shard).parts
    residuals = (rows.labels == class_weights.argmax()) - class_weights.max() / class_weights.sum()
    alone, tied = rows.weights * residuals**2, np.asarray(parts == 1)
    units = np.unique(rows.held_out_draws[tied], return_inverse=True)[1]
    by_unit = np.bincount(units, (rows.weights * residuals)[tied])
    return np.array([alone.sum(), alone[~tied].sum() + by_unit @ by_unit])


def _chance(table: Table, column: int, trust: float) -> float:
    """The p value of Pearson's test, with a number's cells in a few bins, and rare categories in one."""
    start, end = table.vocabulary.starts[column : column + 2]
    weights, rates = trust * table.cell_weights[:, start:end], table.class_weights / table.class_weights.sum()
    sizes = weights.sum(axis=0)
    bins = np.where(sizes * rates[rates > 0].min() < LEAST_EXPECTED, 0, 1 + np.arange(len(sizes)))
    if table.vocabulary.numeric[column]:
        bins = ((np.cumsum(sizes) - sizes / 2) * BINS / sizes.sum()).astype(np.int64)
    seen = np.array([np.bincount(bins, line) for line in weights[rates > 0]])
    seen = seen[:, seen.any(axis=0)]
    expected = rates[rates > 0, None] * seen.sum(axis=0)
    freedom = (len(seen) - 1) * (seen.shape[1] - 1)
    return float(chdtrc(freedom, ((seen - expected) ** 2 / expected).sum())) if freedom else 1.0


def _rises(card: Scorecard, shard: Shard) -> np.ndarray:
    """For each column, the sums of the rows' rises, of their squares, and of the losses before."""
    rows, design = card.sample.encoder(shard), card.design.value
    weights = rows.weights * rows.held_out(card.sample.fold)
    held = np.flatnonzero(weights)
    held = held[np.argsort(rows.sample_draws[held], kind="stable")]
    labels = rows.indicators(len(card.sample.rate_totals))[:, held]

    def losses(cells: np.ndarray) -> np.ndarray:
        matches = design.matches(padded(cells, np.int32), np.ones(len(held), bool))
        totals = matches.points(card.margins, card.points, *labels.shape)[:, : len(held)]
        totals += card.sample.rate_totals[:, None]
        return scores_of(totals)[1] - (labels * totals).sum(axis=0)

    sums, cells = np.zeros((3, len(rows.cells))), np.ascontiguousarray(rows.cells[:, held])
    plain = losses(cells)
    sums[2] = weights[held] @ plain
    for column in np.unique(design.columns):
        shuffled = cells.copy()
        shuffled[column] = np.roll(cells[column], 1)
        rises = (losses(shuffled) - plain).astype(np.float64)
        sums[:2, column] = weights[held] @ rises, weights[held] @ rises**2
    return sums
