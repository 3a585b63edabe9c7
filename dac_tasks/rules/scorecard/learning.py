"""
A fresh fit. Rules that are picked straight from noisy labels fit much of the noise. So a teacher
is boosted, and once the labels show no more rules, further ones are picked to imitate it (Breiman and Shang
1996). A student for each held-out fold gives the curve of size, and a last one, on all rows, the model.
"""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.clauses import Clauses
from dac_tasks.rules.scorecard.data.table import Fold, Table
from dac_tasks.rules.scorecard.points.scorecard import Sample, Scorecard
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.search.census import Census
from dac_tasks.rules.scorecard.search.seeds import seeds_of
from dac_tasks.rules.scorecard.student.growing import Draft, Student
from dac_tasks.rules.scorecard.student.objective import Objective
from dac_tasks.rules.scorecard.student.path import Path, Stop, chosen
from dac_tasks.rules.scorecard.student.screening import noise_columns
from dac_tasks.rules.scorecard.teacher.teaching import taught
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

# Tuned on validation rows: a fold holds out about so many rows, within these shares.
HELD_OUT_ROWS, HELD_OUT_SHARES = 40_000, (1 / 20, 1 / 5)
ENOUGH_HELD_OUT, MOST_FOLDS = 2_000, 2  # caps on time: with so many rows held out, no further fold is
LEAST_CLASS_ROWS = 15  # a cap: with fewer, held-out rows say nothing
FIRST_PRICE = 1 / 12  # tuned on time: of all that there is to gain, which gives a few rules
UNCHECKED_PRICE = 0.25  # a cap, where no rows can be held out
FINAL_RULES = 2_000  # a cap on time: on the rules times the rounds of the last student; less on a large table
FINAL_PASSES = 4.0  # tuned on flights: the `search_passes` of a last student of more rules, on a large table
RULES_WITHOUT_SIGNAL = 5  # a cap


class Learnt(NamedTuple):
    student: Student
    stops: list[Stop]  # none if no rows could be held out
    chosen: Stop | None
    has_signal: bool
    held_out: Sequence[Scorecard] = ()  # the chosen stop's


def learn(table: Table, constraints: Constraints, tuning: Tuning, progress: Progress) -> Learnt:
    lessons = taught(table, _folds(table), tuning, progress)
    census, whole = (
        Census(table, seeds_of(table, constraints.rows, lessons.crosses), table.excerpt_share),
        lessons.whole,
    )

    def student_of(sample: Sample, start: Draft) -> Student:
        return Student(table, sample, start, census, progress)

    if not lessons.figures:
        objective = Objective(constraints, tuning, UNCHECKED_PRICE)
        return Learnt(_finished(table, student_of(whole, Draft.of_bases(table)), objective), [], None, True)
    if not lessons.has_signal:
        constraints = constraints._replace(rules=min(constraints.rules, RULES_WITHOUT_SIGNAL))

    path = Path(table, lessons.folds, student_of, progress)
    gain = path.stops[0].figures.divergence * whole.trust * table.class_weights.sum()
    objective = Objective(constraints, tuning, max(FIRST_PRICE * gain, tuning.last_price))
    unexplained = min(lessons.figures.loss / path.stops[0].figures.loss, 1)
    on_labels = dataclasses.replace(objective, tuning=tuning.on_labels(unexplained))
    path.learn_labels(on_labels)
    distance: Callable[[Stop], float] = operator.attrgetter("figures.divergence")
    if table.encoder.quantiles:  # later rows are new to the teacher too, and their loss hangs on their rate
        path.imitate(objective)
        distance = _missed_auroc
    elif lessons.figures.is_worse(path.stops[-1].figures, errors=2):  # so the teacher has nothing to teach
        objective, whole = on_labels, dataclasses.replace(whole, targets=None)
        distance = operator.attrgetter("figures.loss")
    else:
        path.imitate(objective)

    stop = chosen(path.stops, distance, constraints.tolerance, tuning)
    constraints = constraints._replace(rules=stop.rules)
    if constraints.tolerance != 0:
        with progress.timing("screen"):
            judged = list(zip(lessons.folds, stop.models, strict=True)) if lessons.has_signal else []
            constraints = constraints._replace(
                barred=constraints.barred | noise_columns(table, judged, tuning.column_errors)
            )
    objective = dataclasses.replace(
        objective, constraints=constraints, price=min(stop.price, objective.price)
    )
    (clauses, points), *others = stop.models
    is_allowed = ~objective.are_barred(clauses)
    start = Draft(clauses[is_allowed], points[is_allowed])
    offered = sum((model.clauses for model in others), clauses[:0])
    if table.excerpt_share < 1 and stop.rules > FINAL_RULES:  # a few more rows are not worth a whole search
        objective = dataclasses.replace(
            objective, tuning=objective.tuning._replace(search_passes=FINAL_PASSES)
        )
    cards = [
        Scorecard.of(table, fold, *model) for fold, model in zip(lessons.folds, stop.models, strict=True)
    ]
    last = _finished(table, student_of(whole, start), objective, offered)
    return Learnt(last, path.stops, stop, lessons.has_signal, cards)


def _missed_auroc(stop: Stop) -> float:
    return 1 - stop.figures.auroc


def _finished(
    table: Table, student: Student, objective: Objective, offered: Clauses | None = None
) -> Student:
    for turn in range(objective.tuning.final_rounds):
        had = set(student.clauses.keys.tolist())
        student.step(objective, offered)
        if (
            had == set(student.clauses.keys.tolist())
            or (turn + 1) * len(had) > FINAL_RULES * table.excerpt_share
        ):
            break
    student.calibrate()
    return student


def _folds(table: Table) -> list[Fold]:
    if np.sort(table.class_weights)[-2] < LEAST_CLASS_ROWS:
        return []
    observations = table.class_weights.sum()
    share = float(np.clip(HELD_OUT_ROWS / observations, *HELD_OUT_SHARES))
    return table.folds(share, min(MOST_FOLDS, int(np.ceil(ENOUGH_HELD_OUT / share / observations))))
