"""Small changes of the sets that stand alone: values that join or leave one, and new sets of free values."""

import functools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause, cells_in, term_of
from dac_tasks.rules.scorecard.keeping.updating import VALUE_RIDGE, Points
from dac_tasks.rules.scorecard.points.scorecard import Scorecard
from dac_tasks.rules.scorecard.student.groups import residual_sums

VALUE_GAINS = (
    1.0,
    3.0,
)  # caps on time: a wide and a narrow try, by the least that a value must gain
SUITED = 0.75  # a cap on how much of its own gain a value must reach in a set


def set_candidates(
    table: Table, card: Scorecard, points: Points, barred: frozenset[int]
) -> dict[Clause, Clause | None]:
    """Each with the rule that it would replace."""
    starts, columns = table.vocabulary.starts, np.flatnonzero(~table.vocabulary.numeric)
    if not len(columns):
        return {}
    sums = table.shards.total(functools.partial(residual_sums, card, columns, starts[-1]))
    groups, found = defaultdict(list), dict[Clause, Clause | None]()
    for clause in points:
        if table.terms.is_group(clause.when):
            groups[clause.margin, table.terms.facts(clause.when[0]).column].append(clause)
    for column in sorted(set(columns.tolist()) - barred):
        start, end = starts[column : column + 2].tolist()
        for margin in range(table.margins):
            own = {
                one: np.isin(np.arange(start, end), cells_in(one.when[0])) for one in groups[margin, column]
            }
            for members, rival in _variants(sums[:, margin, start:end], own, points):
                if members.any() and not members.all():
                    found.setdefault(Clause(margin, (term_of(start + np.flatnonzero(members)),)), rival)
    return found


def _variants(
    sums: np.ndarray, groups: dict[Clause, np.ndarray], points: Points
) -> Iterator[tuple[np.ndarray, Clause | None]]:
    """The arrays have an entry for each of a column's cells. That of unknown values stays as it is."""
    gradients, curvatures = sums
    is_known = np.arange(len(gradients)) != len(gradients) - 2
    is_free = is_known & ~np.any([np.zeros_like(is_known), *groups.values()], axis=0)
    alone = is_free * gradients**2 / (2 * (curvatures + VALUE_RIDGE))
    for clause in groups:  # a value that a set would suit gets no rule of its own
        alone[points[clause] * (gradients - points[clause] * curvatures / 2) > SUITED * alone] = 0
    yield (alone == alone.max()) & (alone > VALUE_GAINS[0]), None
    for least in VALUE_GAINS:
        for side in (1, -1):
            yield (alone > least) & (side * gradients > 0), None
        for clause, members in groups.items():
            moves = np.where(members, -points[clause], points[clause])
            pays = is_known & (moves * gradients - moves**2 * curvatures / 2 > least)
            yield members | (pays & is_free), clause
            yield members & ~pays, clause
