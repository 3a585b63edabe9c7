"""Writes rules and points out as a model, at the real class rates."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dac_tasks.rules.model import ColumnCounts, Model, Rule, Size, chi_squared
from dac_tasks.rules.progress import Round
from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.learning import Learnt
from dac_tasks.rules.scorecard.points.scorecard import Scorecard
from dac_tasks.rules.scorecard.student.path import Stop
from dac_tasks.rules.units import Units

DECIMALS = 4


def class_order(model: Model) -> np.ndarray:
    """The learner's number for each class, and the reverse. Of two classes, its 1 is the positive one."""
    order = np.arange(len(model.classes))
    return order[::-1] if len(order) == 2 and model.classes[0] == model.positive else order


def written_out(
    table: Table,
    clauses: Sequence[Clause],
    card: Scorecard,
    keep_rates: Sequence[float],
    units: Units,
    blank: Model,
    earlier: Mapping[Clause, Rule] | None = None,
) -> Model:
    """
    The `earlier` rules of a fit from a model stay as they were written, and in their order.

    Support and confidence are estimates for all rows; chi-squared is that of the rows that were kept.
    Each counts a row as often as its weight says, and so undoes `Units.worth`; but chi-squared
    does not grow with the scale of sampling weights.
    """
    order, bases, worth = class_order(blank), table.margins, units.worth
    observed = worth if units.sampling_weights else 1.0
    kept = table.shards.total(functools.partial(_class_rows, card, len(order)))[order] / worth
    real = kept / np.array(keep_rates)[:, None]
    labels = order[card.margins + (bases == 1)]
    points, matched, real_matched = np.round(card.points, DECIMALS), kept.sum(axis=0), real.sum(axis=0)

    base = -np.log(keep_rates)
    base[labels[:bases]] += card.points[:bases] + table.rate_totals
    if bases == 1:
        base -= base[order[0]]
    shares = real_matched / real_matched[0]
    ranked = np.argsort(-(points**2) * shares * (1 - shares), kind="stable")
    ranked = ranked[(ranked >= bases) & (points[ranked] != 0) & (matched[ranked] > 0)]

    # Python's numbers, as NumPy's are slow one at a time.
    own_rows, own_real, rows, real_rows = (own.tolist() for own in (kept, real, matched, real_matched))

    def bare(place: int) -> Rule:
        conditions = [one for term in clauses[place].when for one in table.terms.conditions(term)]
        when = tuple(sorted(conditions, key=lambda one: one.column in table.vocabulary.coarse))
        return Rule(when, blank.classes[labels[place]])

    def written(place: int) -> Rule:
        rule = (earlier or {}).get(clauses[place]) or bare(place)
        label = blank.classes.index(rule.label)
        own_points = float(points[place]) * (1 if label == labels[place] else -1) + 0.0
        chi2 = chi_squared(rows[0], rows[place], own_rows[label][0], own_rows[label][place])
        return rule._replace(
            support=min(_short(own_real[label][place] / real_rows[0]), 1.0),
            confidence=_short(own_real[label][place] / real_rows[place]) if rows[place] else 0.0,
            chi2=max(_short(observed * chi2), 0.0),
            points=rule.points if rule.pinned == "points" else own_points,
        )

    rules = tuple(map(written, ranked.tolist() if earlier is None else range(bases, len(clauses))))
    return dataclasses.replace(
        blank,
        preset="scorecard",
        base=tuple(np.round(base, DECIMALS).tolist()),
        rules=rules,
        training={**blank.training, "rows": round(float(matched[0]))},
        counts=_counts(table, rules, order, worth * np.array(keep_rates)),
    )


def curves(learnt: Learnt, rounds: Sequence[Round]) -> dict[str, Any]:
    """What a model keeps of its fit. A size is that of the longest of the folds' models."""

    def point(stop: Stop) -> dict[str, Any]:
        sizes = (_size(model.clauses) for model in stop.models)
        return max(sizes)._asdict() | {"auroc": _short(stop.figures.auroc), "loss": _short(stop.figures.loss)}

    # Of the stops with equally many rules, the chosen one or else the last.
    stops = {stop.rules: stop for stop in [*learnt.stops, *([learnt.chosen] if learnt.chosen else [])]}
    found = {
        "curve": list(map(Round.stored, rounds)),
        "sizes": [point(stops[rules]) for rules in sorted(stops)],
    }
    chosen = {"chosen": sorted(stops).index(learnt.chosen.rules)} if learnt.chosen else {}
    return found | chosen | {"signal": learnt.has_signal}


def _size(clauses: Clauses) -> Size:
    values = clauses.facts("values")
    in_sets = values[(values > 1) | (clauses.facts("is_complement") > 0)]
    return Size(
        int(np.count_nonzero(clauses.lengths)), int(clauses.total("conditions").sum()), int(in_sets.sum())
    )


def _counts(
    table: Table, rules: Sequence[Rule], order: np.ndarray, rates: np.ndarray
) -> dict[str, ColumnCounts]:
    """By the values that rules name, and by the coarse cuts, so that an edited range may have its rows."""
    vocabulary, named = table.vocabulary, defaultdict[str, set](set)
    for rule in rules:
        for column, _, value in rule.when:
            named[column].update(value if isinstance(value, tuple) else [value])
    by_column = np.split(table.cell_weights[order] / rates[:, None], vocabulary.starts[1:-1], axis=1)
    counts = {}
    for (name, known), rows in zip(vocabulary.known.items(), by_column, strict=True):
        if name not in named:
            continue
        values = known.tolist()
        wanted = named[name].union(vocabulary.coarse.get(name, ()))
        places = np.flatnonzero([value in wanted for value in values])
        if name in vocabulary.coarse:
            cells = np.add.reduceat(rows, [0, *(places + 1), len(values) + 1], axis=1)
        else:
            others = np.delete(rows[:, :-1], places, axis=1).sum(axis=1)
            cells = np.column_stack([rows[:, places], others, rows[:, -1]])
        lines = tuple(tuple(map(_count, line)) for line in cells.tolist())
        counts[name] = ColumnCounts(tuple(values[at] for at in places), lines)
    return counts


def _count(rows: float) -> float:
    """Weights and subsamples make fractions, of which five digits are plenty."""
    return round(rows) if rows >= 1e4 or _short(rows).is_integer() else _short(rows)


def _class_rows(card: Scorecard, classes: int, shard: Shard) -> np.ndarray:
    rows, matches = card.sample.encoder(shard), card.matches(shard)
    amounts = (rows.labels == np.arange(classes)[:, None]) * rows.weights.astype(np.float64)
    lines = np.zeros_like(card.margins)
    return np.stack([matches.sums(amounts, lines + label) for label in range(classes)])


def _short(figure: float) -> float:
    return float(f"{figure:.5g}")
