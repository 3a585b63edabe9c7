"""
Which rules enter, leave or are altered. Changes are proposed on the training rows, the best first, from the
quadratic model that `selection` sweeps. Each is made only if the held-out rows pay their share of its price.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dac_tasks.rules.scorecard.data.shards import Shard
from dac_tasks.rules.scorecard.data.terms import Clause, cells_in
from dac_tasks.rules.scorecard.keeping.updating import RULE_RIDGE, VALUE_RIDGE, Points, Updated, Updater
from dac_tasks.rules.scorecard.points.gram import first_block, overlaps
from dac_tasks.rules.scorecard.points.scorecard import Fit, Scorecard
from dac_tasks.rules.scorecard.student.objective import BASE_RIDGE, IDLE
from dac_tasks.rules.scorecard.student.selection import LEAST_GAIN, Pool, Swept, clashes_of, swap_gains

# Tuned on validation windows, as shares of the price of a change.
READING = 0.02  # what a rule's cost counts; one that is worth less may leave
VALUE_PRICE = 0.5  # in the loss: what chance gives each value that is newly named
HELD_OUT_SHARE = 1.0  # what the held-out rows must pay, beside their share of the rows
LIKENESS = 0.7  # a cap on the correlation of a new rule's rows with those of a barred one
MOST_TRIES = 200  # a cap on time


class Allowance(NamedTuple):
    price: float
    held_out: float  # those rows against the training rows
    entries: float  # how many more rules may be added
    exits: float  # and how many be removed


def changes(
    updater: Updater,
    card: Scorecard,
    now: Updated,
    found: Mapping[Clause, Clause | None],
    allowance: Allowance,
) -> dict[Clause, float | None]:
    """
    How far each clause's points move; None if it leaves. `card` has the rules' points on the labels alone, so
    its residuals hold only what no rule explains.
    """
    table, kept, objective = updater.table, updater.kept, updater.objective
    rules = _nearest(updater, now.points, found.values())
    offered = [one for one, rival in found.items() if one not in now.points]
    clauses = [*rules, *offered, *(Clause(0, when) for when in kept.barred)]
    places, first, end = np.arange(len(clauses)), len(rules), len(rules) + len(offered)
    judged = functools.partial(_held_out_fit, updater.card(now.points, card.sample))
    (gradients, rows, (block,)), (held_gradients, _, (held,)) = (
        overlaps(table, fit, clauses, places, len(clauses)) for fit in (card.fit, judged)
    )
    is_rule, is_new = places >= table.margins, places >= first
    values = np.zeros(len(clauses))
    values[first:end] = [_new_values(updater, one, found[one]) for one in offered]
    costs, _, signs = objective.charges([one.when for one in clauses], rows / table.rows)
    costs = READING * costs + is_new * allowance.price + VALUE_PRICE * values
    may_enter = is_new & (places < end) & (rows >= objective.constraints.rows) & (rows <= IDLE * table.rows)
    may_enter &= ~_like_barred(updater, clauses, block.counts, end)
    may_leave = is_rule & [not kept.is_pinned(one) and one not in now.jumped for one in clauses]
    clashes = _clashes(updater, clauses, block.counts) & is_rule & is_rule[:, None]
    pool = Pool(~is_new, costs, signs, may_enter, may_leave, clashes)

    hessian = block.curvatures + np.diag(np.where(is_rule, RULE_RIDGE + VALUE_RIDGE * values, BASE_RIDGE))
    for place, clause in enumerate(rules):
        if kept.has_pinned_points(clause):  # it makes up for no other
            hessian[place], hessian[:, place], hessian[place, place] = 0, 0, 1
    scales = hessian.diagonal() ** -0.5
    before = np.array([now.points.get(one, 0.0) for one in clauses]) * ~is_new
    swept = Swept(hessian * scales * scales[:, None], gradients * scales, pool)
    swept.line[:first] = (before / scales)[:first]

    def moves() -> np.ndarray:
        return np.where(pool.chosen, swept.line * scales, 0) - before

    def held_gain() -> float:
        return (own := moves()) @ (held_gradients - held.curvatures @ own / 2)

    room = objective.constraints.rules + table.margins - len(now.points)
    is_counted, stays = np.array([one in kept.rules for one in clauses]), ~may_leave
    for _ in range(MOST_TRIES):
        entered, left = pool.chosen & is_new, ~pool.chosen & ~is_new
        pool.may_leave[:] = may_leave_now = may_leave & (
            ~is_counted | (np.sum(left & is_counted) < allowance.exits)
        )
        may_add = entered.sum() < allowance.entries
        moved = _best_move(swept, may_leave_now & ~stays, may_add, entered.sum() - left.sum() < room)
        if not moved:
            break
        had, price = held_gain(), allowance.price * HELD_OUT_SHARE * allowance.held_out
        for place in moved:
            swept.move(place)
        if held_gain() - had <= price * (1 if pool.chosen[moved[-1]] else 0):
            for place in reversed(moved):
                swept.move(place)
            stays[moved[-1]] = True
        pool.may_enter[moved] = False
    return {
        clause: move if is_chosen else None
        for clause, move, is_chosen, was in zip(
            clauses[:end], moves().tolist(), pool.chosen, ~is_new, strict=False
        )
        if is_chosen or was
    }


def _best_move(swept: Swept, may_go: np.ndarray, may_add: bool, has_room: bool) -> list[int]:
    """The places that leave, and then those that enter. None, if no move gains."""
    chosen, _, signs, may_enter, may_leave, _ = swept.pool
    gains, others = swept.gains(), may_enter & ~chosen & may_add
    alone = (chosen & may_go) | (others & has_room & (swept.rivals == 0) & (swept.line * signs >= 0))
    options = [(LEAST_GAIN, list[int]()), ((gains * alone).max(), [int((gains * alone).argmax())])]
    leaving, entering = np.flatnonzero(chosen & may_leave), np.flatnonzero(others & (swept.rivals < 2))
    if len(leaving) and len(entering):
        swaps = swap_gains(swept, leaving, entering)
        line, column = np.unravel_index(swaps.argmax(), swaps.shape)
        options.append((swaps.max(), [int(leaving[line]), int(entering[column])]))
    return max(options, key=lambda option: option[0])[1]


def _nearest(updater: Updater, points: Points, rivals: Collection[Clause | None]) -> list[Clause]:
    """The bases, and the rules that one block holds: the candidates' rivals, the weakest and strongest."""
    facts, wanted = updater.table.terms.facts, set(rivals)
    bases, rules = list(points)[: updater.table.margins], list(points)[updater.table.margins :]
    if len(rules) <= (most := first_block(updater.table)):
        return [*bases, *rules]
    rules.sort(key=lambda one: points[one] ** 2 * min(facts(term).rows for term in one.when))
    ends = [*rules[: most // 4], *rules[most // 4 - most :]]
    return list(dict.fromkeys([*bases, *(one for one in rules if one in wanted), *ends]))


def _new_values(updater: Updater, clause: Clause, rival: Clause | None) -> int:
    """How many values it names, beyond one a set, or else moves into or out of its rival's sets."""
    facts = updater.table.terms.facts
    old = {facts(term).column: term for term in (rival.when if rival else ())}
    count = 0
    for term in clause.when:
        own = facts(term).values
        if own and facts(term).column in old:
            own = min(own, len(np.setxor1d(cells_in(term), cells_in(old[facts(term).column]))))
        count += max(own - 1, 0)
    return count


def _clashes(updater: Updater, clauses: Sequence[Clause], counts: np.ndarray) -> np.ndarray:
    """Beside the usual ones, sets of one column that stand alone and have rows in common."""
    terms, margins = updater.table.terms, np.array([one.margin for one in clauses])
    columns = np.array(
        [terms.facts(one.when[0]).column if terms.is_group(one.when) else np.nan for one in clauses]
    )
    shared = (columns == columns[:, None]) & (margins == margins[:, None]) & (counts > 0)
    np.fill_diagonal(shared, False)
    return clashes_of(counts, margins, updater.table.rows) | shared


def _like_barred(updater: Updater, clauses: Sequence[Clause], counts: np.ndarray, first: int) -> np.ndarray:
    """
    Whether each has about the rows of a barred rule, or about the others; or tests that rule's columns, and
    takes in most of its rows or lies mostly within them. The barred rules stand from `first` on.
    """
    rows, own, both = updater.table.rows, np.diag(counts), counts[first:]
    spreads = np.sqrt(np.maximum(own * (rows - own), 1e-9))
    is_like = np.abs(rows * both - own * own[first:, None]) > LIKENESS * spreads * spreads[first:, None]
    columns = [{updater.table.terms.facts(term).column for term in one.when} for one in clauses]
    is_same = np.array([[one == other for one in columns] for other in columns[first:]], bool).reshape(
        both.shape
    )
    return (is_like | (is_same & (2 * both > np.minimum(own, own[first:, None])))).any(axis=0)


def _held_out_fit(card: Scorecard, shard: Shard) -> Fit:
    fit = card.fit(shard)
    return fit._replace(training=np.float32(card.sample.trust) * fit.held_out)
