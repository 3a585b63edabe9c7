"""
Columns that alone nearly give the label away. Each value, or each interval of a number, gets its class's rate
in one half of a sample, and those rates are ranked on the other half. So an id gains nothing by being learnt
by heart.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dac_tasks.rules.encoding import class_codes, compact, encode
from dac_tasks.rules.evidence.ranking import Ranking
from dac_tasks.rules.model import Model
from dac_tasks.rules.sampling import uniform
from dac_tasks.rules.units import weights_of

CLASS_ROWS, MOST_BINS = 5_000, 32  # caps on time
LEAST_CLASS_ROWS, LEAST_VALUE_ROWS = 20, 10  # caps: with fewer rows, chance gives labels away too
LEAK_AUROC = 0.88  # tuned: above every column of the broad set's training rows
# Caps: a gap, or a value, marks a class if so much of that class has it, so many times more than of the rest.
MARKED_SHARE, MARKED_RATIO = 0.25, 50


class Leak(NamedTuple):
    column: str
    auroc: float
    mark: tuple[bool, str, float, float] | None  # whether it is the gap; the class; its share, and the rest's

    def __str__(self) -> str:
        if self.mark:
            is_gap, label, own, others = self.mark
            state = "missing" if is_gap else "filled in"
            found = (
                f"it is {state} for {own:.0%} of the class {label}, and for {others:.1%} of the other rows"
            )
        else:
            found = f"alone it has an AUROC of {self.auroc:.3f}"
        return (
            f"{self.column} nearly gives the label away: {found}. If it is known only after the outcome, it "
            "is a leak. Then train again with it in --ignore."
        )


class LeakSample:
    """Up to so many rows of each class, drawn evenly from all that are added."""

    def __init__(self, model: Model) -> None:
        self._model, self._added = model, 0
        self._rows: pa.Table | None = None
        self._facts = np.zeros((3, 0))  # each row's draw, label and weight

    def add(self, rows: pa.Table, labels: np.ndarray) -> None:
        weights, ids = weights_of(rows), self._added + np.arange(len(labels))
        facts = np.array(
            [uniform(ids, 0, "leaks"), labels, np.ones(len(ids)) if weights is None else weights]
        )
        self._added += len(ids)
        if not self._model.columns:
            return
        drawn = _drawn(facts)
        rows = compact(rows.select(self._model.columns).take(drawn))
        rows = pa.concat_tables([rows] if self._rows is None else [self._rows, rows]).combine_chunks()
        facts = np.hstack([self._facts, facts[:, drawn]])
        drawn = _drawn(facts)
        self._rows, self._facts = compact(rows.take(drawn)), facts[:, drawn]

    def leaks(self) -> list[Leak]:
        """The worst first. Of a date, only the part that tells most."""
        labels, weights = self._facts[1].astype(int), self._facts[2]
        ranked = np.flatnonzero(np.bincount(labels) >= LEAST_CLASS_ROWS)
        if self._rows is None or len(ranked) < 2:
            return []
        found = []
        for name in self._model.columns:
            cells = _cells(self._rows[name])
            auroc = float(np.mean([_auroc_alone(cells, labels == label, weights) for label in ranked]))
            marks = (
                (is_gap, self._model.classes[label], *shares)
                for is_gap in (False, True)
                for label in ranked
                for shares in _marking((cells == 0) == is_gap, labels == label, weights)
            )
            mark = max(marks, key=lambda one: one[2], default=None)
            if mark or auroc >= LEAK_AUROC:
                found.append(Leak(self._model.description.field_of(name), auroc, mark))
        worst = {leak.column: leak for leak in sorted(found, key=lambda leak: leak.auroc)}
        return sorted(worst.values(), key=lambda leak: -leak.auroc)


def leaks_in(model: Model, tables: Iterable[pa.Table]) -> list[Leak]:
    sample = LeakSample(model)
    for rows in tables:
        sample.add(rows, class_codes(rows[model.description.label], model.classes))
    return sample.leaks()


def _drawn(facts: np.ndarray) -> np.ndarray:
    """In the order of the classes, and within each in that of the draws."""
    draws, labels, weights = facts
    order = np.flatnonzero(weights > 0)
    order = order[np.argsort(labels[order] + draws[order])]
    return order[np.arange(len(order)) - np.searchsorted(labels[order], labels[order]) < CLASS_ROWS]


def _cells(column: pa.ChunkedArray) -> np.ndarray:
    """0 for a missing value."""
    if not pa.types.is_floating(column.type):
        return encode(column).codes + 1
    numbers = column.to_numpy()
    known = np.sort(numbers[~np.isnan(numbers)])
    bins = int(np.clip(len(known) // (4 * LEAST_VALUE_ROWS), 2, MOST_BINS))
    edges = np.unique(known[np.arange(1, bins) * len(known) // bins]) if len(known) else known
    # An edge is a cell by itself, as it may be a value that most rows have.
    return np.where(
        np.isnan(numbers), 0, 1 + np.searchsorted(edges, numbers) + np.searchsorted(edges, numbers, "right")
    )


def _auroc_alone(cells: np.ndarray, is_own: np.ndarray, weights: np.ndarray) -> float:
    areas = []
    for half in (0, 1):
        learnt = np.arange(len(cells)) % 2 == half
        is_rare = np.bincount(cells[learnt], minlength=cells.max() + 1) < LEAST_VALUE_ROWS
        places = np.where(is_rare[cells], len(is_rare), cells)
        own, every = (
            np.bincount(places, line * learnt, len(is_rare) + 1) for line in (weights * is_own, weights)
        )
        rates = np.where(every > 0, own / np.maximum(every, 1e-300), own.sum() / every.sum())
        areas.append(Ranking.of(rates[places[~learnt]], is_own[~learnt], weights[~learnt]).auroc or 0.5)
    return float(np.mean(areas))


def _marking(has: np.ndarray, is_own: np.ndarray, weights: np.ndarray) -> Iterator[tuple[float, float]]:
    """The class's share and the others', if that marks it even with one more of the others' rows."""
    own, others = (float(np.average(has[rows], weights=weights[rows])) for rows in (is_own, ~is_own))
    if own >= max(MARKED_SHARE, MARKED_RATIO * (others + 1 / np.count_nonzero(~is_own))):
        yield own, others
