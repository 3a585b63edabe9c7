"""
The order of the moves. Learners that each hold some rows out follow the lasso's path, from a high threshold
to a low one. Their held-out loss says where to stop, and whether the mean of the last rounds' points beats
the last alone (Polyak and Juditsky 1992). That stretch of the path is then followed again on all rows.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.progress import Round, Watch
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.learner import Learner, Limits, averaged
from dac_tasks.rules.scorecard.points.families import Families, Family, column_families
from dac_tasks.rules.scorecard.points.objective import ShardLoss
from dac_tasks.rules.scorecard.search.crosses import crossed_families

FOLDS, ENOUGH_HELD_OUT = 5, 4_000  # a small table holds out several folds in turn, to have so many rows
LEAST_CLASS_ROWS = 15  # with fewer, held-out rows say nothing
FIRST_THRESHOLD, UNTUNED_THRESHOLD, LAST_THRESHOLD = 5.0, 3.0, 0.2  # in standard errors
FALL = 0.8
MOST_ROUNDS = 60
PATIENCE = 2
WINDOW = 10
TOLERANCE = 0.002
EASING, MOST_EASINGS = 0.55, 4
LARGE_CELLS = 2_000_000
DEBUG = False


class Stop(NamedTuple):
    """A place on the path."""

    learners: list[Learner]
    threshold: float


class Learnt(NamedTuple):
    learner: Learner
    beats_chance: bool


def learn(table: Table, limits: Limits, watch: Watch) -> Learnt:
    if np.sort(table.class_rows)[-2] < LEAST_CLASS_ROWS:
        (learner,) = _settled([Learner.blank(table, limits, (0.0, 0.0))], column_families(table))
        return Learnt(learner.grown(UNTUNED_THRESHOLD, 0).stepped(), True)
    share = float(np.clip(40_000 / table.rows, 1 / 20, 1 / FOLDS))
    folds = min(FOLDS, int(np.ceil(ENOUGH_HELD_OUT / share / table.rows)))
    learners = [Learner.blank(table, limits, (fold * share, (fold + 1) * share)) for fold in range(folds)]
    chance = _held_out_loss(learners)
    learners = _settled(learners, column_families(table))
    if limits.conditions > 1 and (crosses := crossed_families(learners[0].loss, limits.values)):
        learners = _settled(learners, [*learners[0].prior.families.members, *crosses])

    path = [Stop(learners, FIRST_THRESHOLD)]
    best, window, losses, threshold = learners, slice(0, 1), [_held_out_loss(learners)], FIRST_THRESHOLD
    watch(Round(0, len(learners[0].design.listed), losses[0]))
    for turn in range(1, MOST_ROUNDS):
        before = _held_out_loss(learners)
        learners = [_round(learner, threshold, turn) for learner in learners]
        path.append(Stop(learners, threshold))
        options = [(learners, slice(turn, turn + 1))]
        if _held_out_loss(learners) > losses[-1] - TOLERANCE * (chance - losses[-1]):
            last = slice(max(1, turn + 1 - WINDOW), turn + 1)
            options.append(([averaged(own) for own in zip(*(stop.learners for stop in path[last]), strict=True)], last))
        option = min(options, key=lambda option: _held_out_loss(option[0]))
        if _held_out_loss(option[0]) < losses[-1]:
            best, window = option
        losses.append(_held_out_loss(best))
        watch(Round(turn, len(learners[0].loss.points) - learners[0].design.margins, _held_out_loss(option[0])))
        if DEBUG: watch((round(threshold, 2), learners[0].admitted, len(learners[0].design.grown), round(_held_out_loss(learners), 5), window))
        stalled = turn > PATIENCE and losses[-1 - PATIENCE] - losses[-1] <= TOLERANCE * (chance - losses[-1])
        if threshold < LAST_THRESHOLD or (stalled and threshold < UNTUNED_THRESHOLD and (losses[-1] < _held_out_loss(learners) or table.rows > 20_000)):
            break
        threshold *= FALL ** (1 - learners[0].admitted)

    easings = _easings(path[window.stop - 1].learners)
    if DEBUG: watch(("easings", easings))
    learner, final = path[window.start].learners[0].on_all_rows().stepped(), []
    for turn, stop in enumerate(path[window], len(path)):
        learner = _round(learner, stop.threshold, turn)
        final.append(learner)
    mean = averaged(final)
    eased = learner = learner.stepped()
    for _ in range(easings):
        eased = eased.eased(EASING).stepped()
    return Learnt(mean.moved(final[-1], eased), _beats_chance(best))


def _round(learner: Learner, threshold: float, turn: int) -> Learner:
    return (learner.revised() if turn % 3 == 0 else learner).grown(threshold, turn).stepped()


def _held_out_loss(learners: Sequence[Learner]) -> float:
    total, rows = np.sum([learner.loss.held_out for learner in learners], axis=0)
    return float(total / max(rows, 1))


def _settled(learners: list[Learner], members: list[Family]) -> list[Learner]:
    """With these families, and precisions that suit them. Many rows give steady estimates at once."""
    blank = learners[0].design
    families = Families(members, blank.margins, blank.grown.width)
    design = Design.of(blank.table, blank.margins, families.rules, blank.grown, "")
    learners = [learner.with_families(families, design).stepped() for learner in learners]
    for _ in range(1 if blank.table.rows * blank.table.columns >= LARGE_CELLS else 4):
        learners = [learner.revised().stepped() for learner in learners]
    return learners


def _easings(learners: list[Learner]) -> int:
    """How often it pays to ease the values' precisions. The evidence overstates them where values are rare."""
    for done in range(MOST_EASINGS):
        eased = [learner.eased(EASING).stepped() for learner in learners]
        if _held_out_loss(eased) >= _held_out_loss(learners):
            return done
        learners = eased
    return MOST_EASINGS


def _beats_chance(learners: list[Learner]) -> bool:
    """Whether the held-out rows' loss is two standard errors below what the class rates alone give."""
    table = learners[0].design.table
    chance = -np.log((table.class_rows + 0.5) / (table.class_rows + 0.5).sum())
    terms = (functools.partial(_gains, learner.loss.on_shard, chance) for learner in learners)
    rows, total, squares = np.sum([table.shards.total(term) for term in terms], axis=0)
    return bool(total > 2 * max(squares - total**2 / max(rows, 1), 0) ** 0.5)


def _gains(loss: ShardLoss, chance: np.ndarray, shard: Shard) -> np.ndarray:
    terms = loss(shard)
    gains = (chance[loss.features.encoder(shard).labels] - terms.losses)[~terms.training]
    return np.array([len(gains), gains.sum(), (gains**2).sum()])
