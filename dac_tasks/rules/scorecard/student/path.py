"""The students' path from a high price to a low one, and the place on it that is chosen."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.data.terms import Clause
from dac_tasks.rules.scorecard.points.held_out import HeldOut, held_out
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.student.growing import Student
from dac_tasks.rules.scorecard.student.objective import Objective
from dac_tasks.rules.scorecard.teacher.teaching import Taught
from dac_tasks.rules.scorecard.tuning import Constraints, Tuning

FIRST_PRICE = 1 / 30  # tuned on time: of all that there is to gain, which gives a handful of rules
PATIENCE, MOST_ROUNDS = 2, 40  # caps on the rounds that stall, and on all
MUCH_LEFT = 0.02  # a cap on time: as a share of the gain so far
STALL = 0.003  # a cap on time: the least share of the gain so far that a round must add


class Stop(NamedTuple):
    price: float
    models: list[dict[Clause, float]]  # one for each fold
    figures: HeldOut

    @property
    def rules(self) -> int:
        return max(sum(bool(clause.when) for clause in model) for model in self.models)


def followed(
    table: Table,
    lessons: Taught,
    start: Mapping[Clause, float],
    constraints: Constraints,
    tuning: Tuning,
    progress: Progress,
) -> list[Stop]:
    """With a student on each fold. The first stop is the start."""
    students = [Student(table, sample, start, constraints.rows, tuning, progress) for sample in lessons.folds]

    def stop(price: float) -> Stop:
        figures = held_out(table.shards, [student.card.fit for student in students])
        return Stop(price, [student.points for student in students], figures)

    stops, stalled, last_price = [stop(np.inf)], 0, tuning.last_price
    first, evidence = stops[0].figures, lessons.whole.trust * table.class_weights.sum()
    price = max(FIRST_PRICE * first.divergence * evidence, tuning.last_price)
    while len(stops) <= MOST_ROUNDS and stalled < PATIENCE:
        for student, sure in zip(students, lessons.sure, strict=False):
            # Narrow rules take long to find again. Each is offered once or twice, as the price passes it.
            due = [clause for clause, gain in sure.items() if price < gain / 2 <= 2 * stops[-1].price]
            student.step(Objective(table.terms, constraints, tuning, price), due)
        least = min(one.figures.divergence for one in stops)
        stops.append(stop(price))
        progress.reached(stops[-1].rules, stops[-1].figures.loss)
        gain = first.divergence - least
        # A plateau ends nothing while rules are dear and much is left to gain, as many small ones may add up.
        is_dear = price > 1 and stops[-1].rules < constraints.rules and least > MUCH_LEFT * gain
        stalled = 0 if is_dear or stops[-1].figures.divergence < least - STALL * gain else stalled + 1
        # A search finds about as many rules as there are, so a model that it doubled lags behind its price.
        growth = (stops[-1].rules + 10) / (stops[-2].rules + 10 + len(due))
        if stops[-1].rules >= constraints.rules:  # from here a lower price only buys longer rules
            last_price = max(last_price, tuning.capped_price * price)
        if price <= last_price and growth < 1.5:
            break
        price = max(price * tuning.price_fall ** float(np.clip((2 - growth) / 0.6, 0, 1)), last_price)
    return stops


def chosen(stops: Sequence[Stop], tolerance: float | None, closeness: float) -> Stop:
    """
    The best is the one that comes closest to its targets on the held-out rows: the labels alone are too noisy
    to rank long models. The default is the shortest that is about as close, and whose loss on the labels is
    within a standard error of the best's (Breiman et al. 1984). Where a few rules made the rows, a lower
    price adds none for a while: such a model is taken too, if its loss is no higher.
    """
    best = min(stops, key=lambda stop: stop.figures.divergence)
    if tolerance == 0:
        return best
    if tolerance:
        fitting = [stop for stop in stops if stop.figures.auroc >= best.figures.auroc - tolerance]
    else:
        most = best.figures.divergence + closeness * (stops[0].figures.divergence - best.figures.divergence)
        close = [stop for stop in stops if stop.figures.divergence <= most]
        fitting = [stop for stop in close if not stop.figures.is_worse(best.figures, errors=1)]
        steady = [stop for last, stop in itertools.pairwise(stops[1:]) if stop.rules == last.rules]
        fitting += [stop for stop in steady if stop.figures.loss <= best.figures.loss]
    return min(fitting, key=lambda stop: (stop.rules, stop.figures.divergence))
