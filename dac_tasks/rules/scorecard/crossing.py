"""Finds the categorical columns whose combinations of values say more than the values do alone."""

import itertools
from collections.abc import Sequence

import numpy as np
from numba import njit

from dac_tasks.rules.scorecard.design import Rows
from dac_tasks.rules.scorecard.vocabulary import EQUALS

MOST_COLUMNS = 28
MOST_NEW_CROSSES = 12
LEAST_EVIDENCE = 2.5  # in standard errors
SHRINKAGE = 200  # a combination's residual counts half when it has so many average rows
SLOT_BITS = 17


def promising_crosses(
    rows: Rows,
    taken: Sequence[tuple[int, ...]],
    longest: int,
    gradients: np.ndarray,
    curvatures: np.ndarray,
    trains: np.ndarray,
) -> list[tuple[int, ...]]:
    """Pairs of columns, and pairs in `taken` with a third, whose residuals repeat in the held-out rows."""
    words = rows.vocabulary
    values = np.bincount(words.column[words.operator == EQUALS], minlength=len(rows.cells))
    columns = sorted(int(at) for at in np.argsort(-values, kind="stable")[:MOST_COLUMNS] if values[at] > 1)
    pairs: set[tuple[int, ...]] = set(itertools.combinations(columns, 2))
    triples = {tuple(sorted({*pair, column})) for pair in taken for column in columns}
    candidates = sorted(
        cross for cross in (pairs | triples) - set(taken) if len(cross) <= min(longest, LONGEST)
    )
    order = np.argsort(~trains, kind="stable")
    cells, both = rows.cells.take(order, axis=1), (gradients + 1j * curvatures).astype(np.complex64)[order]
    penalty, split = SHRINKAGE * float(curvatures.mean()), int(trains.sum())
    evidence = np.array([_evidence(cells, np.array(cross), both, split, penalty) for cross in candidates])
    best = np.argsort(-evidence, kind="stable")[:MOST_NEW_CROSSES]
    return [candidates[at] for at in best if evidence[at] > LEAST_EVIDENCE]


LONGEST = 3


@njit(cache=True)
def _evidence(
    cells: np.ndarray, columns: np.ndarray, values: np.ndarray, split: int, penalty: float
) -> float:
    """How well the combinations' mean residuals before `split` predict those after it. Hashing is enough here."""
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
