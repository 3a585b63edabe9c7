"""The order of the moves. Held-out rows decide which columns to cross, how hard to shrink, and when to stop."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.learner import Learner
from dac_tasks.rules.scorecard.points.families import Families, column_families
from dac_tasks.rules.scorecard.points.objective import LogLoss, Targets
from dac_tasks.rules.scorecard.points.prior import Prior
from dac_tasks.rules.scorecard.search.crosses import crossed_families

SHRINK = 0.5
FIRST = 5.0
FALL = 0.85
ROUNDS = 25
EASING = 0.55
RIDGE = 1.0
PATIENCE = 3


def held(learners):
    total, rows = np.sum([one.loss.held_out for one in learners], axis=0)
    return total / max(rows, 1)


def learn(table: Table, width, longest, capacity, most_values, report) -> Learner:
    n = table.rows
    counts = table.class_rows + 0.5
    bases = np.log(counts[1:] / counts[0]) if len(counts) == 2 else np.log(counts / counts.sum())
    none = Families([], len(bases), width)
    empty = Design.of(table, len(bases), none.rules, none.rules, "")
    share = 0.2 if n < 200_000 else 0.1 if n < 1_000_000 else 0.05
    folds = min(5, -(-20_000 // n))
    learners = [Learner(LogLoss(empty.named(f"fold {f}"), Targets((f * share, (f + 1) * share)), bases), Prior(bases, none, ridge=RIDGE)) for f in range(folds)]
    big = n * table.columns >= 2_000_000

    def extend(learners, members):
        families = Families(members, len(bases), width)
        design = Design.of(table, len(bases), families.rules, none.rules, "")
        learners = [one.with_families(families, design).stepped() for one in learners]
        for _ in range(1 if big else 4):
            learners = [one.revised().stepped() for one in learners]
        report(("families", len(families.rules), held(learners)))
        return learners

    learners = extend(learners, column_families(table))
    if crosses := crossed_families(learners[0].loss, most_values):
        learners = extend(learners, [*learners[0].prior.families.members, *crosses])
    threshold, best, best_threshold, since = FIRST, learners, FIRST, 0
    for turn in range(ROUNDS):
        most = int(min(max(10 + n**0.5, n / 400, 0.4 * len(learners[0].design.grown)), capacity / 5))
        if turn % 3 == 1:
            learners = [one.revised() for one in learners]
        learners = [one.with_prior(lasso=SHRINK * threshold).grown(threshold, most, capacity, longest, turn).stepped() for one in learners]
        one = learners[0]
        report((turn, round(threshold, 2), one.admitted, len(one.design.grown), round(float(held(learners)), 5), round(one.loss.value / n / (1 - share), 5)))
        since += 1
        if held(learners) < held(best):
            best, best_threshold, since = learners, threshold, 0
        if since >= PATIENCE and threshold < 3:
            break
        if one.admitted < most / 2:
            threshold *= FALL
    learners, easings = best, 0
    while easings < 4:
        eased = [replace(one, prior=one.prior.with_values_scaled(EASING)).stepped() for one in learners]
        if held(eased) >= held(learners):
            break
        learners, easings = eased, easings + 1
    report(("easings", easings, held(learners)))
    one = best[0].on_all_rows().stepped()
    for more in range(1 if big else 2):
        one = one.revised().grown(best_threshold, most, capacity, longest, turn + 1 + more).stepped()
    for _ in range(easings):
        one = replace(one, prior=one.prior.with_values_scaled(EASING)).stepped()
    return one.stepped()
