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
ENOUGH_HELD_OUT = 4_000  # rows; a smaller table holds out several folds in turn
LEAST_CLASS_ROWS = 15  # with fewer, held-out rows say nothing
BARS = (3.6, 3.0, 2.55, 2.2, 1.9, 1.6, 1.3, 1.0, 0.8, 0.6, 0.45, 0.35, 0.25)  # in standard errors
UNTUNED_BAR = 3.0
MOST_CONJUNCTIONS = 1_200  # growth stops beyond this, as each costs time in every row that is scored
EASING, MOST_EASINGS = 0.55, 4


class Effort(NamedTuple):
    revisions: int  # of the penalties, whenever families are added
    revise_every: int  # rounds of growth
    patience: int  # rounds without a better held-out loss
    last_rounds: int  # of growth, on all rows


def _effort(cells: int) -> Effort:
    """Many rows give steady estimates at once. Few give a ragged held-out loss, but cost little."""
    if cells >= 2_000_000:
        return Effort(revisions=1, revise_every=3, patience=1, last_rounds=1)
    return Effort(revisions=4, revise_every=2, patience=2 if cells >= 50_000 else len(BARS), last_rounds=2)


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
    """`draws` has a uniform number for each row. Mining saw every row, so `mined` is offered last."""
    everything, width = np.ones(rows.count, bool), values.terms.shape[1]
    effort = _effort(rows.cells.size)
    if min(targets.sum(), (~targets).sum()) < LEAST_CLASS_ROWS:
        learner = Learner(values, grower, targets, everything, seed)
        bar, easings, beats_chance = UNTUNED_BAR, 0, True
        _settle([learner], effort)
    else:
        fold = _stratified_folds(targets, draws)
        used = min(FOLDS, -(-ENOUGH_HELD_OUT * FOLDS // rows.count))
        learners = [Learner(values, grower, targets, fold != held, seed) for held in range(used)]
        chance = _held_out_losses(learners)
        _settle(learners, effort)
        if width > 1:
            _cross(learners, rows, effort)
        learners, bar = _follow_bars(learners, BARS if width > 1 else (), effort)
        learner, easings, gains = learners[0], _easings(learners), chance - _held_out_losses(learners)
        beats_chance = gains.mean() > 2 * gains.std() / len(gains) ** 0.5
        learner.trains = everything
        learner.step()
    for _ in range(effort.last_rounds):
        learner.tune()
        if width > 1:
            learner.grow(bar, mined)
        learner.step()
    for _ in range(easings):
        learner = learner.scaled(EASING)
    return Tuned(learner, bool(beats_chance))


def _stratified_folds(targets: np.ndarray, draws: np.ndarray) -> np.ndarray:
    fold = np.empty(len(targets), np.int64)
    fold[np.lexsort((draws, targets))] = np.arange(len(targets)) % FOLDS
    return fold


def _held_out_losses(learners: list[Learner]) -> np.ndarray:
    return np.concatenate([log_losses(one.totals, one.targets)[~one.trains] for one in learners])


def _settle(learners: list[Learner], effort: Effort) -> None:
    for learner in learners:
        learner.step()
        for _ in range(effort.revisions):
            learner.tune()
            learner.step()


def _cross(learners: list[Learner], rows: Rows, effort: Effort) -> None:
    first = learners[0]
    if crosses := promising_crosses(rows, *derivatives(first.totals, first.targets), first.trains):
        values = with_crosses(first.prior.values, rows, crosses)
        for learner in learners:
            learner.extend(values)
        _settle(learners, effort)


def _follow_bars(
    learners: list[Learner], bars: tuple[float, ...], effort: Effort
) -> tuple[list[Learner], float]:
    """Lowers the bar until the held-out loss turns. Returns the best round's learners and bar."""
    best, best_turn = ([copy.copy(learner) for learner in learners], BARS[0]), 0
    for turn, bar in enumerate(bars, 1):
        for learner in learners:
            if turn % effort.revise_every == 0:
                learner.tune()
            learner.grow(bar, offered=learner.grown.terms[:0])
            learner.step()
        if _held_out_losses(learners).mean() < _held_out_losses(best[0]).mean():
            best, best_turn = ([copy.copy(learner) for learner in learners], bar), turn
        has_turned = turn - best_turn >= effort.patience and bar < UNTUNED_BAR
        if has_turned or len(learners[0].grown.terms) > MOST_CONJUNCTIONS:
            break
    return best


def _easings(learners: list[Learner]) -> int:
    """How often it pays to ease the penalties. The evidence overstates them where values have few rows."""
    for done in range(MOST_EASINGS):
        eased = [learner.scaled(EASING) for learner in learners]
        if _held_out_losses(eased).mean() >= _held_out_losses(learners).mean():
            return done
        learners = eased
    return MOST_EASINGS
