"""
A fit from a model. The points are brought up to date, and changes are tried, while some of the unseen rows
are held out. Then the points are fitted on all rows. It needs no teacher, which makes it quick.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from dac_tasks.description import Description
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import NO_FOLD, Encoder, Fold, Table
from dac_tasks.rules.scorecard.keeping.changing import Allowance, changes
from dac_tasks.rules.scorecard.keeping.sets import set_candidates
from dac_tasks.rules.scorecard.keeping.start import Kept, Start
from dac_tasks.rules.scorecard.keeping.updating import Points, Side, Updater
from dac_tasks.rules.scorecard.learning import LEAST_CLASS_ROWS
from dac_tasks.rules.scorecard.points.held_out import held_out
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.points.stating import held_out_record
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.agenda import Agenda
from dac_tasks.rules.scorecard.search.census import Census
from dac_tasks.rules.scorecard.search.seeds import seeds_of
from dac_tasks.rules.scorecard.student.growing import Student
from dac_tasks.rules.scorecard.student.objective import Objective
from dac_tasks.rules.scorecard.teacher.factors import NO_CROSSES
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

# Tuned on moving windows of five logs: a change must gain this much, and this share of the model's gain.
PRICE, PRICE_SHARE = 7.0, 0.001
HELD_OUT_SHARES = 0.5, 0.25  # caps: of the unseen rows, and of all
MOST_ROUNDS = 6  # a cap on time


class Continued(NamedTuple):
    points: Points
    card: Scorecard
    figures: dict[str, Any] | None  # of the held-out rows, if there were any


def continued(
    table: Table,
    start: Start,
    kept: Kept,
    constraints: Constraints,
    tuning: Tuning,
    progress: Progress,
    description: Description,
) -> Continued:
    unseen = table.shards.total(functools.partial(_unseen_weights, table.encoder, len(table.class_rows)))
    share = None if np.isnan(unseen).any() else float(unseen.sum() / table.class_weights.sum())
    whole = Sample(table.encoder, table.rate_totals, NO_FOLD)
    objective = Objective(constraints, tuning.on_labels(1.0), PRICE)
    updater, old, figures = Updater(table, kept, objective, share, start.is_fitted), kept.points, None
    with progress.timing("solve"):
        if len(old) - table.margins > constraints.rules:
            updater = dataclasses.replace(updater, is_fitted=False)
            old = _shortened(updater, old, whole)
        gain = _gain(table, updater.card(old if updater.is_fitted else updater.on_labels(old, whole), whole))
    if fold := _fold(table, table.class_weights if share is None else unseen):
        price = max(PRICE, PRICE_SHARE * gain)
        updater = dataclasses.replace(updater, objective=dataclasses.replace(objective, price=price))
        sample, part = dataclasses.replace(whole, fold=fold), (fold[1] - fold[0]) * (share or 1)
        old, figures = _changed(updater, old, sample, part, start.most_changes, progress, description)
    with progress.timing("solve"):
        points = updater.updated(old, whole).points
    return Continued(points, updater.card(points, whole), figures)


def _changed(
    updater: Updater,
    old: Points,
    sample: Sample,
    part: float,
    most: int | None,
    progress: Progress,
    description: Description,
) -> tuple[Points, dict[str, Any] | None]:
    """The old points with the changes' moves added, and the figures of the `part` that is held out."""
    table, objective, kept = updater.table, updater.objective, updater.kept
    agenda, census = (
        Agenda(table),
        Census(table, seeds_of(table, objective.constraints.rows, NO_CROSSES), table.excerpt_share),
    )
    first = held_out(table.shards, [updater.card(kept.points, sample).fit])
    limit, has_grown = np.inf if most is None else most, True
    for turn in range(MOST_ROUNDS + 1):
        with progress.timing("solve"):
            now = updater.updated(old, sample)
            figures = held_out(table.shards, [(card := updater.card(now.points, sample)).fit])
        progress.reached(len(old) - table.margins, figures.loss)
        entries = limit - sum(bool(one.when) and one not in kept.rules for one in old)
        exits = limit - sum(one not in old for one in kept.rules)
        if turn == MOST_ROUNDS or not has_grown or max(entries, exits) <= 0:
            break
        with progress.timing("solve"):
            explained = updater.explained(now.points, sample)
            if now.jumped:  # so the world has changed, and the seen rows would only hide what else is new
                explained = dataclasses.replace(Side.of(sample, is_unseen=True), earlier=explained.earlier)
            student = Student(table, explained, updater.draft(now.points), census, progress, agenda)
        clauses, rivals = (own.listed() for own in student.found(objective))
        found = {one: rival if rival.when else None for one, rival in zip(clauses, rivals, strict=True)}
        with progress.timing("group"):
            found |= set_candidates(table, student.card, now.points, objective.constraints.barred)
        with progress.timing("select"):
            allowance = Allowance(part / (1 - part), entries, exits)
            moves = changes(updater, student.card, now, found, allowance)
        if all((move is not None) == (one in old) for one, move in moves.items()):
            break
        has_grown = any(one not in old for one in moves)  # only a new rule gives the search a new parent
        every = dict.fromkeys(old, 0.0) | moves
        old = {one: old.get(one, 0.0) + move for one, move in every.items() if move is not None}
    has_points = all(rule.points is not None for rule in kept.rules.values())
    record = held_out_record(table, [card], figures, description)
    record["start_auroc"] = round(first.auroc, 5) if has_points else None
    return old, record if record["rows"] else None


def _shortened(updater: Updater, points: Points, sample: Sample) -> Points:
    """Without the rules that are worth least beside the others, a third of the excess at a time."""
    while (excess := len(points) - updater.table.margins - updater.objective.constraints.rules) > 0:
        points = updater.on_labels(points, sample)
        clauses, worth = list(points), np.array(list(points.values())) ** 2
        for own, curvatures, _ in updater.overlaps(updater.card(points, sample), clauses).blocks:
            worth[own] /= np.linalg.inv(curvatures + np.eye(len(own))).diagonal()
        worth[[not one.when or updater.kept.is_pinned(one) for one in clauses]] = np.inf
        for place in np.argsort(worth, kind="stable")[: max(1, excess // 3)]:
            del points[clauses[place]]
    return points


def _fold(table: Table, class_weights: np.ndarray) -> Fold | None:
    """`class_weights` are those of the rows that may be held out."""
    if np.sort(class_weights)[-2] < LEAST_CLASS_ROWS:
        return None
    share = min(HELD_OUT_SHARES[0], HELD_OUT_SHARES[1] * table.class_weights.sum() / class_weights.sum())
    return next(iter(table.folds(share, 1)), None)


def _gain(table: Table, card: Scorecard) -> float:
    """In the loss, against the class rates."""
    cards = card.with_points(0 * card.points), card
    before, after = (table.shards.total(functools.partial(_loss, one))[0] for one in cards)
    return max(before - after, 0.0)


def _loss(card: Scorecard, shard: Shard) -> np.ndarray:
    fit = card.fit(shard)
    return (fit.training * fit.losses(fit.targets)).sum(dtype=np.float64, keepdims=True)


def _unseen_weights(encoder: Encoder, classes: int, shard: Shard) -> np.ndarray:
    """Of each class; NaN if it is unknown which rows those are."""
    rows = encoder(shard)
    if rows.unseen is None:
        return np.full(classes, np.nan)
    return np.bincount(rows.labels, rows.weights * rows.unseen, classes)
