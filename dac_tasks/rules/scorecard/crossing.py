"""Finds the categorical columns whose combinations of values say more than the values do alone."""

import itertools

import numpy as np
from numba import njit

from dac_tasks.rules.scorecard.design import Rows
from dac_tasks.rules.scorecard.residuals import BINS
from dac_tasks.rules.scorecard.vocabulary import EQUALS

MOST_COLUMNS = 28
MOST_CROSSES, LEAST_CROSSES = 36, 12
CROSSED_CELLS = 2_000_000  # rows times crosses, between those two
LEAST_EVIDENCE = 3.0  # in standard errors
SHRINKAGE = 200  # a combination's residual counts half when it has so many average rows
SLOT_BITS = 17


def promising_crosses(
    rows: Rows, gradients: np.ndarray, curvatures: np.ndarray, trains: np.ndarray
) -> list[tuple[int, int]]:
    """The pairs of columns whose combinations' residuals repeat in the held-out rows."""
    words = rows.vocabulary
    values = np.bincount(words.column[words.operator == EQUALS], minlength=len(rows.cells))
    columns = sorted(int(at) for at in np.argsort(-values, kind="stable")[:MOST_COLUMNS] if values[at] > 1)
    pairs = list(itertools.combinations(columns, 2))
    order = np.argsort(~trains, kind="stable")
    cells, both = rows.cells.take(order, axis=1), (gradients + 1j * curvatures).astype(np.complex64)[order]
    penalty, split = SHRINKAGE * float(curvatures.mean()), int(trains.sum())
    evidence = np.array([_evidence(cells, np.array(pair), both, split, penalty) for pair in pairs])
    if evidence.max(initial=0) < LEAST_EVIDENCE:
        return []
    # Where crossing pays at all, pairs with more values than growth can reach are taken on trust.
    needed = np.where(values[np.array(pairs)].max(axis=1) >= BINS, -np.inf, LEAST_EVIDENCE)
    best = [pairs[at] for at in np.argsort(-evidence, kind="stable") if evidence[at] > needed[at]]
    return best[: min(MOST_CROSSES, max(LEAST_CROSSES, CROSSED_CELLS // rows.count))]


@njit(cache=True)
def _evidence(
    cells: np.ndarray, columns: np.ndarray, values: np.ndarray, split: int, penalty: float
) -> float:
    """How well the hashed combinations' mean residuals before `split` predict those after it."""
    slots = np.zeros(len(values), np.uint32)
    for column in columns:
        for row in range(len(slots)):
            mixed = np.uint32((slots[row] + np.uint32(cells[column, row])) * np.uint32(0x9E3779B1))
            slots[row] = mixed ^ (mixed >> np.uint32(15))
    sums, mask = np.zeros(1 << SLOT_BITS, np.complex64), np.uint32((1 << SLOT_BITS) - 1)
    for row in range(split):
        sums[slots[row] & mask] += values[row]
    agreement = variance = 0.0
    for row in range(split, len(values)):
        total = sums[slots[row] & mask]
        guess = total.real / (total.imag + penalty)
        agreement += guess * values[row].real
        variance += guess * guess * values[row].imag
    return agreement / np.sqrt(variance + 1e-12)
