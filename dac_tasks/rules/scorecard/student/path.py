"""The students' path from a high price to a low one, and the place on it that is chosen."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.points.held_out import HeldOut, held_out
from dac_tasks.rules.scorecard.points.scorecard import Sample
from dac_tasks.rules.scorecard.progress import Progress
from dac_tasks.rules.scorecard.student.growing import Draft, Student
from dac_tasks.rules.scorecard.student.objective import Objective
from dac_tasks.rules.scorecard.tuning import Tuning

FEW_RULES, LAGGING = 10, (1.5, 2.0)  # tuned on time: the growth at which the price slows, and stands
PATIENCE, MOST_ROUNDS = 2, 40  # caps on the rounds that stall, and on all
SHORTER = 0.8  # a cap on the share of the best's rules that is worth any loss of accuracy
FAULTLESS = 0.9999  # a cap on the held-out AUROC that is sought
MUCH_LEFT = 0.02  # a cap on time: of all that there was to gain
STALL = 0.002  # a cap on time: the least share of the gain so far that a round must add


class Stop(NamedTuple):
    price: float
    models: Sequence[Draft]  # one for each fold
    figures: HeldOut
    columns: int  # that the models test

    @property
    def rules(self) -> int:
        return max(model.rules for model in self.models)


class Path:
    """With a student for each of the `lessons`, against whose targets every stop is judged."""

    def __init__(
        self,
        table: Table,
        lessons: Sequence[Sample],
        student_of: Callable[[Sample, Draft], Student],
        progress: Progress,
    ) -> None:
        self._table, self._lessons, self._student_of, self._progress = table, lessons, student_of, progress
        self.stops = [self._stop(np.inf, [student_of(lesson, Draft.of_bases(table)) for lesson in lessons])]

    def learn_labels(self, objective: Objective) -> None:
        """While there is room, and rules gain or are too dear for chance to pay. It ends at its best stop."""
        for stop in self._followed(
            [dataclasses.replace(one, targets=None) for one in self._lessons], objective
        ):
            is_dear = stop.price > objective.tuning.sure_price
            if stop.rules >= objective.constraints.rules:
                break
            if not is_dear and not _has_gained([one.figures.loss for one in self.stops]):
                break
            if stop.figures.is_worse(
                min((one.figures for one in self.stops), key=lambda one: one.loss), errors=3
            ):
                break
        del self.stops[1 + int(np.argmin([one.figures.loss for one in self.stops])) :]

    def imitate(self, objective: Objective) -> None:
        """From the last stop, at its price."""
        price, stalled = min(objective.price, self.stops[-1].price), 0
        for stop in self._followed(self._lessons, dataclasses.replace(objective, price=price)):
            # A plateau ends nothing while rules are dear and much is left, as many small ones may add up.
            divergences = [one.figures.divergence for one in self.stops]
            is_dear = stop.price > 1 and stop.rules < objective.constraints.rules
            is_far = divergences[-1] > MUCH_LEFT * divergences[0]
            stalled = 0 if (is_dear and is_far) or _has_gained(divergences) else stalled + 1
            if stalled >= PATIENCE:
                break

    def _followed(self, samples: Sequence[Sample], objective: Objective) -> Iterator[Stop]:
        tuning, price, last_price = objective.tuning, objective.price, objective.tuning.last_price
        students = list(map(self._student_of, samples, self.stops[-1].models))
        for _ in range(MOST_ROUNDS):
            for student in students:
                student.step(dataclasses.replace(objective, price=price))
            self.stops.append(stop := self._stop(price, students))
            self._progress.reached(stop.rules, stop.figures.loss)
            yield stop
            if stop.rules >= objective.constraints.rules:  # from here a lower price only buys longer rules
                last_price = max(last_price, tuning.capped_price * price)
            # A search finds only so many rules, so a model that it doubled lags behind its price.
            pace = np.interp((stop.rules + FEW_RULES) / (self.stops[-2].rules + FEW_RULES), LAGGING, (1, 0))
            # Labels show when they have no more to give, and a full model gains by swaps until it stalls.
            if price <= tuning.last_price and pace == 1 and not tuning.noise:
                return
            price = max(price * tuning.price_fall ** float(pace), last_price)

    def _stop(self, price: float, students: Sequence[Student]) -> Stop:
        pairs = zip(students, self._lessons, strict=True)
        fits = [dataclasses.replace(student.card, sample=lesson).fit for student, lesson in pairs]
        columns = {column for student in students for column in student.card.design.value.columns.tolist()}
        models = [student.draft for student in students]
        return Stop(price, models, held_out(self._table.shards, fits), len(columns))


def _has_gained(distances: Sequence[float]) -> bool:
    least = min(distances[:-1])
    return distances[-1] < least - STALL * (distances[0] - least)


def chosen(
    stops: Sequence[Stop], distance: Callable[[Stop], float], tolerance: float | None, tuning: Tuning
) -> Stop:
    """
    The best is the one at the least `distance` from its targets on the held-out rows: the labels alone are
    too noisy to rank long models. The default is the shortest that the held-out rows cannot tell from it.
    """
    best = min(stops, key=distance)
    if tolerance == 0:
        return best
    if tolerance:
        fitting = [stop for stop in stops if stop.figures.auroc >= best.figures.auroc - tolerance]
    else:
        most = distance(best) + tuning.closeness * (distance(stops[0]) - distance(best))
        close = [stop for stop in stops if distance(stop) <= most and stop.rules <= SHORTER * best.rules]
        fitting = [best, *(stop for stop in close if not stop.figures.is_worse(best.figures, errors=2))]
        fitting += _complete(stops, best, tuning.sure_price)
    return min(fitting, key=lambda stop: (stop.rules, distance(stop)))


def _complete(stops: Sequence[Stop], best: Stop, sure_price: float) -> Iterator[Stop]:
    """
    Where a few rules made the rows, they rank them without fault. Or a lower price adds none, and the best
    model has no lower loss; but a column may still have been too dear, unless chance can pay the price.
    """
    for last, stop in itertools.pairwise(stops):
        is_steady = stop.rules == last.rules > 0 and stop.price < last.price
        is_whole = stop.price < sure_price or stop.columns >= best.columns
        if stop.figures.auroc >= FAULTLESS or (
            is_steady and is_whole and stop.figures.loss <= best.figures.loss
        ):
            yield stop
