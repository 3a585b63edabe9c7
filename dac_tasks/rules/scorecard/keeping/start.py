"""The model that a fit starts from, as the learner holds it."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.rules.conditions.spans import spans_of
from dac_tasks.rules.model import Model, Rule
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Antecedent, Clause
from dac_tasks.rules.scorecard.tuning import Constraints


class Start(NamedTuple):
    model: Model  # with only such rules as the fit may keep
    is_fitted: bool  # its points are those of a fit, and nothing has been edited since
    seen: range | None  # the ids of the rows that it has seen; None if that is unknown
    rows: int  # the count of all ids
    most_changes: int | None = None

    def unseen(self, ids: np.ndarray) -> np.ndarray | None:
        """None where any row may be held out: an edit on the same rows may still be made up for."""
        if self.seen is None or (len(self.seen) == self.rows and not self.is_fitted):
            return None
        return (ids < self.seen.start) | (ids >= self.seen.stop)


class Kept(NamedTuple):
    rules: dict[Clause, Rule]  # as they were written
    points: dict[Clause, float]  # with the bases first
    barred: list[Antecedent]

    def is_pinned(self, clause: Clause) -> bool:
        return clause in self.rules and bool(self.rules[clause].pinned)

    def has_pinned_points(self, clause: Clause) -> bool:
        return clause in self.rules and self.rules[clause].pinned == "points"


def named_cells(model: Model) -> dict[str, set[Any]]:
    """The cuts and values that the vocabulary needs to express the model's rules, and its barred ones."""
    named = defaultdict[str, set[Any]](set)
    for rule in (*model.rules, *model.barred.rules):
        for span in (spans_of(rule.when) or {}).values():
            named[span.column].update(span.cuts, span.values)
    return named


def kept_of(model: Model, table: Table, blank: Model, order: np.ndarray, keep_rates: Iterable[float]) -> Kept:
    """The reverse of `written_out`. `order` has the learner's number for each of `blank.classes`."""
    numbers = dict(zip(blank.classes, order.tolist(), strict=True))
    totals, offsets = np.zeros(len(order)), np.log(list(keep_rates))[order]
    has_base = model.preset == "scorecard" and set(model.classes) == set(blank.classes)
    if has_base and all(rule.points is not None for rule in model.rules):
        totals[[numbers[label] for label in model.classes]] = model.base
        totals = (np.diff(totals + offsets) if table.margins == 1 else totals + offsets) - table.rate_totals
        totals -= totals.mean() * (table.margins > 1)
    points, rules = {Clause(margin, ()): float(totals[margin]) for margin in range(table.margins)}, {}
    for rule in model.rules:
        is_opposed = table.margins == 1 and numbers[rule.label] == 0
        clause = Clause(numbers[rule.label] * (table.margins > 1), _antecedent(rule, table))
        rules[clause], points[clause] = rule, (rule.points or 0.0) * (-1 if is_opposed else 1)
    return Kept(
        rules, points, [_antecedent(rule, table) for rule in model.barred.rules if spans_of(rule.when)]
    )


def _antecedent(rule: Rule, table: Table) -> Antecedent:
    return tuple(sorted(map(table.terms.of_span, (spans_of(rule.when) or {}).values())))


def with_bars(constraints: Constraints, blank: Model, table: Table) -> Constraints:
    names, barred = table.vocabulary.names, blank.barred

    def columns(*given: str) -> list[int]:
        return [at for at, name in enumerate(names) if {name, blank.description.field_of(name)} & {*given}]

    sides = [(columns(first), columns(second)) for first, second in barred.pairs]
    sides.append((columns(*barred.conjunctions), list(range(len(names)))))
    pairs = {pair for own in sides for pair in itertools.product(*own)}
    both_ways = frozenset(pairs | {(second, first) for first, second in pairs})
    return constraints._replace(barred=frozenset(columns(*barred.columns)), barred_pairs=both_ways)
