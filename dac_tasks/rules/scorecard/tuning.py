"""Fits one class with as many rules as help. Held-out rows decide which columns to cross and when to stop."""

import copy
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.crossing import promising_crosses
from dac_tasks.rules.scorecard.design import Rows
from dac_tasks.rules.scorecard.growth import Grower
from dac_tasks.rules.scorecard.learner import Learner, derivatives, log_losses
from dac_tasks.rules.scorecard.values import Values, with_crosses

FOLDS = 5
ENOUGH_HELD_OUT = 8_000  # rows; a smaller table holds out several folds in turn
LEAST_CLASS_ROWS = 15  # with fewer, held-out rows say nothing
BARS = (4.0, 3.3, 2.8, 2.4, 2.1, 1.8, 1.5, 1.2, 1.0, 0.8)  # in standard errors
UNTUNED_BAR = 3.0
MOST_CONJUNCTIONS = 1_200  # growth stops beyond this, as each costs time in every row that is scored
CROSSING_ROUNDS = 2
TUNES = (3, 2)
RETUNE = 3
FINAL = 2
LOG = 0


class Tuned(NamedTuple):
    learner: Learner
    beats_chance: bool


def tune(
    rows: Rows,
    values: Values,
    grower: Grower,
    mined: np.ndarray,
    targets: np.ndarray,
    draws: np.ndarray,
    seed: int,
) -> Tuned:
    """`draws` are uniform numbers, one for each row. `mined` saw every row, so it is offered only at the end."""
    everything, width = np.ones(rows.count, bool), values.terms.shape[1]
    if min(targets.sum(), (~targets).sum()) < LEAST_CLASS_ROWS:
        learner, bar, beats_chance = Learner(values, grower, targets, everything, seed), UNTUNED_BAR, True
        _settle([learner], TUNES[0])
    else:
        fold = _stratified_folds(targets, draws)
        used = min(FOLDS, -(-ENOUGH_HELD_OUT * FOLDS // rows.count))
        learners = [Learner(values, grower, targets, fold != held, seed) for held in range(used)]
        chance = _held_out_losses(learners)
        _settle(learners, TUNES[0])
        if width > 1:
            _cross(learners, rows, width)
        losses, learner, bar = _follow_bars(learners, mined[:0], BARS if width > 1 else ())
        gains = chance - losses
        beats_chance = gains.mean() > 2 * gains.std() / len(gains) ** 0.5
        learner.trains = everything
        learner.step()
    for _ in range(FINAL):
        learner.tune()
        if width > 1:
            learner.grow(bar, mined)
        learner.step()
    return Tuned(learner, bool(beats_chance))


def _stratified_folds(targets: np.ndarray, draws: np.ndarray) -> np.ndarray:
    fold = np.empty(len(targets), np.int64)
    fold[np.lexsort((draws, targets))] = np.arange(len(targets)) % FOLDS
    return fold


def _held_out_losses(learners: list[Learner]) -> np.ndarray:
    return np.concatenate([log_losses(one.totals, one.targets)[~one.trains] for one in learners])


def _settle(learners: list[Learner], revisions: int) -> None:
    for learner in learners:
        learner.step()
        for _ in range(revisions):
            learner.tune()
            learner.step()
    if LOG:
        print("settle", _held_out_losses(learners).mean(), len(learners[0].points))


def _cross(learners: list[Learner], rows: Rows, width: int) -> None:
    first = learners[0]
    taken: list[tuple[int, ...]] = []
    for _ in range(CROSSING_ROUNDS):
        crosses = promising_crosses(
            rows, taken, width, *derivatives(first.totals, first.targets), first.trains
        )
        if LOG:
            print(crosses)
        if not crosses:
            return
        taken += crosses
        values = with_crosses(first.prior.values, rows, crosses)
        for learner in learners:
            learner.extend(values)
        _settle(learners, TUNES[1])


def _follow_bars(
    learners: list[Learner], offered: np.ndarray, bars: tuple[float, ...]
) -> tuple[np.ndarray, Learner, float]:
    """Lowers the bar until the held-out loss turns. Returns the best round's losses, first learner and bar."""
    best, best_turn = (_held_out_losses(learners), copy.copy(learners[0]), BARS[0]), 0
    for turn, bar in enumerate(bars, 1):
        for learner in learners:
            if turn % RETUNE == 0:
                learner.tune()
            learner.grow(bar, offered)
            learner.step()
        losses = _held_out_losses(learners)
        if LOG:
            print(bar, losses.mean(), len(learners[0].grown.terms))
        if losses.mean() < best[0].mean():
            best, best_turn = (losses, copy.copy(learners[0]), bar), turn
        if (turn - best_turn >= 2 and bar < UNTUNED_BAR) or len(learners[0].grown.terms) > MOST_CONJUNCTIONS:
            break
    return best
