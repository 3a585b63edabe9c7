"""
The order of the moves. Learners that each hold some rows out follow the lasso's path, from a high threshold
to a low one. Their held-out loss says where to stop, whether the mean of the last rounds' points beats the
last alone (Polyak and Juditsky 1992), and how far the penalty may then be relaxed (Meinshausen 2007). That
stretch of the path is then followed again on all rows.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.progress import Round, Watch
from dac_tasks.rules.scorecard.data.design import Design
from dac_tasks.rules.scorecard.data.table import Table
from dac_tasks.rules.scorecard.learner import Learner, Limits, averaged
from dac_tasks.rules.scorecard.points.families import Families, Family, column_families
from dac_tasks.rules.scorecard.points.held_out import base_shifts, beats_chance
from dac_tasks.rules.scorecard.points.solver import ITERATIONS, ITERATIONS_ON_MANY_ROWS, MANY_ROWS
from dac_tasks.rules.scorecard.search.crosses import crossed_families, promising_pairs

# Tuned on held-out parts of the public tables' training rows.
HELD_OUT_ROWS, HELD_OUT_SHARES = 40_000, (1 / 20, 1 / 5)  # about so many, within these shares
ENOUGH_HELD_OUT = 2_000  # a small table holds out several folds in turn, to have so many rows
MOST_FOLDS, MOST_TINY_FOLDS, TINY_ROWS = 3, 5, 1_500  # caps on time; two more folds add up to 0.0013 AUROC
LEAST_CLASS_ROWS = 15  # with fewer, held-out rows say nothing
FIRST_THRESHOLD, UNTUNED_THRESHOLD, LAST_THRESHOLD = 5.0, 3.0, 0.2  # in standard errors
SURE_THRESHOLD = 1.7  # a plateau above it does not end the path, as many weak rules may yet add up
SOLVED = 0.01  # with this share of the class rates' loss left, any plateau ends the path
FALL = 0.8  # of the threshold, in a round that admits nothing
PATIENCE, TOLERANCE = 2, 0.001  # the path ends when so many rounds gain less than this share of the gain
FULL_TOLERANCE = 0.04  # once the budget is full, when a round can only swap rules
SLOW_GAIN = 0.01  # after a round that gains less than this share, the next is cautious
WINDOW = 10  # the rounds that are averaged
# With so few rows the path does not end on a plateau, but once so many grown rules have raised the loss.
NOISY_ROWS, LEAST_TRIED = 20_000, 15
LARGE_CELLS = 2_000_000  # rows times columns, from which one revision settles the precisions
TRUST_STEP = 0.4  # tuned on oversampled public tables, and on synthetic customers
MOST_ROUNDS, MOST_RELAXATIONS = 60, 6  # caps
FREEINGS = (Learner.with_sure_rules_freed, Learner.with_sure_values_freed)  # for a sparse signal
RELAXATIONS = (Learner.with_values_relaxed, Learner.with_lasso_relaxed)
RELAXATION_GAIN = 0.001  # of the held-out loss, at least: those rows flatter the crosses that they chose

Move = Callable[[Learner], Learner]


class Stop(NamedTuple):
    """A place on the path."""

    learners: list[Learner]  # one for each held-out fold
    threshold: float
    cautious: bool = False


class Path(NamedTuple):
    stops: list[Stop]  # those whose mean does best
    best: list[Learner]  # that mean
    curve: list[Round]


class Learnt(NamedTuple):
    learner: Learner
    beats_chance: bool
    base_shifts: np.ndarray  # for rows that were not trained on
    curve: list[Round]


def learn(table: Table, limits: Limits, watch: Watch) -> Learnt:
    share = float(np.clip(HELD_OUT_ROWS / table.evidence, *HELD_OUT_SHARES))
    most_folds = MOST_TINY_FOLDS if table.evidence < TINY_ROWS else MOST_FOLDS
    stretches = table.stretches(
        share, min(most_folds, int(np.ceil(ENOUGH_HELD_OUT / share / table.evidence)))
    )
    if np.sort(table.class_evidence)[-2] < LEAST_CLASS_ROWS or not stretches:
        (learner,) = _settled([Learner.blank(table, limits, (0.0, 0.0))], column_families(table))
        return Learnt(
            learner.grown(UNTUNED_THRESHOLD, 0).stepped(), True, np.zeros(learner.design.margins), []
        )
    chance = _held_out_loss([Learner.blank(table, limits, stretch) for stretch in stretches])
    learners = _trusting(table, limits, stretches, chance)
    learners = _crossed(learners, limits) if limits.conditions > 1 else learners
    stops, best, curve = _followed(learners, chance, watch)
    relaxations = _relaxations(stops[-1].learners, chance)

    learner, repeated = stops[0].learners[0].on_all_rows().stepped(), []
    for turn, stop in enumerate(stops, len(curve)):
        learner = _round(learner, stop.threshold, turn, stop.cautious)
        repeated.append(learner)
    relaxed = learner.stepped()
    for relax in relaxations:
        relaxed = relax(relaxed)
    losses = [one.loss for one in best]
    return Learnt(
        averaged(repeated).moved(learner, relaxed), beats_chance(losses), base_shifts(losses), curve
    )


def _trusting(
    table: Table, limits: Limits, stretches: list[tuple[float, float]], chance: float
) -> list[Learner]:
    """
    Settled learners. Rows of one unit may say little more than one of them, which is the design effect of
    Kish (1965). So their weights are cut for as long as the held-out units are then scored better.
    """

    def settled(trust: float) -> list[Learner]:
        trusted = table.with_trust(trust)
        return _settled(
            [Learner.blank(trusted, limits, stretch) for stretch in stretches], column_families(table)
        )

    best, trust = settled(1.0), TRUST_STEP
    while table.has_ties and np.sort(table.class_evidence)[-2] * trust >= LEAST_CLASS_ROWS:
        warier = settled(trust)
        if not _gains(_held_out_loss(best), _held_out_loss(warier), chance, SLOW_GAIN):
            break
        best, trust = warier, trust * TRUST_STEP
    return best


def _followed(learners: list[Learner], chance: float, watch: Watch) -> Path:
    """`chance` is the held-out loss of the class rates alone."""
    is_small = learners[0].design.table.evidence <= NOISY_ROWS
    threshold = UNTUNED_THRESHOLD if is_small else FIRST_THRESHOLD
    losses = [_held_out_loss(learners)]  # the best so far, after each round
    recent: list[Stop] = []
    path = Path([Stop(learners, threshold)], learners, [Round(0, learners[0].rule_count, losses[0])])
    watch(path.curve[0])
    for turn in range(1, MOST_ROUNDS):
        cautious = turn > 1 and not _gains(losses[-2], losses[-1], chance, SLOW_GAIN)
        learners = [_round(learner, threshold, turn, cautious) for learner in learners]
        recent = [*recent, Stop(learners, threshold, cautious)][-WINDOW:]
        option = Path(recent[-1:], learners, path.curve)
        if not _gains(losses[-1], _held_out_loss(learners), chance, TOLERANCE):
            means = [averaged(own) for own in zip(*(stop.learners for stop in recent), strict=True)]
            option = min(option, Path(recent, means, path.curve), key=lambda one: _held_out_loss(one.best))
        path = option if _held_out_loss(option.best) < losses[-1] else path
        losses.append(_held_out_loss(path.best))
        path.curve.append(Round(turn, learners[0].rule_count, _held_out_loss(option.best)))
        watch(path.curve[-1])

        tolerance = FULL_TOLERANCE if learners[0].is_full else TOLERANCE
        stalled = turn > PATIENCE and not _gains(losses[-1 - PATIENCE], losses[-1], chance, tolerance)
        overfits = losses[-1] < _held_out_loss(learners) and len(learners[0].design.grown) >= LEAST_TRIED
        is_sure = learners[0].is_full or (overfits if is_small else threshold < SURE_THRESHOLD)
        if threshold < LAST_THRESHOLD or (stalled and (is_sure or losses[-1] < SOLVED * chance)):
            break
        threshold *= FALL ** (1 - learners[0].admitted)
    return path


def _round(learner: Learner, threshold: float, turn: int, cautious: bool) -> Learner:
    grown = (learner.revised() if turn % 3 == 0 else learner).grown(threshold, turn, cautious)
    return grown.stepped(
        ITERATIONS_ON_MANY_ROWS if learner.design.table.stored_rows >= MANY_ROWS else ITERATIONS
    )


def _held_out_loss(learners: Sequence[Learner]) -> float:
    total, rows = np.sum([learner.loss.held_out for learner in learners], axis=0)
    return float(total / max(rows, 1))


def _gains(before: float, after: float, chance: float, tolerance: float) -> bool:
    return before - after > tolerance * max(chance - after, 0)


def _settled(learners: list[Learner], members: list[Family]) -> list[Learner]:
    """With these families, and precisions that suit them."""
    blank = learners[0].design
    families = Families(members, blank.margins, blank.grown.width)
    design = Design.of(blank.table, blank.margins, families.rules, blank.grown[:0], "")
    first, *others = (learner.with_families(families, design) for learner in learners)
    first = first.stepped()
    for _ in range(1 if blank.table.stored_rows * blank.table.columns >= LARGE_CELLS else 4):
        first = first.revised().stepped()
    return [first, *(other.with_precisions_of(first).stepped().revised().stepped() for other in others)]


def _crossed(learners: list[Learner], limits: Limits) -> list[Learner]:
    """A round of growth goes first, so that a whole family does not stand in for a few plain rules."""
    if not len(promising_pairs(learners[0].loss, limits.values)):
        return learners
    learners = [learner.grown(FIRST_THRESHOLD, 0).stepped().revised().stepped() for learner in learners]
    if not len(pairs := promising_pairs(learners[0].loss, limits.values)):
        return learners
    crosses = crossed_families(learners[0].design.table, pairs, limits.values, limits.conditions)
    return _settled(learners, [*learners[0].prior.families.members, *crosses])


def _relaxations(learners: list[Learner], chance: float) -> list[Move]:
    """Each kind, as often as it lowers the held-out loss enough."""
    moves: list[Move] = []
    for relax in (
        RELAXATIONS if learners[0].design.table.evidence <= NOISY_ROWS else (*FREEINGS, *RELAXATIONS)
    ):
        for _ in range(MOST_RELAXATIONS):
            relaxed, before = [relax(learner) for learner in learners], _held_out_loss(learners)
            least_gain = (
                SLOW_GAIN * max(chance - before, 0) if relax in FREEINGS else RELAXATION_GAIN * before
            )
            if _held_out_loss(relaxed) >= before - least_gain:
                break
            learners, moves = relaxed, [*moves, relax]
    return moves
