"""
The learner's one entry. Rules that are picked straight from noisy labels fit much of the noise. So a teacher
is boosted first, and the rules are picked to imitate it (Breiman and Shang 1996; Paul et al. 2008). A student
for each held-out fold gives the curve of size, and a last one, on all rows, the model of the chosen size.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.table import Fold, Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.student.growing import Student
from dac_tasks.rules.scorecard.student.objective import Objective
from dac_tasks.rules.scorecard.student.path import Stop, chosen, followed
from dac_tasks.rules.scorecard.student.screening import telling_alone, telling_when_shuffled
from dac_tasks.rules.scorecard.teacher.teaching import taught
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

# Tuned on validation rows: a fold holds out about so many rows, within these shares.
HELD_OUT_ROWS, HELD_OUT_SHARES = 40_000, (1 / 20, 1 / 5)
ENOUGH_HELD_OUT = 10_000  # a cap on time: with so many rows held out, no further fold is
LEAST_CLASS_ROWS = 15  # a cap: with fewer, held-out rows say nothing
UNCHECKED_PRICE = 0.25  # a cap, where no rows can be held out
FINAL_RULES = 1_000  # a cap on time: on the rules times the rounds of the last student
RULES_WITHOUT_SIGNAL = 5  # a cap


class Learnt(NamedTuple):
    student: Student
    stops: list[Stop]  # none if no rows could be held out
    chosen: Stop | None
    has_signal: bool


def learn(
    table: Table, start: Mapping[Clause, float], constraints: Constraints, tuning: Tuning, progress: Progress
) -> Learnt:
    """The students begin with the clauses and points of `start`."""
    lessons = taught(table, _folds(table, tuning), constraints.rows, tuning, progress)
    if not lessons.has_signal:
        constraints = constraints._replace(rules=min(constraints.rules, RULES_WITHOUT_SIGNAL))
    stops, stop, price, offered = [], None, UNCHECKED_PRICE, []
    if lessons.folds:
        stops = followed(table, lessons, start, constraints, tuning, progress)
        stop = chosen(stops, constraints.tolerance, tuning.closeness)
        constraints, price = constraints._replace(rules=stop.rules), min(stop.price, stops[1].price)
        start, offered = stop.models[0], [clause for model in stop.models for clause in model]
        if constraints.tolerance != 0:
            with progress.timing("screen"):
                telling = telling_alone(table)
                if lessons.has_signal:
                    telling |= telling_when_shuffled(table, lessons.folds, stop.models, tuning.column_errors)
            if telling:
                constraints = constraints._replace(barred=frozenset(range(table.columns)) - telling)
    objective = Objective(table.terms, constraints, tuning, price)
    start = {clause: points for clause, points in start.items() if not objective.is_barred(clause.when)}
    student = Student(table, lessons.whole, start, constraints.rows, tuning, progress)
    for turn in range(tuning.final_rounds):
        had = set(student.clauses)
        student.step(objective, offered)
        if had == set(student.clauses) or (turn + 1) * len(had) > FINAL_RULES:
            break
    student.calibrate()
    return Learnt(student, stops, stop, lessons.has_signal)


def _folds(table: Table, tuning: Tuning) -> list[Fold]:
    if np.sort(table.class_weights)[-2] < LEAST_CLASS_ROWS:
        return []
    evidence = table.class_weights.sum()
    share = float(np.clip(HELD_OUT_ROWS / evidence, *HELD_OUT_SHARES))
    return table.folds(share, min(tuning.folds, int(np.ceil(ENOUGH_HELD_OUT / share / evidence))))
