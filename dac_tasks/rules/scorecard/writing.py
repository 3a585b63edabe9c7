"""Writes rules and points out as a model, at the real class rates."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dac_tasks.rules.model import ColumnCounts, Model, Rule, chi_squared
from dac_tasks.rules.scorecard.data.design import Design, Features
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Encoder, Table

DECIMALS = 4


def class_order(model: Model) -> np.ndarray:
    """The learner's number for each class, and the reverse. Of two classes, its 1 is the positive one."""
    order = np.arange(len(model.classes))
    return order[::-1] if len(order) == 2 and model.classes[0] == model.positive else order


def written_out(
    design: Design, points: np.ndarray, keep_rates: Sequence[float], evidence: float, blank: Model
) -> Model:
    """
    Support and confidence are estimates for all rows; chi-squared is that of the rows that were kept.
    Each counts a row as often as its weight says, and so undoes `Units.evidence`.
    """
    order, rules, bases = class_order(blank), design.rules, design.margins
    sums = design.table.shards.total(functools.partial(_class_rows, design.features, len(order)))
    kept = np.array([design.by_rule(line) for line in sums[order]]) / evidence
    real = kept / np.array(keep_rates)[:, None]
    labels, places = order[rules.margins + (bases == 1)], np.arange(len(rules))
    points, matched, real_matched = np.round(points, DECIMALS), kept.sum(axis=0), real.sum(axis=0)

    base = -np.log(keep_rates)
    base[labels[:bases]] += points[:bases]
    if bases == 1:
        base -= base[order[0]]
    shares = real_matched / real_matched[0]
    ranked = np.argsort(-(points**2) * shares * (1 - shares), kind="stable")
    ranked = ranked[(ranked >= bases) & (points[ranked] != 0) & (matched[ranked] > 0)]

    @functools.cache
    def conditions(run: int) -> tuple:
        return design.table.vocabulary.conditions(run >> 32, run & 0xFFFFFFFF) if run else ()

    rows, real_rows, class_rows = float(matched[0]), float(real_matched[0]), kept[:, 0].tolist()
    lines = (
        rules.antecedents,
        labels,
        points,
        matched,
        kept[labels, places],
        real_matched,
        real[labels, places],
    )
    written = [
        Rule(
            when=tuple(condition for run in reversed(runs) for condition in conditions(run)),
            label=blank.classes[label],
            support=min(_short(real_hits / real_rows), 1.0),
            confidence=_short(real_hits / real_matches),
            chi2=max(_short(chi_squared(rows, matches, class_rows[label], hits)), 0.0),
            points=own_points,
        )
        for runs, label, own_points, matches, hits, real_matches, real_hits in zip(
            *(line[ranked].tolist() for line in lines), strict=True
        )
    ]
    return dataclasses.replace(
        blank,
        preset="scorecard",
        base=tuple(np.round(base, DECIMALS).tolist()),
        rules=tuple(written),
        training={**blank.training, "rows": round(rows)},
        counts=_counts(design.table, written, order, evidence * np.array(keep_rates)),
    )


def _counts(
    table: Table, rules: Sequence[Rule], order: np.ndarray, rates: np.ndarray
) -> dict[str, ColumnCounts]:
    """By the values that rules name, and by the coarse cuts, so that an edited range may have its rows."""
    vocabulary, named = table.vocabulary, defaultdict(set)
    for rule in rules:
        for column, _, value in rule.when:
            named[column].add(value)
    term = functools.partial(_cell_class_rows, table.encoder, int(vocabulary.starts[-1]), len(order))
    by_column = np.split(table.shards.total(term)[order] / rates[:, None], vocabulary.starts[1:-1], axis=1)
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


def _cell_class_rows(encoder: Encoder, cells: int, classes: int, shard: Shard) -> np.ndarray:
    rows = encoder(shard)
    weights = None if rows.weights is None else np.tile(rows.weights, len(rows.cells))
    places = rows.labels.astype(np.int64) * cells + rows.cells
    return np.bincount(places.ravel(), weights, classes * cells).reshape(classes, cells)


def _count(rows: float) -> float:
    """Weights and subsamples make fractions, of which five digits are plenty."""
    return round(rows) if rows >= 1e4 or _short(rows).is_integer() else _short(rows)


def _class_rows(features: Features, classes: int, shard: Shard) -> np.ndarray:
    rows, matrix = features.encoder(shard), features(shard)
    amounts = (
        (rows.labels == label) * (1 if rows.weights is None else rows.weights) for label in range(classes)
    )
    return np.stack([matrix.sums(np.tile(line, (features.shape[0], 1))) for line in amounts])


def _short(figure: float) -> float:
    return float(f"{figure:.5g}")
